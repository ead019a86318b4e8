package queues

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

func TestLanesFitTheirSiteAndTheirBudgets(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		plan := Plan{
			Capacity:      qos.Rate(rapid.Uint64Range(240e3, 1e12).Draw(t, "capacity")),
			Floor:         rapid.Float64Range(0.001, 0.16).Draw(t, "floor"),
			SignallingCap: rapid.Float64Range(0.01, 1).Draw(t, "cap"),
			DelayBudgets:  qos.StandardClasses().DelayBudgets(),
		}
		plan.GuaranteeShare = rapid.Float64Range(0, 1-6*plan.Floor).Draw(t, "share")
		var ownRates float64
		for lane := qos.LaneSignalling; lane <= qos.LaneBestEffort; lane++ {
			ownRates += plan.laneClass(lane).rate
			limit := float64(plan.starvedLimit(lane))
			if !lane.Reserved() && limit > 2*fullFrame && limit/plan.part(plan.Floor) > plan.DelayBudgets[lane.Index()].Seconds() {
				t.Fatalf("lane %s holds %.0f bytes, more than its floor drains in its budget", lane, limit)
			}
		}
		if ownRates > plan.shaped()*(1+1e-9) {
			t.Fatalf("the lanes may send %.0f bytes a second without asking a site of %.0f", ownRates, plan.shaped())
		}
		if model := plan.Model(4); model.Rate == 0 || model.Burst+4*model.Lease > plan.siteClass().burst {
			t.Fatalf("the model %+v would call a site calm while packets wait", model)
		}
	})
}
