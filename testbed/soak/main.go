// Soak runs the firelane binary through attaches, handovers, emergencies and floods, and prints
// whether its memory, descriptors and map entries level off and its guarantees hold. It needs root.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/firelane-lte/firelane/testbed/internal/figure"
)

// samplesShown is how many lines of progress a run prints.
const samplesShown = 30

func main() {
	duration := flag.Duration("duration", 30*time.Minute, "how long to run")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := soak(ctx, *duration)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "soak:", err)
		os.Exit(1)
	}
}

func soak(ctx context.Context, duration time.Duration) (err error) {
	w := &world{}
	defer func() { err = errors.Join(err, w.close()) }()
	if err := w.open(ctx); err != nil {
		return err
	}
	var samples []sample
	printHeading()
	for start, shown := time.Now(), 0; time.Since(start) < duration || len(samples) < fewestSamples; {
		if err := w.round(ctx, len(samples)); err != nil {
			return fmt.Errorf("after %s: %w\n%s", time.Since(start).Round(time.Second), err, w.agent.Log())
		}
		latest, err := w.sample(ctx)
		if err != nil {
			return err
		}
		if samples = append(samples, latest); time.Since(start) >= time.Duration(shown)*duration/samplesShown {
			latest.print(time.Since(start), w.voice.lost)
			shown++
		}
	}
	figures := slices.Concat(levelling(samples), w.guarantees())
	figure.Print(os.Stdout, fmt.Sprintf("%s: %s, %d emergencies and floods; the generator stalled for %s",
		duration, w.crowd.summary(), len(samples), w.Meter.Stalled().Round(time.Millisecond)), figures)
	if slices.ContainsFunc(figures, figure.Figure.Missed) {
		return errors.New("a figure missed its target")
	}
	return nil
}
