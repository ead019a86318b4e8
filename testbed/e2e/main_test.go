// Package e2e tests the firelane binary from outside, through its command line, on real packets.
//
// By default the runs are short and the bounds leave room for a noisy machine. With -full they are
// long, the bounds are the targets themselves, and every figure is printed.
package e2e

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/figure"
	"github.com/firelane-lte/firelane/testbed/internal/guest"
)

var full = flag.Bool("full", false, "run at full length, hold every figure to its target, and print the figures")

const (
	// A trial is repeated if only timed figures missed, and the generator was kept from sending for this long.
	disturbance = 5 * time.Millisecond
	maxTrials   = 3
)

var exactly, atLeast, atMost, between = figure.Exactly, figure.AtLeast, figure.AtMost, figure.Between

// trial is one run of a scenario. What it sets up is cleaned up when it ends, ahead of the test.
type trial struct {
	*testing.T
	figures     []figure.Figure
	exactMissed bool
	cleanups    []func()
	stalled     time.Duration
	// overruns counts the packets that a veth or a socket had no room for. One stalled CPU can cause that,
	// whereas a queue that hogs the sender's socket does so in every trial.
	overruns uint64
	// emulatesLink says that the traffic crosses a link that stops when the machine does, and then loses packets itself.
	emulatesLink bool
}

func (t *trial) Cleanup(cleanup func()) { t.cleanups = append(t.cleanups, cleanup) }

// exact records a figure that no noise excuses.
func (t *trial) exact(name string, measured float64, target figure.Bound) {
	f := figure.Figure{Name: name, Measured: measured, Target: target}
	t.figures, t.exactMissed = append(t.figures, f), t.exactMissed || f.Missed()
}

// none records a count that must be 0.
func (t *trial) none(name string, count int) { t.exact(name, float64(count), exactly(0)) }

// timed records a figure that a busy machine can move, with the bound that such a machine keeps.
func (t *trial) timed(name string, measured float64, target, tolerated figure.Bound) {
	if !*full {
		target = tolerated
	}
	t.figures = append(t.figures, figure.Figure{Name: name, Measured: measured, Target: target})
}

// beside records a figure that has no target, such as a plain FIFO's.
func (t *trial) beside(name string, measured float64) {
	t.figures = append(t.figures, figure.Figure{Name: name, Measured: measured, Target: figure.Unbounded})
}

// spoilt reports whether the machine, and not Firelane, may be why the trial missed.
func (t *trial) spoilt() bool {
	if t.Failed() || !slices.ContainsFunc(t.figures, figure.Figure.Missed) {
		return false
	}
	return t.overruns > 0 || t.stalled >= disturbance && !t.exactMissed
}

// spoiltByHost reports whether the trial missed while the machine's host took a share of its CPUs away.
func (t *trial) spoiltByHost(stolen float64) bool {
	return !t.Failed() && slices.ContainsFunc(t.figures, figure.Figure.Missed) && stolen >= mostStolen && (!t.exactMissed || t.emulatesLink)
}

// light lets a test that needs little CPU share the machine with another, except at full length.
func light(t *testing.T) {
	if !*full {
		t.Parallel()
	}
}

func (t *trial) run(body func(*trial)) {
	defer func() {
		for _, cleanup := range slices.Backward(t.cleanups) {
			cleanup()
		}
	}()
	body(t)
}

// scenario runs body, and fails the test for each figure that is out of bounds.
func scenario(t *testing.T, body func(*trial)) {
	t.Helper()
	if guest.Inside() {
		t.Skip("an emulated machine is too slow to measure rates and delays")
	}
	scenarioOnAnyKernel(t, body)
}

// scenarioOnAnyKernel is for a scenario whose figures hold however slow the machine is.
func scenarioOnAnyKernel(t *testing.T, body func(*trial)) {
	t.Helper()
	lab.NeedKernel(t)
	for number, counted, again := 1, 0, true; again; number++ {
		current, began, ticks := &trial{T: t}, time.Now(), readCPUTicks()
		current.run(body)
		stolen := ticks.stolenSince()
		if again = current.spoiltByHost(stolen) && awaitHost(began); !again {
			counted++
			again = counted < maxTrials && current.spoilt()
		}
		about := fmt.Sprintf("trial %d, generator stalled for %s, %.0f%% of the CPUs stolen", number, current.stalled.Round(time.Millisecond), 100*stolen)
		if current.overruns > 0 {
			about += fmt.Sprintf(", %d packets overran a veth or a socket", current.overruns)
		}
		for _, f := range current.figures {
			if f.Missed() && again {
				t.Logf("%s: %s", about, f)
			} else if f.Missed() {
				t.Errorf("%s: %s", about, f)
			}
		}
		if len(current.figures) > 0 && (*full || testing.Verbose() && !again) {
			figure.Print(os.Stdout, fmt.Sprintf("%s (%s)", t.Name(), about), current.figures)
		}
	}
}
