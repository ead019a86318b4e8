package agent

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// tally is a bearer's counters at one time.
type tally struct {
	bytes   [2]uint64
	dropped uint64
	at      time.Duration
}

// Busiest reads every bearer's counters twice, at least interval apart, and returns those that passed
// the most in between. A site's name narrows it to that site. It keeps nothing from call to call.
func (l *lister) Busiest(ctx context.Context, site string, limit int, interval time.Duration) ([]wire.BusyBearer, error) {
	ues, sites := l.snapshot()
	start := time.Now()
	walk := func(visit func(*sessions.UE, *sessions.Flow, tally)) {
		for u := range ues {
			if ctx.Err() != nil {
				return
			}
			for index := range u.Flows {
				if f := &u.Flows[index]; site == "" || site == sites.name(f.Site) {
					visit(u, f, tallyOf(l.kernel.Counters(f.Uplink.Tunnel, f.Downlink.Tunnel), time.Since(start)))
				}
			}
		}
	}
	var earlier []tally
	walk(func(_ *sessions.UE, _ *sessions.Flow, now tally) { earlier = append(earlier, now) })
	select {
	case <-ctx.Done():
	case <-time.After(interval - time.Since(start)):
	}

	busiest := []wire.BusyBearer{}
	walk(func(u *sessions.UE, f *sessions.Flow, now tally) {
		busy := now.since(earlier[0])
		earlier = earlier[1:]
		if place, _ := slices.BinarySearchFunc(busiest, busy, busierFirst); place < limit && busy.Uplink+busy.Downlink+busy.Dropped > 0 {
			busy.Bearer = l.describe(sites, u, f)
			busiest = slices.Insert(busiest[:min(len(busiest), limit-1)], place, busy)
		}
	})
	return busiest, ctx.Err()
}

func tallyOf(counters [2]dataplane.Counters, at time.Duration) tally {
	return tally{[2]uint64{counters[0].Bytes, counters[1].Bytes}, counters[0].Dropped + counters[1].Dropped, at}
}

// since gives no rate for a counter that fell, as that of a bearer which has ended does.
func (t tally) since(earlier tally) wire.BusyBearer {
	perSecond := func(now, then uint64) float64 { return float64(now-min(now, then)) / (t.at - earlier.at).Seconds() }
	return wire.BusyBearer{
		Uplink:   8 * perSecond(t.bytes[qos.Uplink], earlier.bytes[qos.Uplink]),
		Downlink: 8 * perSecond(t.bytes[qos.Downlink], earlier.bytes[qos.Downlink]),
		Dropped:  perSecond(t.dropped, earlier.dropped),
	}
}

func busierFirst(x, y wire.BusyBearer) int {
	return cmp.Or(cmp.Compare(y.Uplink+y.Downlink, x.Uplink+x.Downlink), cmp.Compare(y.Dropped, x.Dropped))
}
