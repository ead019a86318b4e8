package open5gs_test

import (
	"fmt"
	"math"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/figure"
)

const (
	rounds    = 21
	roundTime = 200 * time.Millisecond
	// unreachedAMBR is policed but never drops. Gx cannot state much more in its basic AVP.
	unreachedAMBR = 4 * qos.Gbit
)

// turn is the Mbit/s of each round, by direction, while one core of two has Firelane.
type turn struct{ alone, enforced [2][]float64 }

// takeTurn measures two cores in alternating rounds, once Firelane has left the second.
func takeTurn(b *testing.B, enforced, alone *bed) (t turn) {
	lab.Must(b, alone.agent.Stop())
	_, err := alone.agent.CLI("detach")
	lab.Must(b, err)
	lab.Must(b, enforced.agent.Stop())
	lab.Must(b, enforced.agent.Start(b.Context()))

	for _, direction := range directions {
		rate := func(core *bed) float64 { return megabits(core.Throughput(b, core.stream(0, direction), roundTime)) }
		measures := [2]func(){
			func() { t.enforced[direction] = append(t.enforced[direction], rate(enforced)) },
			func() {
				// The agent's own CPU time must not count against the core that has none.
				lab.Must(b, enforced.agent.Process.Signal(syscall.SIGSTOP))
				t.alone[direction] = append(t.alone[direction], rate(alone))
				lab.Must(b, enforced.agent.Process.Signal(syscall.SIGCONT))
			},
		}
		for round := range rounds {
			measures[round%2]()
			measures[1-round%2]()
		}
	}
	row := enforced.rows()[0]
	enforced.sheet.Check("packets that Firelane counted, in the direction with fewer", float64(min(row.Uplink.Packets, row.Downlink.Packets)), figure.AtLeast(1000))
	enforced.sheet.Check("packets that Firelane dropped", float64(row.Uplink.Dropped+row.Downlink.Dropped), figure.Exactly(0))
	return t
}

// BenchmarkThroughput compares two cores, one of them with Firelane. Two copies of Open5GS can differ by a few percent,
// so each has Firelane for half of the rounds, and a share is the geometric mean of one round from each half.
// It ignores b.N, so run it with -benchtime 1x.
func BenchmarkThroughput(b *testing.B) {
	var beds [2]*bed
	for i := range beds {
		core := newCore(b, false, unreachedAMBR)
		beds[i] = attach(b, core, core.AgentConfig(10*qos.Gbit))
	}
	first, second := takeTurn(b, beds[0], beds[1]), takeTurn(b, beds[1], beds[0])

	var results []figure.Figure
	for _, direction := range directions {
		alone, enforced := slices.Concat(first.alone[direction], second.alone[direction]), slices.Concat(first.enforced[direction], second.enforced[direction])
		shares := make([]float64, rounds)
		for round := range shares {
			shares[round] = 100 * math.Sqrt(enforced[round]/alone[round]*enforced[rounds+round]/alone[rounds+round])
		}
		fmt.Printf("  %s, Mbit/s: alone %s, with Firelane %s; %% in each pair of rounds %s\n",
			direction, spread(alone), spread(enforced), spread(shares))
		for name, values := range map[string][]float64{"share": shares, "alone": alone, "enforced": enforced} {
			for which := 1; which <= 3; which++ {
				b.ReportMetric(quartile(values, which), fmt.Sprintf("%s-%s-q%d", direction, name, which))
			}
		}
		// A miss is printed and does not fail the benchmark: `make bench` judges it.
		results = append(results, figure.Figure{
			Name: fmt.Sprintf("%s with Firelane, %% of Open5GS alone", direction), Measured: quartile(shares, 2), Target: figure.AtLeast(95),
		})
	}
	figure.Print(os.Stdout, "Throughput", results)
}

func quartile(values []float64, which int) float64 {
	return slices.Sorted(slices.Values(values))[(len(values)-1)*which/4]
}

func spread(values []float64) string {
	return fmt.Sprintf("%.1f (quartiles %.1f to %.1f)", quartile(values, 2), quartile(values, 1), quartile(values, 3))
}
