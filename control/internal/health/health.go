// Package health says whether Firelane keeps its promise at each site, and if not, why.
//
// A [Meter] remembers what the counters have lately shown. All else is judged from the present
// facts alone, so a reason goes away with its cause.
package health

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/internal/capacity"
	"github.com/firelane-lte/firelane/control/internal/sense"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// Host holds the facts that are the same for every site.
type Host struct {
	Leaving qos.Direction
	Observe bool
	// Detached names the interfaces on which nothing is enforced.
	Detached []string
}

// Site holds the facts of one site.
type Site struct {
	capacity.State
	Traffic Traffic
	// Waiting counts the GBR bearers that cross the link and lack their guarantee.
	Waiting int
	// Empty marks a hop that has no addresses and no site behind it.
	Empty        bool
	FarEndQueues bool
}

// Assess returns the health of each site, in the same order.
func Assess(host Host, sites []Site) []wire.SiteHealth {
	healths, indexes := make([]wire.SiteHealth, len(sites)), make(map[dataplane.SiteID]int, len(sites))
	for index := range sites {
		healths[index], indexes[sites[index].ID] = host.describe(&sites[index]), index
	}
	for index := range sites {
		site, health := &sites[index], &healths[index]
		for hop, known := indexes[site.Parent]; known; hop, known = indexes[sites[hop].Parent] {
			if at := slices.IndexFunc(healths[hop].Reasons, site.suffersFrom); at >= 0 {
				health.Reasons = append(health.Reasons, wire.HealthReason{
					Code: wire.ReasonHop, Text: fmt.Sprintf("its traffic crosses the hop %q, where %s", sites[hop].Name, healths[hop].Reasons[at].Text)})
				break
			}
		}
		isReduced, isAssumed := site.reduced(site.Present) != "", site.Source[host.Leaving] == capacity.Assumed
		for hop, known := indexes[site.Parent]; known; hop, known = indexes[sites[hop].Parent] {
			if reduced := sites[hop].reduced(sites[hop].Present); reduced != "" {
				isReduced = true
				health.Notes = append(health.Notes, fmt.Sprintf("its traffic crosses the hop %q, which carries only %s", sites[hop].Name, reduced))
			}
			// A site's own probes cross its hops too, but a report is about its own link alone.
			if sites[hop].Source[host.Leaving] == capacity.Assumed && site.Source[host.Leaving] == capacity.Reported {
				isAssumed = true
				health.Notes = append(health.Notes, fmt.Sprintf("its traffic crosses the hop %q, whose capacity is assumed", sites[hop].Name))
			}
		}
		switch {
		case len(health.Reasons) > 0:
			health.State = wire.HealthDegraded
		case isReduced:
			health.State = wire.HealthReduced
		case isAssumed:
			health.State = wire.HealthAssumed
		default:
			health.State = wire.HealthOK
		}
	}
	return healths
}

// suffersFrom reports whether a reason of a hop above the site concerns the site too.
func (s *Site) suffersFrom(reason wire.HealthReason) bool {
	switch reason.Code {
	case wire.ReasonProbeUnanswered, wire.ReasonBelowMinimum, wire.ReasonForeignDelay, wire.ReasonCannotProbe, wire.ReasonCannotShape, wire.ReasonArrivingCongested:
		return true
	case wire.ReasonGuaranteesLost:
		return s.Waiting > 0
	}
	return false
}

func (h Host) describe(site *Site) wire.SiteHealth {
	health := wire.SiteHealth{
		Direction: h.Leaving.String(), Configured: site.Configured[h.Leaving], Capacity: site.Present[h.Leaving],
		Source: string(site.Source[h.Leaving]), Reasons: []wire.HealthReason{}, Notes: h.notes(site),
	}
	if reading := site.Reading; reading != nil {
		health.Probe = &wire.SiteProbe{
			Target: site.Probe.String(), BaseDelayMS: milliseconds(reading.BaseDelay), QueueDelayMS: milliseconds(reading.QueueDelay), Loss: reading.Loss,
		}
	}
	add := func(code, format string, args ...any) {
		health.Reasons = append(health.Reasons, wire.HealthReason{Code: code, Text: fmt.Sprintf(format, args...)})
	}
	h.hostReasons(site, add)
	h.linkReasons(site, add)
	h.trafficReasons(site, add)
	return health
}

func milliseconds(delay time.Duration) float64 { return float64(delay.Microseconds()) / 1000 }

type addReason func(code, format string, args ...any)

func (h Host) hostReasons(site *Site, add addReason) {
	if h.Observe {
		add(wire.ReasonObserving, "the mode is observe, so nothing is queued, shaped or probed")
	}
	if len(h.Detached) > 0 {
		add(wire.ReasonNotAttached, "Firelane is not attached to %s, so nothing that crosses it is enforced", strings.Join(h.Detached, " or "))
	}
	if site.Traffic.Unbuilt && !h.Observe {
		add(wire.ReasonNoQueues, "its queues are not set up yet, so its traffic is only policed")
	}
}

func (h Host) linkReasons(site *Site, add addReason) {
	if site.Fault != nil {
		add(wire.ReasonCannotShape, "the shaped rate cannot be changed: %v", site.Fault)
	}
	if site.ProbesOwnHost {
		add(wire.ReasonCannotProbe, "%s is an address of this host, so probes never cross the link: set probe to an address at the far end", site.Probe)
	}
	condition := sense.Following
	if site.Reading != nil {
		condition = site.Reading.Condition
	}
	switch condition {
	case sense.Following:
	case sense.NeverAnswered, sense.StoppedAnswering:
		add(wire.ReasonProbeUnanswered, "%s (%s)", condition, site.Probe)
	case sense.AtMinimum:
		add(wire.ReasonBelowMinimum, "%s (%s)", condition, site.Minimum[h.Leaving])
	case sense.ForeignDelay:
		add(wire.ReasonForeignDelay, "%s", condition)
	case sense.CannotProbe:
		add(wire.ReasonCannotProbe, "%s, so a fade would go unnoticed: %v", condition, site.Reading.Err)
	default:
		add(wire.ReasonCannotShape, "%s: %v", condition, site.Reading.Err)
	}
	for direction, rate := range site.Report.Rates {
		if rate != 0 && rate < site.Minimum[direction] && condition != sense.AtMinimum {
			add(wire.ReasonBelowMinimum, "the %s is reported at %s, which is below the site's minimum of %s", qos.Direction(direction), rate, site.Minimum[direction])
			break
		}
	}
	if reduced := site.reduced(site.Admissible); reduced != "" && site.Waiting > 0 {
		add(wire.ReasonGuaranteesLost, "admission counts on only %s, and %s", reduced, lackGuarantee(site.Waiting))
	}
}

func (h Host) trafficReasons(site *Site, add addReason) {
	if names := site.Traffic.Dropping; len(names) > 0 {
		add(wire.ReasonPriorityDropped, "%s traffic was dropped in the last %.0f seconds", strings.Join(names, " and "), troubleFor.Seconds())
	}
	if site.Traffic.HasESP {
		add(wire.ReasonESP, "IPsec hides its tunnels, so that traffic is all best effort")
	}
	if arriving := h.arriving(); site.Traffic.ArrivingFull && !site.FarEndQueues {
		add(wire.ReasonArrivingCongested, "the %s is full at about %s and this host cannot queue it, so emergency traffic waits with the rest; "+
			"run an agent at the far end, and then set far_end_queues", arriving, site.Present[arriving])
	}
}

func (h Host) arriving() qos.Direction { return 1 - h.Leaving }

// notes are what an operator should know although the promise is kept, as far as Firelane can tell.
func (h Host) notes(site *Site) (notes []string) {
	if site.Source[h.Leaving] == capacity.Assumed && !site.Probe.IsValid() {
		notes = append(notes, "its capacity is assumed, not measured, so a fade would go unnoticed; sense: true measures it")
	}
	if site.Waiting > 0 && site.reduced(site.Admissible) == "" {
		notes = append(notes, lackGuarantee(site.Waiting)+" for want of room")
	}
	if site.Traffic.HasUnknown {
		notes = append(notes, "some of its GTP-U traffic matches no bearer and passes as best effort")
	}
	if site.Empty {
		notes = append(notes, "it has no addresses and no site is behind it")
	}
	return notes
}

func lackGuarantee(count int) string {
	if count == 1 {
		return "1 GBR bearer lacks its guarantee"
	}
	return fmt.Sprintf("%d GBR bearers lack their guarantee", count)
}

// reduced describes the directions in which rates are below the configured capacity, and is empty if there are none.
func (s *Site) reduced(rates capacity.Rates) string {
	var parts []string
	for _, direction := range [...]qos.Direction{qos.Downlink, qos.Uplink} {
		if rates[direction] < s.Configured[direction] {
			parts = append(parts, fmt.Sprintf("%s of the %s %s", wire.RoundRate(rates[direction]), s.Configured[direction], direction))
		}
	}
	return strings.Join(parts, " and ")
}
