package e2e

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// tcpSpan returns how long to measure in a test, or at full length. TCP's tests are too long for [span].
func tcpSpan(short, long time.Duration) time.Duration {
	if *full {
		return long
	}
	return short
}

// cubicCase is one download, at a site of its own.
type cubicCase struct {
	name string
	// shared puts a light bearer in the download's lane.
	statesRTT, emergency, shared bool
}

var cubicCases = []cubicCase{
	{name: "alone"},
	{name: "alone, with rtt", statesRTT: true},
	{name: "in an emergency", emergency: true},
	{name: "in an emergency, with rtt", emergency: true, statesRTT: true},
	{name: "beside a light bearer", shared: true},
	{name: "beside a light bearer, with rtt", shared: true, statesRTT: true},
}

func TestCUBICOverSatellite(t *testing.T) {
	light(t)
	length := tcpSpan(20*time.Second, 45*time.Second) // slow start alone takes several seconds
	scenario(t, func(t *trial) { compareCUBIC(t, 2*qos.Mbit, 600*time.Millisecond, length, 70) })
}

func TestCUBICOverLand(t *testing.T) {
	for _, link := range []struct {
		capacity  qos.Rate
		roundTrip time.Duration
	}{{10 * qos.Mbit, 80 * time.Millisecond}, {30 * qos.Mbit, 50 * time.Millisecond}} {
		t.Run(fmt.Sprintf("%s and %s", link.capacity, link.roundTrip), func(t *testing.T) {
			scenario(t, func(t *trial) {
				compareCUBIC(t, link.capacity, link.roundTrip, tcpSpan(5*time.Second, 15*time.Second), 90)
			})
		})
	}
}

// compareCUBIC runs every case at once, from its first byte. Without the rtt key, a download must
// reach the given percentage of a FIFO's goodput.
func compareCUBIC(t *trial, capacity qos.Rate, roundTrip, length time.Duration, withoutRTT float64) {
	links := stations(roundTrip, slices.Repeat([]qos.Rate{capacity}, len(cubicCases))...)
	for site, c := range cubicCases {
		links[site].statesRTT = c.statesRTT
	}
	b, fifo := newBedOn(t, links...), plainBed(t, qos.RoleSGW, networkOf(links[:2]))
	lightBearers := map[int]qos.Bearer{}
	lightFlow := func(b *bed, bearer qos.Bearer) *traffic.Flow {
		b.load(bearer)
		return b.Flow(bearer, qos.Downlink, capacity/40, 400)
	}
	var transfers []*network.Transfer
	var lightFlows []*traffic.Flow
	for site, c := range cubicCases {
		bearer := b.NewUE(site)
		b.load(bearer)
		if c.emergency {
			b.declareEmergency(bearer)
		}
		if c.shared {
			lightBearers[site] = b.NewUE(site)
			lightFlows = append(lightFlows, lightFlow(b, lightBearers[site]))
		}
		transfers = append(transfers, b.transfer(bearer, qos.Downlink, 1))
	}
	transfers = append(transfers, fifo.transfer(fifo.NewUE(0), qos.Downlink, 1), fifo.transfer(fifo.NewUE(1), qos.Downlink, 1))
	plainLight := lightFlow(fifo, fifo.NewUE(1))
	stopOurs, stopPlain := b.start(lightFlows...), fifo.start(plainLight)
	rates := goodputs(0, length, transfers...)
	concurrently(stopOurs, stopPlain)

	for site, c := range cubicCases {
		plain, least := rates[len(cubicCases)], withoutRTT
		if c.shared {
			plain = rates[len(cubicCases)+1]
		}
		if c.statesRTT {
			least = 90
		}
		t.timed(fmt.Sprintf("%s, %% of the FIFO's goodput (%.2f of %.2f Mbit/s)", c.name, rates[site]/1e6, plain/1e6),
			100*rates[site]/plain, atLeast(least), atLeast(least))
	}
	t.whole("the light bearers", everything().Report(lightFlows...))
	t.beside(throughFIFO, everything().Report(plainLight).Loss())
	rows := b.table()
	for site, bearer := range lightBearers {
		// This tells a loss in Firelane's queues from one in the link behind them.
		t.none(cubicCases[site].name+", its packets that Firelane dropped", int(rows.leg(bearer, qos.Downlink).Dropped))
	}
	queued := func(flows ...*traffic.Flow) float64 {
		return everything().Report(flows...).Delay(98) - roundTrip.Seconds()*1000/2
	}
	t.beside("the light bearers, p98 in ms of queueing", queued(lightFlows...))
	t.beside(throughFIFO, queued(plainLight))
}

// declareEmergency gives a bearer's UE a user, who then has an emergency.
func (b *bed) declareEmergency(bearer qos.Bearer) {
	b.t.Helper()
	user := "sip:" + bearer.IMSI + "@example.org"
	_, err := b.agent.CLIInput("user_id,imsi\n"+user+","+bearer.IMSI+"\n", "users", "import", "/dev/stdin")
	lab.Must(b.t, err)
	b.cli("emergency", "start", user)
	if level := b.table()[bearer.Uplink.TEID].Effective.ARP.Level; level != 1 {
		b.t.Fatalf("the bearer of %s has ARP %d in an emergency", bearer.IMSI, level)
	}
}

// The testbed's eNodeB throws the outer header away, so only a mark on the inner one reaches TCP.
func TestECNSlowsTCPWithoutLoss(t *testing.T) {
	light(t)
	const capacity, slowStart = 4 * qos.Mbit, 1500 * time.Millisecond
	cases := []struct {
		name        string
		connections int
		inner       []network.Inner
		shared      bool
	}{
		{"one connection", 1, []network.Inner{network.ECN}, false},
		{"one in IPv6", 1, []network.Inner{network.ECN, network.IPv6}, false},
		{"four connections", 4, []network.Inner{network.ECN}, false},
		{"one beside a light bearer", 1, []network.Inner{network.ECN}, true},
		{"four without ECN", 4, nil, false},
	}
	scenario(t, func(t *trial) {
		c := newComparison(t, stations(20*time.Millisecond, slices.Repeat([]qos.Rate{capacity}, len(cases))...)...)
		var ours, plain []*network.Transfer
		var lightFlows []*traffic.Flow
		for site, each := range cases {
			bearer, modest := c.NewUE(site), c.NewUE(site)
			c.load(bearer, modest)
			ours = append(ours, c.transfer(bearer, qos.Downlink, each.connections, each.inner...))
			plain = append(plain, c.fifo.transfer(c.fifo.NewUE(site), qos.Downlink, each.connections, each.inner...))
			if each.shared {
				lightFlows = append(lightFlows, c.mirror(modest, c.Flow(modest, qos.Downlink, capacity/40, 200)))
			}
		}
		stop := c.start(lightFlows...)
		var rates []float64
		atStart := make([]segments, len(cases))
		concurrently(func() { rates = goodputs(0, tcpSpan(5*time.Second, 15*time.Second), slices.Concat(ours, plain)...) }, func() {
			time.Sleep(slowStart)
			for site, transfer := range ours {
				atStart[site] = segmentsOf(t, transfer)
			}
		})
		stop()

		for site, each := range cases {
			marks := int(c.ENodeBs[site].CEMarks())
			all, name := segmentsOf(t, ours[site]), each.name+", % retransmitted"
			switch {
			case each.inner == nil:
				t.none(each.name+", packets marked CE", marks)
				t.beside(name, all.retransmittedSince(segments{}))
			case each.connections > 1:
				// Together they overshoot the lane's budget before a mark can come back, as they do a FIFO.
				t.exact(each.name+", packets marked CE", float64(marks), atLeast(1))
				t.timed(name+" after slow start", all.retransmittedSince(atStart[site]), atMost(0.2), atMost(0.2))
				t.beside(name+" in all", all.retransmittedSince(segments{}))
			default:
				t.exact(each.name+", packets marked CE", float64(marks), atLeast(1))
				t.timed(name, all.retransmittedSince(segments{}), atMost(0.2), atMost(0.2))
			}
			t.beside(throughFIFO, segmentsOf(t, plain[site]).retransmittedSince(segments{}))
			t.timed(each.name+", % of the FIFO's goodput", 100*rates[site]/rates[len(cases)+site], atLeast(90), atLeast(90))
		}
		c.whole("the light bearer", lightFlows...)
	})
}

type segments struct{ sent, retransmitted int }

func segmentsOf(t *trial, transfer *network.Transfer) segments {
	sent, retransmitted, err := transfer.Segments()
	if err != nil {
		t.Error(err)
	}
	return segments{sent, retransmitted}
}

// retransmittedSince returns a percentage of the segments that were sent after an earlier count.
func (s segments) retransmittedSince(earlier segments) float64 {
	return 100 * float64(s.retransmitted-earlier.retransmitted) / float64(s.sent-earlier.sent)
}
