package main

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"os/exec"

	"golang.org/x/perf/benchfmt"
)

// metrics holds what Go benchmarks reported, by benchmark and unit.
type metrics map[string]map[string]series

func (m metrics) add(name, unit string, values ...float64) {
	if m[name] == nil {
		m[name] = map[string]series{}
	}
	m[name][unit] = append(m[name][unit], values...)
}

// goBenchmark runs benchmarks that drive the real binary, and that stand beside the code which they measure.
func (r *run) goBenchmark(pkg, pattern string, args ...string) (metrics, error) {
	command := exec.Command(cmp.Or(os.Getenv("GO"), "go"), append([]string{"test", pkg, "-run", "^$", "-bench", pattern, "-benchtime", "1x", "-timeout", "20m"}, args...)...)
	command.Dir, command.Env = r.root, append(os.Environ(), "FIRELANE_REQUIRE_KERNEL=1")
	output, err := command.CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("%w\n%s", err, output)
	}
	found := metrics{}
	reader := benchfmt.NewReader(bytes.NewReader(output), pkg)
	for reader.Scan() {
		result, ok := reader.Result().(*benchfmt.Result)
		if !ok {
			continue
		}
		name := result.Name.Full()
		if _, parts := result.Name.Parts(); len(parts) > 0 && parts[len(parts)-1][0] == '-' {
			name = bytes.TrimSuffix(name, parts[len(parts)-1]) // the number of CPUs
		}
		for _, value := range result.Values {
			found.add(string(name), value.Unit, value.Value)
		}
	}
	return found, reader.Err()
}

// goBenchmarkRounds runs each benchmark once in a round. With -count, one would have all its rounds before the next.
func (r *run) goBenchmarkRounds(rounds int, pkg, pattern string) (metrics, error) {
	all := metrics{}
	for range rounds {
		found, err := r.goBenchmark(pkg, pattern)
		if err != nil {
			return nil, err
		}
		for name, units := range found {
			for unit, values := range units {
				all.add(name, unit, values...)
			}
		}
	}
	return all, nil
}
