package dataplane

import (
	"bytes"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
)

// newModel returns a rig that only observes, so that no real queue stands behind the model.
func newModel(t *testing.T, sites []Site, bearers ...Bearer) (*rig, probe) {
	r := newLink(t, lab.VethOptions{})
	r.options.Observe = true
	lab.Must(t, r.start(sites))
	for _, b := range bearers {
		lab.Must(t, r.Apply(nil, []Bearer{b}))
	}
	return r, r.probe()
}

func inLane(teid uint32, lane qos.Lane, budget time.Duration) Bearer {
	b := bearer(teid)
	b.Lane, b.DelayBudget = lane, budget
	return b
}

func (r *rig) dropped(b Bearer) int { return int(r.counters(b)[qos.Downlink].Dropped) }

func (r *rig) backlog(site SiteID, lane qos.Lane) uint64 {
	model, err := r.limits.model(egressLink(site))
	lab.Must(r.t, err)
	return model.Backlog[lane.Index()] >> kernel.BPFLimitBYTE_SHIFT
}

// until repeats work until it reports that it is done. A pause of the machine only makes it take longer.
func until(t *testing.T, what string, work func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !work(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
	}
}

func TestAnIdleLaneTakesABurstOfItsBearersDelayBudget(t *testing.T) {
	const frame, bytesPerMS = 1050, 125 // at 1 Mbit/s
	for _, c := range []struct {
		lane              qos.Lane
		budget, rtt, want time.Duration
	}{
		{qos.LaneBestEffort, 0, 0, 300 * time.Millisecond},
		{qos.LanePreferred, 0, 0, 100 * time.Millisecond},
		{qos.LanePreferred, 300 * time.Millisecond, 0, 300 * time.Millisecond},
		{qos.LaneEmergency, 300 * time.Millisecond, 0, 300 * time.Millisecond},
		{qos.LanePreferred, 100 * time.Millisecond, time.Second, 500 * time.Millisecond},
		{qos.LaneSignalling, 60 * time.Millisecond, 0, 130 * time.Millisecond}, // a second of its cap, and two frames
	} {
		b, sites := inLane(1, c.lane, c.budget), oneSite(qos.Mbit)
		sites[0].RTT = c.rtt
		r, p := newModel(t, sites, b)
		fits := int(c.want.Milliseconds()) * bytesPerMS / frame
		start := time.Now()
		p.burst(b, qos.Downlink, 200)
		drained := int(time.Since(start).Milliseconds()) * bytesPerMS / frame
		if taken := 200 - r.dropped(b); taken < fits*9/10 || taken > fits+drained+2 {
			t.Errorf("%+v: the lane took %d packets, and %d fit", c, taken, fits)
		}
	}
}

func TestAStarvedLaneHoldsOnlyWhatItsFloorSends(t *testing.T) {
	video, flood := bearer(1), inLane(2, qos.LaneCriticalData, 0)
	r, p := newModel(t, oneSite(4*qos.Mbit), video, flood)
	if p.burst(video, qos.Downlink, 40); r.dropped(video) != 0 {
		t.Errorf("an idle site dropped %d packets of one frame", r.dropped(video))
	}
	until(t, "the starved lane is short", func() bool {
		p.burst(flood, qos.Downlink, 3)
		p.burst(video, qos.Downlink, 3)
		return r.backlog(1, video.Lane) <= 3200 && r.dropped(video) > 100
	})
}

func TestWhatABurstLeftBehindIsNoStandingQueue(t *testing.T) {
	video, other := inLane(1, qos.LaneBestEffort, 0), inLane(2, qos.LaneBestEffort, 0)
	r, p := newModel(t, oneSite(4*qos.Mbit), video, other)
	p.burst(video, qos.Downlink, 120) // 250 ms of the site
	for range 25 {
		time.Sleep(10 * time.Millisecond)
		p.burst(video, qos.Downlink, 1)
		p.burst(other, qos.Downlink, 1)
	}
	if r.dropped(video)+r.dropped(other) != 0 {
		t.Errorf("%d and %d packets were dropped behind a key frame", r.dropped(video), r.dropped(other))
	}
}

func TestAFloodIsThrottledAndALightBearerIsSpared(t *testing.T) {
	const capacity, throttled = 8 * qos.Mbit, 30_000 // 30 ms
	flood, light := inLane(1, qos.LaneBestEffort, 0), inLane(2, qos.LaneBestEffort, 0)
	for _, isShared := range []bool{false, true} {
		r, p := newModel(t, oneSite(capacity), flood, light)
		round := 0
		until(t, "the queue is short", func() bool {
			if p.burst(flood, qos.Downlink, 20); isShared && round%10 == 0 {
				p.burst(light, qos.Downlink, 1)
			}
			round++
			return r.dropped(flood) > 1000 && r.backlog(1, flood.Lane) < throttled
		})
		counters, err := r.SiteCounters()
		lab.Must(t, err)
		if r.dropped(light) != 0 || !counters[1].Congested {
			t.Errorf("the light bearer lost %d packets, and the site counts %+v", r.dropped(light), counters[1])
		}
	}
}

func TestCongestionIsMarkedWhereTheSenderSeesIt(t *testing.T) {
	const ect, ce = 2, 3
	for _, inner := range []gtpu.IP{{Source: server, Destination: device}, {Source: gateway6, Destination: eNodeB6}} {
		b := inLane(1, qos.LaneBestEffort, 0)
		b.DSCP = 0
		r := newRig(t, oneSite(8*qos.Mbit), []Bearer{b})
		frame := func(ecn uint8) []byte {
			inner.TrafficClass = ecn
			return tunnelFrame(b.Downlink.Tunnel, inner.Packet(inner.UDP(5000, 6000, make([]byte, 900))))
		}
		p, marked := r.probe(), uint64(0)
		until(t, "packets are marked, and dropped too", func() bool {
			for range 20 {
				if got := p.send(qos.Downlink, frame(ect)).frame; bytes.Equal(got, frame(ce)) {
					marked++
				} else if !bytes.Equal(got, frame(ect)) {
					t.Fatalf("the packet left as\n%.110x, want\n%.110x", got, frame(ce))
				}
			}
			return marked > 2 && r.dropped(b) > 0
		})
		counters, err := r.SiteCounters()
		lab.Must(t, err)
		if got := counters[1].Lanes[b.Lane.Index()].Marked; got != marked {
			t.Errorf("%d marks were counted, and %d seen", got, marked)
		}
	}
}

func TestAFrameAboveTheGuaranteePassesOnlyWhileThereIsRoom(t *testing.T) {
	video, crowd := withGBR(1, twoPackets, 0), bearer(2)
	r, p := newModel(t, oneSite(4*qos.Mbit), video, crowd)
	if p.burst(video, qos.Downlink, 22); r.dropped(video) != 0 { // 46 ms of the site
		t.Errorf("an idle site dropped %d packets of one frame", r.dropped(video))
	}
	for range 10 {
		p.burst(crowd, qos.Downlink, 50)
		p.burst(video, qos.Downlink, 1)
	}
	if got := r.status().Dropped["above_guarantee"]; got < 8 {
		t.Errorf("a flooded site dropped %d of 10 packets above the guarantee", got)
	}
}

func TestAnMBRDoesNotCutAFrameThatIsWithinTheGuarantee(t *testing.T) {
	const rate, window = 400 * qos.Kbit, 100 // packets in two seconds
	for direction := qos.Uplink; direction <= qos.Downlink; direction++ {
		frame, steady := withGBR(1, rate, rate), withGBR(2, rate, rate)
		r := newRig(t, oneSite(100*qos.Gbit), []Bearer{frame}, []Bearer{steady})
		p, start := r.probe(), time.Now()
		passed := p.burst(frame, direction, 2*window)
		if took := time.Since(start); passed < window-1 && took < 200*time.Millisecond || passed > window+int(took.Seconds()*window) {
			t.Errorf("%s: %d packets of one frame passed in %s, and the guarantee holds %d", direction, passed, took, window)
		}
		p.burst(steady, direction, 20)
		for start = time.Now(); time.Since(start) < 300*time.Millisecond; time.Sleep(10 * time.Millisecond) {
			p.burst(steady, direction, 1)
		}
		if passed := p.burst(steady, direction, window/2); passed == window/2 && time.Since(start) < 350*time.Millisecond {
			t.Errorf("%s: a sender that stayed above its MBR was not held to it", direction)
		}
	}
}
