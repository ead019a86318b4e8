package main

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/internal/wire"
	"github.com/firelane-lte/firelane/testbed/internal/figure"
)

// fewestSamples gives each third of a run two.
const fewestSamples = 6

// gauges are what must level off. Slack is the percentage by which the last third of a run may
// exceed the middle third: a garbage collector's heap and a handover's old tunnels come and go.
var gauges = [...]struct {
	name  string
	slack float64
}{{"memory in KiB", 10}, {"descriptors", 10}, {"tunnels", 2}, {"buckets", 2}, {"learned UEs", 0}, {"kernel maps in KiB", 0}}

// sample holds a value for each of the gauges.
type sample [len(gauges)]float64

func (w *world) sample(ctx context.Context) (sample, error) {
	var status wire.Status
	if err := w.api.Get(ctx, "/v1/status", &status); err != nil {
		return sample{}, err
	}
	process := "/proc/" + strconv.Itoa(w.agent.Process.PID())
	descriptors, err := os.ReadDir(process + "/fd")
	if err != nil {
		return sample{}, err
	}
	about, err := os.ReadFile(process + "/status")
	if err != nil {
		return sample{}, err
	}
	// Anonymous memory leaves out the binary's pages and the maps, which are of a fixed size.
	var memory float64
	_, rest, _ := strings.Cut(string(about), "RssAnon:")
	if _, err := fmt.Sscan(rest, &memory); err != nil {
		return sample{}, fmt.Errorf("read the agent's memory: %w", err)
	}
	return sample{
		memory, float64(len(descriptors)), float64(status.Agent.Tunnels), float64(status.Agent.Buckets),
		float64(status.Learning.UEs), float64(status.Agent.MapBytes >> 10),
	}, nil
}

func printHeading() {
	fmt.Printf("%8s", "TIME")
	for _, gauge := range gauges {
		fmt.Print("  ", strings.ToUpper(gauge.name))
	}
	fmt.Println("  VOICE LOST")
}

func (s sample) print(elapsed time.Duration, voiceLost int) {
	fmt.Printf("%8s", elapsed.Round(time.Second))
	for index, gauge := range gauges {
		fmt.Printf("  %*.0f", len(gauge.name), s[index])
	}
	fmt.Printf("  %10d\n", voiceLost)
}

// levelling compares each gauge's mean over the last third of the samples with that over the middle third.
func levelling(samples []sample) (figures []figure.Figure) {
	third := len(samples) / 3
	middle, last := mean(samples[third:2*third]), mean(samples[len(samples)-third:])
	for index, gauge := range gauges {
		figures = append(figures, figure.Figure{
			Name:     fmt.Sprintf("%s, from %.0f to %.0f, %% growth", gauge.name, middle[index], last[index]),
			Measured: 100 * (last[index]/middle[index] - 1), Target: figure.AtMost(gauge.slack),
		})
	}
	return figures
}

func mean(samples []sample) (sum sample) {
	for index := range sum {
		for _, each := range samples {
			sum[index] += each[index]
		}
		sum[index] /= float64(len(samples))
	}
	return sum
}
