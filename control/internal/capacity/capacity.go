// Package capacity keeps what each site's link carries now, as against what is configured.
//
// A capacity is reported from outside, by a modem's or a radio's script, or found by sensing, for
// which a report is the ceiling. The queues follow it at once. Admission follows a fall at once and
// a rise only when it has lasted, so that guarantees do not flap.
package capacity

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/firelane-lte/firelane/control/internal/sense"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// RiseAfter is how long a higher reported capacity must last before admission counts on it.
const RiseAfter = 5 * time.Second

// Rates holds a rate for each [qos.Direction]. A rate of 0 is not stated.
type Rates [2]qos.Rate

// Link is a site's link as it is configured.
type Link struct {
	ID, Parent          dataplane.SiteID
	Name                string
	Configured, Minimum Rates
	// Probe is the address that sensing probes, or the zero address if the link is not sensed.
	Probe netip.Addr
	RTT   time.Duration
}

// bound keeps a reported rate between the minimum and the configured capacity, which also stands for no report.
func (l *Link) bound(direction qos.Direction, reported qos.Rate) qos.Rate {
	return min(max(cmp.Or(reported, l.Configured[direction]), l.Minimum[direction]), l.Configured[direction])
}

// Report is a capacity from outside. Its JSON form is stored.
type Report struct {
	Rates Rates `json:"rates"`
	// Until is when the report ends, or zero if it holds until it is replaced.
	Until time.Time `json:"until,omitzero"`
}

// ErrNoSite is the error for a report about a site that does not exist.
var ErrNoSite = errors.New("there is no site")

func (l *Link) check(report Report) error {
	for direction, rate := range report.Rates {
		if rate != 0 && l.Configured[direction] == 0 {
			return fmt.Errorf("site %q has no configured %s, which would be the ceiling of a reported one: state it, or leave that direction out",
				l.Name, qos.Direction(direction))
		}
	}
	return nil
}

// Source says where a capacity comes from.
type Source string

// The sources. An assumed capacity is the configured one, which nothing has confirmed.
const (
	Assumed  Source = "assumed"
	Reported Source = "reported"
	Sensed   Source = "sensed"
)

// State is what is known of a link now.
type State struct {
	Link
	Present Rates
	Source  [2]Source
	// Admissible is the capacity on which admission counts.
	Admissible Rates
	// Report is as it was given, so its rates may lie outside the link's bounds.
	Report Report
	// Reading is nil unless the link is being sensed.
	Reading *sense.Reading
	// ProbesOwnHost says that the address which is probed is one of this host's own.
	ProbesOwnHost bool
	// Fault says why the queues do not follow the report.
	Fault error
}

// InForce returns the report with its rates within the link's bounds.
func (s *State) InForce() Report {
	report := s.Report
	for direction, rate := range report.Rates {
		if rate != 0 {
			report.Rates[direction] = s.bound(qos.Direction(direction), rate)
		}
	}
	return report
}
