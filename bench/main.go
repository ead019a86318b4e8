// Bench measures Firelane against its speed targets, and writes the tables and plots of docs/performance.md.
// Run it with `sudo make bench`.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/internal/lab"
)

// run is one run of the benchmark.
type run struct {
	harness harnessObjects
	rounds  int
	// scale shortens each round, for a test of the benchmark itself.
	scale                 float64
	eUPFObject, eUPFBuild string
	root                  string
	cleanUps              []func()
}

func (r *run) scaled(n int) int { return int(float64(n) * r.scale) }

func (r *run) onEnd(cleanUp func()) { r.cleanUps = append(r.cleanUps, cleanUp) }

// end frees what one measurement set up.
func (r *run) end() {
	for _, cleanUp := range slices.Backward(r.cleanUps) {
		cleanUp()
	}
	r.cleanUps = nil
}

// part fills the block of the report that has its name.
type part struct {
	name    string
	measure func(*run, *section) error
}

var parts = []part{
	{"packets", reportPerPacket}, {"cores", reportCores}, {"path", reportPath}, {"open5gs", reportOpen5GS},
	{"scale", reportScale}, {"signalling", reportSignalling}, {"engine", reportEngine}, {"pcrf", reportPCRF},
}

func main() {
	r := &run{scale: 1}
	only := flag.String("only", "", "the parts to run, with commas between them; all by default")
	flag.IntVar(&r.rounds, "rounds", 9, "rounds of each comparison")
	flag.StringVar(&r.eUPFObject, "eupf", "", "eUPF's XDP object, to compare with")
	flag.StringVar(&r.eUPFBuild, "eupf-build", "", "what that object was built from, for the report")
	flag.Parse()
	if err := r.all(*only); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func chooseParts(only string) ([]part, error) {
	if only == "" {
		return parts, nil
	}
	var chosen []part
	for name := range strings.SplitSeq(only, ",") {
		at := slices.IndexFunc(parts, func(p part) bool { return p.name == name })
		if at < 0 {
			var names []string
			for _, p := range parts {
				names = append(names, p.name)
			}
			return nil, fmt.Errorf("there is no part %q: choose from %s", name, strings.Join(names, ", "))
		}
		chosen = append(chosen, parts[at])
	}
	return chosen, nil
}

func (r *run) all(only string) error {
	chosen, err := chooseParts(only)
	if err != nil {
		return err
	}
	if r.rounds < 1 {
		return errors.New("it takes at least one round")
	}
	if os.Geteuid() != 0 {
		return errors.New("it loads programs into the kernel: run sudo make bench")
	}
	if r.root, err = lab.Root(); err != nil {
		return err
	}
	if err := loadHarnessObjects(&r.harness, nil); err != nil {
		return err
	}
	defer r.harness.Close()
	page, start, missed := filepath.Join(r.root, "docs", "performance.md"), time.Now(), 0
	if err := replaceBlock(page, "machine", describeMachine()); err != nil {
		return err
	}
	for _, p := range chosen {
		fmt.Printf("== %s (at %s)\n", p.name, time.Since(start).Round(time.Second))
		s := &section{images: filepath.Join(r.root, "docs", "images")}
		if err := p.measure(r, s); err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
		fmt.Println(s.String())
		if err := replaceBlock(page, p.name, s.String()); err != nil {
			return err
		}
		missed += s.missed
	}
	fmt.Printf("Wrote docs/performance.md in %s.\n", time.Since(start).Round(time.Second))
	if missed > 0 {
		return fmt.Errorf("targets missed: %d", missed)
	}
	return nil
}
