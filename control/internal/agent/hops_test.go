package agent

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control/internal/capacity"
	"github.com/firelane-lte/firelane/control/internal/store"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// behindRidge has room for two videos at each site, and for two on the hop.
const behindRidge = `sites:
  - {name: north, addresses: 10.10.0.2, downlink: 20Mbit, parent: ridge, rtt: 600ms}
  - {name: south, addresses: 10.10.0.3, downlink: 20Mbit, parent: ridge}
  - {name: ridge, downlink: 20Mbit, uplink: 10Mbit, police_uplink: true}
`

func (r *rig) lastEvent() string {
	events, _ := r.Events(0)
	last := events[len(events)-1]
	return fmt.Sprintf("%s, %s: %s", last.Site, last.Link, last.Reason)
}

func (r *rig) site(name string) wire.Site {
	sites, err := r.Sites()
	must(r.t, err)
	for _, site := range sites {
		if site.Name == name {
			return site
		}
	}
	r.t.Fatalf("there is no site %s", name)
	return wire.Site{}
}

func TestAdmissionHoldsAcrossAHop(t *testing.T) {
	r := newRig(t, t.TempDir(), behindRidge)
	expect(t, "the kernel's site", []any{r.plane.sites[0].Parent, r.plane.sites[0].RTT}, []any{dataplane.SiteID(3), 600 * time.Millisecond})
	must(t, r.load(video(1, 12), on(video(2, 9), south(2)), video(3, 12)))
	expect(t, "a refusal", r.lastEvent(), `north, ridge: it needs 5.27Mbit of downlink with overhead, 3.46Mbit of 14Mbit is free on the hop "ridge", `+
		"and pre-empting worse ARP levels would not free enough")
	must(t, r.load(on(video(4, 3), south(4))))
	expect(t, "a pre-emption", r.lastEvent(), `north, ridge: ARP 3 needed the room on the hop "ridge", and outranks ARP 12`)
	expect(t, "the hop's uplink kept from policing", r.plane.reserved[3], 2_108_000)
	must(t, r.SetSite("ridge", wire.SiteChange{Downlink: new(10 * qos.Mbit)}))
	expect(t, "a smaller hop", r.lastEvent(), `south, ridge: the hop "ridge" can now guarantee only 7Mbit down and 7Mbit up`)
	expect(t, "events", r.story(), []string{"3 refused", "1 preempted for 4", "2 preempted"})
	r.restart()
	expect(t, "a restart", []any{r.story(), r.plane.reserved[3], r.site("ridge").Waiting}, []any{[]string(nil), qos.Rate(1_054_000), 3})

	must(t, r.SetSite("north", wire.SiteChange{Parent: new("")}))
	must(t, r.RemoveSite("south"))
	r.endHoldDowns()
	expect(t, "with nobody behind the hop", []any{r.story(), r.plane.reserved[3]}, []any{[]string{"1 restored", "3 restored"}, qos.Rate(0)})
	r.expectConsistent()
}

func TestAHandoverKeepsItsPlaceOnTheHop(t *testing.T) {
	r := newRig(t, t.TempDir(), behindRidge)
	must(t, r.load(video(1, 9), video(2, 9), on(video(3, 9), south(3))))
	must(t, r.load(on(video(1, 9), south(1))))
	r.endHoldDowns()
	expect(t, "events", r.story(), []string{"3 refused"})
	r.restart()
	expect(t, "after a restart", []any{r.story(), r.site("north").Guaranteed, r.site("south").Guaranteed}, []any{[]string(nil), 1, 1})
}

func TestAReloadThatMovesAndEnlargesCostsNobody(t *testing.T) {
	r := newRig(t, t.TempDir(), strings.Replace(behindRidge, "parent: ridge, ", "", 1))
	must(t, r.load(video(1, 9), video(2, 9), on(video(3, 9), south(3))))
	r.yaml = strings.Replace(behindRidge, "20Mbit, uplink", "30Mbit, uplink", 1)
	_, err := r.Reload(r.settings())
	must(t, err)
	expect(t, "events and guarantees", []any{r.story(), r.site("ridge").Guaranteed}, []any{[]string(nil), 3})
}

func TestAFaultyChangeToATreeIsRefusedWhole(t *testing.T) {
	r := newRig(t, t.TempDir(), behindRidge)
	before := r.plane.sites
	for want, err := range map[string]error{
		`there is no site named "rigde"`: r.SetSite("north", wire.SiteChange{Downlink: new(qos.Mbit), Parent: new("rigde")}),
		"the parents form a cycle":       r.SetSite("ridge", wire.SiteChange{Parent: new("south")}),
		"no single address to probe":     r.SetSite("ridge", wire.SiteChange{Sense: new(true)}),
		"is not a round trip":            r.SetSite("north", wire.SiteChange{RTT: new("1h")}),
		`probe: "hill" is not one IP`:    r.SetSite("north", wire.SiteChange{Probe: new("hill")}),
		"a hop has no addresses":         r.SetSite("north", wire.SiteChange{Hop: true, Addresses: []string{"10.10.0.2"}}),
		`is the parent of "north"`:       r.RemoveSite("ridge"),
	} {
		if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	r.restart()
	expect(t, "the sites", r.plane.sites, before)
}

func TestAdmissionFollowsAReportedCapacity(t *testing.T) {
	r := newRig(t, t.TempDir(), behindRidge)
	must(t, r.load(video(1, 12), on(video(2, 9), south(2))))
	inForce, err := r.SetCapacity("ridge", wire.SiteCapacity{Downlink: new(10 * qos.Mbit), Uplink: new(6 * qos.Mbit)})
	must(t, err)
	expect(t, "the report", inForce, wire.ReportedCapacity{Downlink: 10 * qos.Mbit, Uplink: 6 * qos.Mbit})
	expect(t, "events", r.story(), []string{"1 preempted"})
	states := func() string {
		return fmt.Sprint(r.site("ridge").Health.State, " ", r.site("north").Health.State, " ", r.site("south").Health.State, " ", len(r.Status().Warnings))
	}
	r.restart()
	_, err = r.Reload(r.settings())
	must(t, err)
	expect(t, "after a restart and a reload", []any{r.story(), r.plane.capacities[3], r.plane.reserved[3], states()},
		[]any{[]string(nil), 10 * qos.Mbit, qos.Rate(5_054_000), "degraded degraded reduced 1"})

	must(t, r.EndCapacity("ridge"))
	r.endHoldDowns()
	expect(t, "at once", []any{r.story(), r.plane.capacities[3]}, []any{[]string(nil), qos.Rate(0)})
	r.capacities.Tick(time.Now().Add(capacity.RiseAfter))
	r.endHoldDowns()
	expect(t, "once the rise has lasted", []any{r.story(), states()}, []any{[]string{"1 restored"}, "assumed assumed assumed 0"})

	for want, stated := range map[string]wire.SiteCapacity{
		"state a downlink": {For: "1m"}, "0 is not a capacity": {Downlink: new(qos.Rate(0))}, "no configured uplink": {Uplink: new(qos.Mbit)},
		`"soon" is not a time`: {Downlink: new(qos.Mbit), For: "soon"}, "under a second": {Downlink: new(qos.Mbit), For: "0s"},
	} {
		if _, err := r.SetCapacity("north", stated); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) || r.plane.capacities[1] != 0 {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	expect(t, "a missing site", errors.Is(r.EndCapacity("west"), ErrNotFound), true)
}

func TestARestartAdmitsWhatTheKernelIsStillShapedTo(t *testing.T) {
	r := newRig(t, t.TempDir(), strings.Replace(behindRidge, "rtt: 600ms", "sense: true", 1))
	must(t, r.load(video(1, 12), video(2, 9)))
	r.plane.capacities[1], r.plane.capacities[2] = 10*qos.Mbit, 10*qos.Mbit
	r.restart()
	expect(t, "events", r.story(), []string{"1 preempted"})
	expect(t, "the rates left", r.plane.capacities, map[dataplane.SiteID]qos.Rate{1: 10 * qos.Mbit, 2: 0})
}

func TestSitesStoredWithoutTheLinkKeysOpenWhole(t *testing.T) {
	const (
		filedNorth = `{"name":"north","addresses":["10.10.0.2/32"],"downlink":10000000,"uplink":10000000,"police_uplink":true}`
		filedSouth = `{"name":"south","addresses":["10.10.0.3/32","10.20.0.0/16"],"downlink":10000000,"uplink":0}`
		record     = `S[{"id":4,"site":{"name":"north","addresses":["10.10.0.2/32"],"downlink":5000000,"uplink":10000000,"police_uplink":true},"filed":` + filedNorth + `},` +
			`{"id":7,"site":{"name":"east","addresses":["10.30.0.0/24"],"downlink":1000000,"uplink":0},"filed":null},` +
			`{"id":0,"site":` + filedSouth + `,"filed":` + filedSouth + `,"removed":true}]`
	)
	dir := t.TempDir()
	log, err := store.Open(filepath.Join(dir, StoreName), nil)
	must(t, err)
	must(t, errors.Join(log.Commit([]byte(record)), log.Close()))
	expect(t, "the record", "S"+string(newRig(t, dir, twoSites).siteEditor.sites.record()), record)
}

func TestABearerHasItsClasssDelayBudget(t *testing.T) {
	r := newRig(t, t.TempDir(), twoSites+"qcis: {130: {priority: 9, delay_budget: 400ms}}")
	own := data(3)
	own.QCI = 130
	must(t, r.load(video(1, 3), video(2, 9), own))
	r.yaml = strings.Replace(r.yaml, "400ms", "500ms", 1)
	_, err := r.Reload(r.settings())
	must(t, err)
	budgets := fmt.Sprint(r.plane.bearers[up(1)].DelayBudget, r.plane.bearers[up(2)].DelayBudget, r.plane.bearers[up(3)].DelayBudget)
	expect(t, "a guarantee, a refusal and a reloaded class", budgets, "150ms 0s 500ms")
}
