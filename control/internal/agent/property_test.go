package agent

import (
	"errors"
	"maps"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// The pools are small, so that UEs often want each other's tunnels.
var (
	anyIMSI   = rapid.SampledFrom([]string{"", imsi(1), imsi(2), imsi(3)})
	anySite   = rapid.SampledFrom([]string{"north", "south", "ridge", ""})
	anyTunnel = rapid.SampledFrom([]qos.Tunnel{{}, north(1), north(2), north(3), north(4), south(1), south(2), south(3), up(8)})
	anyBearer = rapid.Custom(func(t *rapid.T) qos.Bearer {
		b := video(rapid.Uint32Range(1, 8).Draw(t, "uplink"), rapid.Uint8Range(1, 4).Draw(t, "level"))
		b.IMSI, b.Downlink.Tunnel = anyIMSI.Draw(t, "imsi"), anyTunnel.Draw(t, "downlink")
		b.QCI = rapid.SampledFrom([]qos.QCI{2, 2, 65, 9}).Draw(t, "qci")
		b.Downlink.GBR = qos.Rate(rapid.IntRange(0, 6).Draw(t, "gbr")) * qos.Mbit
		return b
	})
)

func (r *rig) expectHas(b qos.Bearer) {
	got := r.listing()[b.Uplink.Tunnel]
	expect(r.t, "the bearer", qos.Bearer{IMSI: got.IMSI, APN: got.APN, EBI: got.EBI, QCI: got.QCI, ARP: got.ARP, Uplink: got.Uplink.Leg, Downlink: got.Downlink.Leg}, b)
}

func (r *rig) loadAny(t *rapid.T) {
	rows, before := rapid.SliceOfN(anyBearer, 1, 3).Draw(t, "rows"), r.listing()
	if err := r.load(rows...); err != nil {
		expect(t, "a refused load is the caller's fault", errors.Is(err, ErrInvalid) || errors.Is(err, ErrFull), true)
		expect(t, "after a refused load", r.listing(), before)
		return
	}
	last, after := map[qos.Tunnel]qos.Bearer{}, r.listing()
	for _, row := range rows {
		last[row.Uplink.Tunnel] = row
		delete(before, row.Uplink.Tunnel)
	}
	for _, row := range last {
		r.expectHas(row)
	}
	for uplink, bystander := range before {
		expect(t, "a bystander's downlink", after[uplink].Downlink, bystander.Downlink)
	}
}

func (r *rig) learnAny(t *rapid.T) {
	u := signalledUE(rapid.Uint64Range(1, 4).Draw(t, "id"), rapid.SliceOfN(anyBearer, 1, 3).Draw(t, "bearers")...)
	newest := &u.Flows[len(u.Flows)-1]
	newest.IMSI, newest.Forwarding = u.IMSI, rapid.SliceOfN(anyTunnel, 0, 2).Draw(t, "forwarding")
	if err := r.learningHost.put(u); !errors.Is(err, ErrFull) && newest.Downlink.Tunnel != newest.Uplink.Tunnel {
		must(t, err)
		r.expectHas(newest.Bearer)
	}
}

func (r *rig) expectConsistent() {
	listed, inKernel := r.listing(), 0
	for tunnel, b := range r.plane.bearers {
		if row := listed[tunnel]; tunnel == b.Uplink.Tunnel {
			inKernel++
			queuedIn := b.Lane
			if b.Lane.Reserved() && b.Downlink.GBR == 0 {
				queuedIn = qos.LaneBestEffort
			}
			expect(r.t, "the kernel's bearer", []any{b.Downlink.Tunnel, queuedIn, b.DSCP}, []any{row.Downlink.Tunnel, row.Lane, row.DSCP})
			expect(r.t, "a reserved lane goes with a guarantee", b.Lane.Reserved(), row.Admission == "guaranteed")
		}
	}
	expect(r.t, "the counts of bearers", []int{inKernel, r.Status().Agent.Bearers, min(len(listed), r.table.MaxFlows)}, slices.Repeat([]int{len(listed)}, 3))

	sites, err := r.Sites()
	must(r.t, err)
	parents := map[string]string{}
	for _, site := range sites {
		parents[site.Name] = site.Parent
	}
	for _, site := range sites {
		states := map[string]int{}
		for _, b := range listed {
			for link := b.Site; link != ""; link = parents[link] {
				if link == site.Name {
					states[b.Admission]++
				}
			}
		}
		expect(r.t, "a site's bearers", site.Bearers, len(slices.Collect(r.Bearers(BearerFilter{Site: site.Name}))))
		expect(r.t, "the claims that cross a site", site.Guaranteed+site.Waiting, states["guaranteed"]+states["preempted"]+states["refused"])
		expect(r.t, "the guarantees fit", site.Downlink.Guaranteed <= site.Downlink.Guaranteeable, true)
		if len(r.pipeline.admitter.heldDown) == 0 {
			expect(r.t, "a site's guarantees", site.Guaranteed, states["guaranteed"])
		}
	}
}

func TestAnyHistoryKeepsKernelTableAndStoreInStep(t *testing.T) {
	// Thousands of syncs are quick in memory.
	parent, err := os.MkdirTemp("/dev/shm", "firelane-")
	if err != nil {
		parent = t.TempDir()
	}
	defer os.RemoveAll(parent)
	rapid.Check(t, func(t *rapid.T) {
		dir, err := os.MkdirTemp(parent, "")
		must(t, err)
		r := newRig(t, dir, "max_bearers: 7\n"+twoSites)
		defer func() { r.Close() }()
		urgent := ""
		r.policy = func(s Subject) Effective { return Effective{Bearer: s.Bearer, Emergency: s.IMSI == urgent} }
		r.SetPolicy(r.policy)
		t.Repeat(map[string]func(*rapid.T){
			"load": r.loadAny, "load more": r.loadAny, "learn": r.learnAny, "learn more": r.learnAny,
			"unlearn": func(t *rapid.T) { r.learningHost.remove(rapid.Uint64Range(1, 4).Draw(t, "id")) },
			"remove": func(t *rapid.T) {
				who := imsi(rapid.Uint32Range(1, 3).Draw(t, "imsi"))
				had := len(slices.Collect(r.Bearers(BearerFilter{IMSI: who})))
				removed, _ := r.Remove(who)
				expect(t, "removed and left", []int{removed, len(slices.Collect(r.Bearers(BearerFilter{IMSI: who})))}, []int{had, 0})
			},
			"emergency": func(t *rapid.T) {
				previous := urgent
				urgent = anyIMSI.Draw(t, "imsi")
				r.Reevaluate(previous, urgent)
			},
			"resize": func(t *rapid.T) {
				capacity := qos.Rate(rapid.IntRange(1, 20).Draw(t, "capacity")) * qos.Mbit
				must(t, r.SetSite("north", wire.SiteChange{Addresses: []string{"10.10.0.2"}, Downlink: &capacity}))
			},
			"remove a site": func(t *rapid.T) { _ = r.RemoveSite(anySite.Draw(t, "site")) },
			"share a hop": func(t *rapid.T) {
				must(t, r.SetSite("ridge", wire.SiteChange{Hop: true, Downlink: new(qos.Rate(rapid.IntRange(1, 20).Draw(t, "capacity")) * qos.Mbit)}))
				for range 2 {
					_ = r.SetSite(anySite.Draw(t, "site"), wire.SiteChange{Parent: new(anySite.Draw(t, "parent"))})
				}
			},
			"fade": func(t *rapid.T) {
				_, _ = r.SetCapacity(anySite.Draw(t, "site"), wire.SiteCapacity{Downlink: new(qos.Rate(rapid.IntRange(1, 20).Draw(t, "capacity")) * qos.Mbit)})
				r.capacities.Tick(time.Now().Add(time.Minute))
			},
			"reload": func(t *rapid.T) {
				_, err := r.Reload(r.settings())
				must(t, err)
			},
			"wait":    func(*rapid.T) { r.endHoldDowns() },
			"compact": func(t *rapid.T) { must(t, r.store.Rewrite()) },
			"restart": func(t *rapid.T) {
				r.endHoldDowns()
				listed, kernel, sites := r.listing(), maps.Clone(r.plane.bearers), r.plane.sites
				r.restart()
				expect(t, "the bearers after a restart", r.listing(), listed)
				expect(t, "the kernel after a restart", len(r.plane.bearers), len(kernel))
				expect(t, "the sites after a restart", r.plane.sites, sites)
			},
			"": func(*rapid.T) { r.expectConsistent() },
		})
	})
}
