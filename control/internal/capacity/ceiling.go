package capacity

import (
	"cmp"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// ceiling is one direction's reported rate as admission sees it. It falls at once, and rises to
// the least that was reported over [RiseAfter]. A rate of 0 is no ceiling.
type ceiling struct {
	rate qos.Rate
	// While since is set, every report from then on has been above rate, and least is the lowest of them.
	since time.Time
	least qos.Rate
}

func below(a, b qos.Rate) bool { return cmp.Or(a, qos.MaxRate+1) < cmp.Or(b, qos.MaxRate+1) }

// follow takes the rate that is now reported, and returns whether the ceiling moved.
func (c *ceiling) follow(reported qos.Rate, now time.Time) (moved bool) {
	switch {
	case !below(c.rate, reported):
		moved = c.rate != reported
		*c = ceiling{rate: reported}
		return moved
	case c.since.IsZero():
		c.since, c.least = now, reported
	case below(reported, c.least):
		c.least = reported
	}
	if now.Sub(c.since) < RiseAfter {
		return false
	}
	*c = ceiling{rate: c.least}
	c.follow(reported, now)
	return true
}
