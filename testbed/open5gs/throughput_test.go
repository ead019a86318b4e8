package open5gs_test

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/testbed/internal/figure"
)

const (
	rounds    = 41
	roundTime = 200 * time.Millisecond
	// unreachedAMBR is policed but never drops. Gx cannot state much more in its basic AVP.
	unreachedAMBR = 4 * qos.Gbit
)

// BenchmarkThroughput compares two cores, one of them with Firelane, in alternating rounds.
// It ignores b.N, so run it with -benchtime 1x.
func BenchmarkThroughput(b *testing.B) {
	core := newCore(b, false, unreachedAMBR)
	const alone, enforced = 0, 1
	beds := [2]*bed{attach(b, newCore(b, false, unreachedAMBR), ""), attach(b, core, core.AgentConfig(10*qos.Gbit))}

	var results []figure.Figure
	for _, direction := range directions {
		var rates [2][]float64
		var shares []float64
		for round := range rounds {
			for _, i := range []int{round % 2, 1 - round%2} {
				rates[i] = append(rates[i], megabits(beds[i].Throughput(b, beds[i].stream(0, direction), roundTime)))
			}
			shares = append(shares, 100*rates[enforced][round]/rates[alone][round])
		}
		fmt.Printf("  %s, Mbit/s: alone %s, with Firelane %s; %% in each pair of rounds %s\n",
			direction, spread(rates[alone]), spread(rates[enforced]), spread(shares))
		for name, values := range map[string][]float64{"share": shares, "alone": rates[alone], "enforced": rates[enforced]} {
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

	row := beds[enforced].rows()[0]
	beds[enforced].sheet.Check("packets that Firelane counted, in the direction with fewer", float64(min(row.Uplink.Packets, row.Downlink.Packets)), figure.AtLeast(1000))
	beds[enforced].sheet.Check("packets that Firelane dropped", float64(row.Uplink.Dropped+row.Downlink.Dropped), figure.Exactly(0))
}

func quartile(values []float64, which int) float64 {
	return slices.Sorted(slices.Values(values))[(len(values)-1)*which/4]
}

func spread(values []float64) string {
	return fmt.Sprintf("%.1f (quartiles %.1f to %.1f)", quartile(values, 2), quartile(values, 1), quartile(values, 3))
}
