package queues

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

func drawLinks(t *rapid.T) map[uint16]Link {
	links := map[uint16]Link{}
	for site := uint16(1); site <= rapid.Uint16Range(1, 12).Draw(t, "sites"); site++ {
		link := Link{
			Configured:    qos.Rate(rapid.Uint64Range(240e3, 1e12).Draw(t, "capacity")),
			Parent:        rapid.Uint16Max(site-1).Draw(t, "parent"),
			IsHop:         rapid.Bool().Draw(t, "is a hop"),
			Floor:         rapid.Float64Range(0.001, 0.16).Draw(t, "floor"),
			SignallingCap: rapid.Float64Range(0.01, 1).Draw(t, "cap"),
			RTT:           time.Duration(rapid.Int64Range(0, int64(time.Minute)).Draw(t, "rtt")),
			DelayBudgets:  qos.StandardClasses().DelayBudgets(),
		}
		link.Capacity = qos.Rate(rapid.Uint64Range(240e3, uint64(link.Configured)).Draw(t, "present"))
		link.GuaranteeShare = rapid.Float64Range(0, 1-6*link.Floor).Draw(t, "share")
		links[site] = link
	}
	return links
}

func TestWhatLanesSendUnaskedFitsEveryLinkOnTheirWay(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		plans, floors := Resolve(drawLinks(t)), map[uint16]float64{}
		for site, plan := range plans {
			var own float64
			for lane := qos.LaneSignalling; lane <= qos.LaneBestEffort; lane++ {
				own += plan.laneClass(lane).rate
			}
			if own > plan.shaped()*(1+1e-9) {
				t.Fatalf("the lanes may send %.0f bytes a second without asking a site of %.0f", own, plan.shaped())
			}
			for at := site; at != 0; at = plans[at].Parent {
				floors[at] += own - plan.laneClass(qos.LaneVoice).rate
			}
		}
		for site, plan := range plans {
			guarantees := plan.part(min(plan.GuaranteeShare, shapedShare-sharedLanes*plan.Floor))
			if floors[site]+guarantees > plan.shaped()*(1+1e-9) {
				t.Fatalf("floors of %.0f and guarantees of %.0f cross a link of %.0f", floors[site], guarantees, plan.shaped())
			}
		}
	})
}

func TestTheModelStaysWithinTheQueues(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		plans := Resolve(drawLinks(t))
		for _, plan := range plans {
			model := plan.Model(4)
			if model.Rate == 0 || model.Rate >= perNanosecond(plan.shaped()) || model.Burst+4*model.Lease > plan.siteClass().ceilBurst {
				t.Fatalf("the model %+v would send at once while packets wait", model)
			}
			if above := plans[plan.Parent]; plan.Parent != 0 && (model.Lease > above.Model(4).Lease || model.TxQueueHash != above.root) {
				t.Fatalf("the model %+v leases more than its hop, or is in another HTB", model)
			}
			ceiling := float64(model.Rate) * 1e6 / (1 << kernel.BPFLimitBYTE_SHIFT) * float64(model.MostBudgetMs)
			if fifo := float64(plan.fifo(qos.LaneBestEffort)); fifo < min(ceiling, maxQueueBytes) {
				t.Fatalf("the model lets %.0f bytes into a FIFO of %.0f", ceiling, fifo)
			}
		}
	})
}
