package open5gs_test

import (
	"fmt"
	"testing"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
	"github.com/firelane-lte/firelane/testbed/internal/figure"
)

func TestOpen5GSAloneLimitsNothing(t *testing.T) {
	b := attach(t, newCore(t, false, classes[0].limit), "")
	for i, class := range classes {
		for _, direction := range directions {
			report := b.offer(i, direction, steadily).steady
			name := fmt.Sprintf("%s through the %s %s, Mbit/s", direction, class.limit, class.name)
			b.sheet.Check(name, megabits(report.Rate), figure.Near(megabits(report.Offered), 2))
			// The generator does not make up for the time that a busy machine takes from it.
			b.sheet.Check("  offered, Mbit/s", megabits(report.Offered), figure.Near(megabits(offered), 20))
		}
	}
}

func TestLearnedLimitsAndMarksHold(t *testing.T) {
	core := newCore(t, false, classes[0].limit)
	checkLimits(attach(t, core, core.AgentConfig(0)))
}

// The site holds every address of the core, so nothing but the signalling tells S5-U from S1-U.
const loopbackConfig = `
interface: lo
role: sgw
learn: [lo]
sites:
  - {name: bench, addresses: [127.0.0.0/8], downlink: 30Mbit, uplink: 30Mbit}
`

func TestStockSetUpOnLoopback(t *testing.T) {
	b := attach(t, newCore(t, true, classes[0].limit), loopbackConfig)
	checkLimits(b)

	status, err := lab.Rows[wire.Status](b.agent, "status")
	lab.Must(t, err)
	unknown, counted := status[0].Agent.Passed["unknown_tunnel"]
	if !counted {
		t.Errorf("the status has no count of unknown tunnels: %v", status[0].Agent.Passed)
	}
	b.sheet.Check("packets counted as of an unknown tunnel", float64(unknown), figure.Exactly(0))
	sites, err := lab.Rows[wire.Site](b.agent, "sites")
	lab.Must(t, err)
	var queued, passed uint64
	for _, lane := range sites[0].Lanes {
		queued += lane.Packets
	}
	for _, row := range b.rows() {
		passed += row.Downlink.Packets
	}
	b.sheet.Check("packets through the site's queues: S1-U's downlink alone", float64(queued), figure.Exactly(float64(passed)))
}

func checkLimits(b *bed) {
	for i, class := range classes {
		for _, direction := range directions {
			got := b.offer(i, direction, steadily)
			name := fmt.Sprintf("%s through the %s %s", direction, class.limit, class.name)
			b.sheet.Check(name+", Mbit/s", megabits(got.steady.Rate), figure.Near(megabits(class.limit), 2))

			// A busy Open5GS drops some packets itself: downlink before Firelane sees them, and uplink after.
			sent, arrived := float64(got.whole.Sent-got.whole.Refused), float64(got.whole.Sent-got.whole.Lost)
			counters := b.rows()[i].Uplink
			passed, seen := figure.AtLeast(arrived), figure.Exactly(sent)
			if direction == qos.Downlink {
				counters, passed, seen = b.rows()[i].Downlink, figure.Exactly(arrived), figure.AtMost(sent)
				b.sheet.Check(fmt.Sprintf("  packets marked %s", class.mark), float64(got.whole.Marks[class.mark]), passed)
			}
			b.sheet.Check("  packets counted as passed", float64(counters.Packets), passed)
			b.sheet.Check("  packets counted as passed or dropped", float64(counters.Packets+counters.Dropped), seen)
		}
	}
}
