package dataplane

import (
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/internal/queues"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
)

// moreSitesThanAtOnce leaves some to the background.
const moreSitesThanAtOnce = 360

func manySites(count int) []Site {
	sites := make([]Site, count)
	for i := range sites {
		sites[i] = oneSite(qos.Mbit)[0]
		sites[i].ID = SiteID(i + 1)
		sites[i].Addresses = []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 64, byte(i >> 8), byte(i)}), 32)}
	}
	return sites
}

// sitesWithQueues returns the sites that have a class of their own and one for each lane.
func (r *rig) sitesWithQueues() map[uint16]bool {
	link, err := netlink.LinkByName("s1u")
	lab.Must(r.t, err)
	classes, err := netlink.ClassList(link, 0)
	lab.Must(r.t, err)
	counts, whole := map[uint16]int{}, map[uint16]bool{}
	for _, class := range classes {
		site := uint16(class.Attrs().Handle) >> kernel.BPFLimitCLASS_SITE_SHIFT
		if counts[site]++; site != 0 && counts[site] == 1+qos.Lanes {
			whole[site] = true
		}
	}
	return whole
}

func TestLateSitesArePolicedAtOnceAndQueuedThroughARestartAndAChange(t *testing.T) {
	const first, last = 21, moreSitesThanAtOnce + 60
	b := bearer(1)
	b.Site = last
	r := newRig(t, manySites(moreSitesThanAtOnce))
	lab.Must(t, r.start(manySites(moreSitesThanAtOnce+40), []Bearer{b}))
	lab.Must(t, r.SetSites(manySites(last)[first-1:]))
	if r.probe().burst(b, qos.Downlink, 500); r.counters(b)[qos.Downlink].Dropped == 0 {
		t.Error("a site with no queues yet took a flood whole")
	}
	for deadline := time.Now().Add(5 * time.Minute); len(r.status().Warnings) > 0; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal(r.status().Warnings)
		}
	}
	built := r.sitesWithQueues()
	for site := uint16(1); site <= last; site++ {
		if built[site] != (site >= first) {
			t.Errorf("site %d has its queues: %t", site, built[site])
		}
	}
}

func TestABusySiteGetsItsQueuesFirst(t *testing.T) {
	r := newLink(t, lab.VethOptions{})
	link, err := netlink.LinkByName("s1u")
	lab.Must(t, err)
	tree, err := queues.Install(link, 1)
	lab.Must(t, err)
	links := map[uint16]queues.Link{}
	for site := uint16(1); site <= moreSitesThanAtOnce; site++ {
		links[site] = queues.Link{Capacity: qos.Mbit, Configured: qos.Mbit, SignallingCap: 0.1}
	}
	lab.Must(t, tree.SetSites(queues.Resolve(links)))
	builder, err := tree.NewBuilder()
	lab.Must(t, err)
	defer builder.Close()
	built, asked := r.sitesWithQueues(), 0
	for busy := uint16(1); busy <= moreSitesThanAtOnce && asked < 3; busy++ {
		if built[busy] {
			continue
		}
		asked++
		lab.Must(t, builder.Next(func(site uint16) bool { return site == busy }))
		if !r.sitesWithQueues()[busy] {
			t.Errorf("site %d is busy, and another got its queues", busy)
		}
	}
	if asked < 3 {
		t.Errorf("%d sites were left to the builder", asked)
	}
}
