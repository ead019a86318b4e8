package open5gs_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/figure"
)

const (
	// moves is odd, so that the handovers end at the other site. If each refilled the buckets,
	// the rates would be some 40% above their limits.
	moves = 7
	// idleTime is short, so that the buckets can hold all that they earn meanwhile.
	idleTime = 50 * time.Millisecond

	// The SGW-U uses a new downlink tunnel before S11 accepts it. What it had buffered for an idle UE,
	// and what it sends in the 5 ms that Firelane may take to learn the tunnel, are charged to no limit.
	bufferedPackets = 64
	latePackets     = float64(offered) * 0.005 / (packetSize * 8)
)

func TestLimitsFollowAUEThroughIdle(t *testing.T) {
	core := newCore(t, false, classes[0].limit)
	b := attach(t, core, core.AgentConfig(0))
	for class := range classes {
		for _, direction := range directions {
			checkMoves(b, class, direction, bufferedPackets+latePackets, func() {
				lab.Must(t, b.ue.Idle(t.Context()))
				time.Sleep(idleTime)
				lab.Must(t, b.ue.ServiceRequest(t.Context()))
			})
		}
	}
	lab.Must(t, b.ue.Idle(t.Context()))
	b.awaitLearned()
	lab.Must(t, b.ue.Detach(t.Context()))
	b.awaitLearned()
}

func TestLimitsFollowAUEThroughHandovers(t *testing.T) {
	core := newCore(t, false, classes[0].limit)
	b := attach(t, core, core.AgentConfig(0))
	cell := 0
	for class := range classes {
		for _, direction := range directions {
			checkMoves(b, class, direction, latePackets, func() {
				cell = 1 - cell
				lab.Must(t, b.ue.Handover(t.Context(), b.Cells[cell]))
			})
			row := b.rows()[class]
			if want := fmt.Sprintf("site-%d", cell+1); row.Site != want {
				t.Errorf("the bearer is at %q, want %q", row.Site, want)
			}
			if direction == qos.Downlink && b.Delivered(row.Downlink.Tunnel) == 0 {
				t.Errorf("nothing reached %s", row.Downlink.Tunnel)
			}
		}
	}
}

func checkMoves(b *bed, i int, direction qos.Direction, earlyPackets float64, move func()) {
	class, countedBefore := classes[i], b.rows()[i].Downlink.Packets
	got := b.offer(i, direction, func() {
		for range moves {
			move()
			time.Sleep(measured / moves)
		}
	})
	b.awaitLearned()

	name := fmt.Sprintf("%s through the %s %s, %d moves, Mbit/s", direction, class.limit, class.name, moves)
	limit := figure.Near(megabits(class.limit), 2)
	if direction == qos.Uplink {
		b.sheet.Check(name, megabits(got.steady.Rate), limit)
		return
	}
	arrived := got.whole.Sent - got.whole.Lost
	early := float64(arrived) - float64(b.rows()[i].Downlink.Packets-countedBefore)
	b.sheet.Check(name, megabits(got.steady.Rate-early*packetSize*8/got.seconds), limit)
	b.sheet.Check("  besides, packets a move that were charged to no limit", early/moves, figure.Between(0, earlyPackets))
	b.sheet.Check("  packets a move that had no mark", float64(arrived-got.whole.Marks[class.mark])/moves, figure.AtMost(earlyPackets))
}
