package queues

import (
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Link is one direction of a site, as it was stated.
type Link struct {
	// Capacity is what the link carries now, and Configured the most that it ever does.
	Capacity, Configured qos.Rate
	// Parent is the hop above it, or 0.
	Parent uint16
	// IsHop says that it has no traffic but that of the sites behind it.
	IsHop                                bool
	Overhead                             uint8
	GuaranteeShare, Floor, SignallingCap float64
	RTT                                  time.Duration
	DelayBudgets                         [qos.Lanes]time.Duration
}

// Plan is a link in its tree. It gives both the queues and the programs' model of them.
type Plan struct {
	Link
	root  uint16
	depth int
	// narrowest is the least capacity from here to the root.
	narrowest float64
	// Floors are shares of assured, which is what the link gets when every site behind its hops is full.
	// ownAssured is the part of that for the link's own lanes.
	assured, ownAssured float64
}

// Resolve returns the plans of whole trees of links. Each must have a capacity, and its parent among them.
//
// HTB serves a class within its own rate whatever its parents have left. So the floors of all the sites behind
// a hop must fit the hop's, and each site gets a part in proportion to its capacity.
func Resolve(links map[uint16]Link) map[uint16]Plan {
	asked := map[uint16]float64{}
	for site, link := range links {
		asked[link.Parent] += float64(link.Capacity)
		if !link.IsHop {
			asked[site] += float64(link.Capacity)
		}
	}
	plans := make(map[uint16]Plan, len(links))
	var resolve func(site uint16) Plan
	resolve = func(site uint16) Plan {
		plan, known := plans[site]
		if known {
			return plan
		}
		capacity := float64(links[site].Capacity)
		plan = Plan{Link: links[site], root: site, narrowest: capacity, assured: capacity}
		if plan.Parent != 0 {
			above := resolve(plan.Parent)
			plan.root, plan.depth, plan.narrowest = above.root, above.depth+1, min(capacity, above.narrowest)
			plan.assured = capacity * min(above.assured/asked[plan.Parent], 1)
			plan.Floor, plan.GuaranteeShare = min(plan.Floor, above.Floor), max(plan.GuaranteeShare, above.GuaranteeShare)
		}
		if !plan.IsHop {
			plan.ownAssured = plan.assured * capacity / asked[site]
		}
		plans[site] = plan
		return plan
	}
	for site := range links {
		resolve(site)
	}
	return plans
}
