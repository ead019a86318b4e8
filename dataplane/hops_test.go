package dataplane

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
)

// behind returns sites from 1 up, each with the given parent.
func behind(parents ...SiteID) []Site {
	sites := manySites(len(parents))
	for i, parent := range parents {
		sites[i].Parent = parent
	}
	return sites
}

func (r *rig) siteClasses() map[SiteID]*netlink.HtbClass {
	classes, err := netlink.ClassList(r.link(), 0)
	lab.Must(r.t, err)
	bySite := map[SiteID]*netlink.HtbClass{}
	for _, class := range classes {
		if htb, ok := class.(*netlink.HtbClass); ok && htb.Handle%(1<<kernel.BPFLimitCLASS_SITE_SHIFT) == 0 {
			bySite[SiteID(htb.Handle)>>kernel.BPFLimitCLASS_SITE_SHIFT] = htb
		}
	}
	return bySite
}

func TestClassesFollowAnyChangeOfHops(t *testing.T) {
	r := newLink(t, lab.VethOptions{Queues: 3})
	lab.Must(t, r.start(nil))
	rapid.Check(t, func(t *rapid.T) {
		order := rapid.Permutation([]SiteID{1, 2, 3, 4, 5, 6}).Draw(t, "order")[:rapid.IntRange(1, MaxSiteDepth).Draw(t, "sites")]
		var sites []Site
		for i, id := range order {
			site := manySites(MaxSiteDepth)[id-1]
			site.Parent = rapid.SampledFrom(append([]SiteID{0}, order[:i]...)).Draw(t, "parent")
			sites = append(sites, site)
		}
		set := r.SetSites
		if rapid.IntRange(0, 30).Draw(t, "restart") == 17 {
			set = func(sites []Site) error { return r.start(sites) }
		}
		if err := set(sites); err != nil {
			t.Fatal(err)
		}
		classes := r.siteClasses()
		if !slices.Equal(slices.Sorted(maps.Keys(classes)), slices.Sorted(slices.Values(order))) {
			t.Fatalf("the sites with classes are %v", slices.Collect(maps.Keys(classes)))
		}
		for _, site := range sites {
			want := uint32(netlink.HANDLE_ROOT)
			if site.Parent != 0 {
				want = classes[site.Parent].Handle
			}
			if got := classes[site.ID].Parent; got != want {
				t.Fatalf("site %d is under class %x, want %x", site.ID, got, want)
			}
		}
	})
}

func TestBadTreesAreRefusedAndTheDeepestIsBuilt(t *testing.T) {
	r := newRig(t, behind(0, 1, 2, 3, 4, 5))
	for name, sites := range map[string][]Site{
		"missing": behind(0, 9), "itself": behind(1), "a cycle": behind(3, 1, 2), "too deep": behind(0, 1, 2, 3, 4, 5, 6),
	} {
		if err := r.SetSites(sites); err == nil || !strings.Contains(err.Error(), "is behind") {
			t.Errorf("%s: %v", name, err)
		}
	}
	if built := r.sitesWithQueues(); len(built) != MaxSiteDepth {
		t.Errorf("the sites with queues are %v", built)
	}
}

func TestSitesShareTheirHopAndItCountsThem(t *testing.T) {
	for direction := qos.Uplink; direction <= qos.Downlink; direction++ {
		sites := behind(0, 1, 2, 2)
		sites[0].PoliceArriving = true
		for i := range sites[1:] {
			sites[i+1].Downlink, sites[i+1].Uplink = qos.Gbit, qos.Gbit
		}
		first, second := inLane(1, qos.LaneBestEffort, 0), inLane(2, qos.LaneBestEffort, 0)
		first.Site, second.Site = 3, 4
		r, p := newModel(t, sites, first, second)
		until(t, "the hop of 1 Mbit/s drops for both sites", func() bool {
			p.burst(first, direction, 5)
			p.burst(second, direction, 5)
			return r.counters(first)[direction].Dropped > 0 && r.counters(second)[direction].Dropped > 0
		})
		counters, err := r.SiteCounters()
		lab.Must(t, err)
		dropped, counted := r.counters(first)[direction].Dropped+r.counters(second)[direction].Dropped, counters[1].ArrivingDropped
		if direction == qos.Downlink {
			counted = counters[1].Lanes[first.Lane.Index()].Dropped
			if !counters[1].Congested || counters[2].Congested || counters[3].Congested || counters[1].Lanes != counters[2].Lanes {
				t.Errorf("the counters are %+v", counters)
			}
		}
		if counted != dropped {
			t.Errorf("%s: the hop counted %d drops of %d", direction, counted, dropped)
		}
	}
}
