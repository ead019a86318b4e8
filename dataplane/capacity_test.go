package dataplane

import (
	"math"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
)

func TestACapacityLastsAsLongAsItsSite(t *testing.T) {
	r := newRig(t, oneSite(30*qos.Mbit))
	want := func(when string, present, shaped qos.Rate) {
		t.Helper()
		if got, ceil := r.Capacity(1), r.siteClasses()[1].Ceil*8; got != present || ceil > uint64(shaped) || ceil < uint64(shaped)*99/100 {
			t.Errorf("%s, the capacity is %s and HTB's %d; want %s and %s", when, got, ceil, present, shaped)
		}
	}
	lab.Must(t, r.SetCapacity(1, 12*qos.Mbit))
	want("once set", 12*qos.Mbit, 12*qos.Mbit)
	lab.Must(t, r.start(oneSite(30*qos.Mbit)))
	want("after a restart", 12*qos.Mbit, 12*qos.Mbit)
	r.options.MaxBearers *= 2
	lab.Must(t, r.start(oneSite(20*qos.Mbit)))
	want("in new maps", 12*qos.Mbit, 12*qos.Mbit)
	lab.Must(t, r.SetCapacity(1, qos.Gbit))
	want("above the site's own", 0, 20*qos.Mbit)
	lab.Must(t, r.SetCapacity(1, qos.Mbit))
	lab.Must(t, r.SetSites(nil))
	lab.Must(t, r.SetSites(oneSite(20*qos.Mbit)))
	want("for a new site", 0, 20*qos.Mbit)
	if err := r.SetCapacity(2, qos.Mbit); err == nil {
		t.Error("a site that does not exist took a capacity")
	}
}

func TestSentCountsWhatHasLeftTheQueues(t *testing.T) {
	const packets, overhead = 30, 24
	sites := oneSite(qos.Mbit)
	sites[0].Overhead = overhead
	b := inLane(1, qos.LaneBestEffort, 0)
	r, p := newModel(t, sites, b)
	p.burst(b, qos.Downlink, packets)
	var wasBacklogged bool
	until(t, "all is sent", func() bool {
		sent, backlogged, err := r.Sent(1)
		lab.Must(t, err)
		if all := uint64(packets * (1050 + overhead)); backlogged == (sent >= all) || sent > all+200 {
			t.Fatalf("%d bytes of %d are sent, and backlogged is %v", sent, all, backlogged)
		}
		wasBacklogged = wasBacklogged || backlogged
		return !backlogged
	})
	if !wasBacklogged {
		t.Error("250 ms of the site never waited")
	}
}

func TestAProbeSkipsAFullLane(t *testing.T) {
	const priorityWord, directQueue = 8, 0x7100 << 16
	b := inLane(1, qos.LaneBestEffort, 0)
	r := newRig(t, oneSite(qos.Mbit), []Bearer{b})
	p := r.probe()
	p.burst(b, qos.Downlink, 100)
	ip := outerTo(eNodeB)
	ip.Protocol = 1
	context := [48]uint32{priorityWord: uint32(ProbePriority)}
	verdict, err := p.egress.Run(&ebpf.RunOptions{Data: gtpu.Ethernet{}.Frame(ip.Packet(make([]byte, 40))), Context: context, ContextOut: &context})
	lab.Must(t, err)
	if verdict != math.MaxUint32 || context[priorityWord] != directQueue {
		t.Errorf("the probe got verdict %d and class %x", verdict, context[priorityWord])
	}
}

func TestArrivalsAreCountedWhateverBecomesOfThem(t *testing.T) {
	const packets, overhead = 400, 24
	sites := oneSite(4 * qos.Mbit)
	sites[0].Overhead = overhead
	free, limited, unknown := bearer(1), withAMBR(2, "", twoPackets, 0), bearer(3)
	r := newRig(t, sites, []Bearer{free}, []Bearer{limited})
	p, before := r.probe(), uint64(0)
	for _, b := range []Bearer{free, limited, unknown} {
		p.burst(b, qos.Uplink, packets)
		counters, err := r.SiteCounters()
		lab.Must(t, err)
		if share := float64(counters[1].ArrivingBytes-before) / (packets * (1050 + overhead)); math.Abs(share-1) > 0.03 {
			t.Errorf("%.3f of the bytes of bearer %d were counted", share, b.Uplink.TEID)
		}
		before = counters[1].ArrivingBytes
	}
}

func TestSiteCountersOutlastNewMaps(t *testing.T) {
	b := inLane(1, qos.LaneBestEffort, 0)
	r, p := newModel(t, oneSite(qos.Mbit), b)
	p.burst(b, qos.Downlink, 100)
	p.burst(bearer(2), qos.Uplink, 3)
	read := func() [4]uint64 {
		counters, err := r.SiteCounters()
		lab.Must(t, err)
		lane := counters[1].Lanes[b.Lane.Index()]
		return [4]uint64{counters[1].Unknown, lane.Dropped, min(lane.Packets, 1), r.status().Dropped["lane_full"] + r.status().Dropped["fair_share"]}
	}
	before := read()
	r.options.MaxBearers *= 2
	lab.Must(t, r.start(oneSite(qos.Mbit), []Bearer{b}))
	if after := read(); after != before || before[0] != 3 || before[1] == 0 {
		t.Errorf("the counters went from %v to %v", before, after)
	}
}
