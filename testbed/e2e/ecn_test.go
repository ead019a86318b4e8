package e2e

import (
	"slices"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

var ecnFamilies = []struct {
	name  string
	inner []network.Inner
}{
	{"IPv4", []network.Inner{network.ECN}},
	{"IPv6", []network.Inner{network.ECN, network.IPv6}},
}

func TestECNFloodStillLoses(t *testing.T) {
	light(t)
	// A mark in an inner IPv6 header changes the outer UDP checksum, which is either done already or left to the NIC.
	for _, offload := range []string{"on", "off"} {
		t.Run("checksum offload "+offload, func(t *testing.T) {
			scenario(t, func(t *trial) { floodWithECT(t, offload) })
		})
	}
}

func floodWithECT(t *trial, offload string) {
	const capacity = 10 * qos.Mbit
	// A delay line completes each checksum as a NIC would, and the eNodeB then verifies it.
	c := newComparison(t, catchingUp(stations(time.Millisecond, capacity, capacity)...)...)
	shell(t, c.Gateway.Host, "ethtool -K "+network.Interface+" tx "+offload)
	var floods, modests []*traffic.Flow
	for site, family := range ecnFamilies {
		greedy, modest := c.NewUE(site), c.NewUE(site)
		c.load(greedy, modest)
		floods = append(floods, c.mirror(greedy, c.Flow(greedy, qos.Downlink, 3*capacity, dataSize, family.inner...)))
		modests = append(modests, c.offer(modest, capacity/20))
	}
	control := c.control()
	stop := c.start(slices.Concat(floods, modests, []*traffic.Flow{control})...)
	window := watch(2*warmUp, span(1500*time.Millisecond))
	stop()

	for site, family := range ecnFamilies {
		flood, all, modest := window.Report(floods[site]), everything().Report(floods[site]), modests[site]
		t.timed(family.name+" flood, % lost", flood.Loss(), atLeast(66), atLeast(50))
		t.beside(throughFIFO, window.Report(c.plain(floods[site])...).Loss())
		t.timed(family.name+" flood, p98 in ms", flood.Delay(98), atMost(300), atMost(300)) // the budget of QCI 9
		t.beside(throughFIFO, window.Report(c.plain(floods[site])...).Delay(98))
		t.exact(family.name+" flood, packets marked CE", float64(all.CE), atLeast(1))
		t.none(family.name+" flood, bad inner or outer checksums", all.BadChecksums+badChecksums(t, c.ENodeBs[site].Host))
		c.whole(family.name+" light bearer", modest)
		t.timed(family.name+" light bearer, p98 in ms", window.Report(modest).Delay(98), atMost(50), atMost(50+everything().Report(control).Delay(98)))
		t.beside(throughFIFO, window.Report(c.plain(modest)...).Delay(98))
		t.none(family.name+" light bearer, packets marked CE", everything().Report(modest).CE)
	}
	t.inOrder(floods, modests)
}
