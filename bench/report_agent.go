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
		if found[string(name)] == nil {
			found[string(name)] = map[string]series{}
		}
		for _, value := range result.Values {
			found[string(name)][value.Unit] = append(found[string(name)][value.Unit], value.Value)
		}
	}
	return found, reader.Err()
}

func reportOpen5GS(r *run, s *section) error {
	found, err := r.goBenchmark("./testbed/open5gs", "Throughput")
	result := found["Throughput"]
	if result == nil {
		s.say("Open5GS was not installed.")
		return err
	}
	s.table("Direction", "Alone, Mbit/s", "With Firelane, Mbit/s")
	for _, direction := range []string{"uplink", "downlink"} {
		// These five have the reported quartiles as their own.
		quartiles := func(unit string) series {
			low, median, high := result[direction+"-"+unit+"-q1"][0], result[direction+"-"+unit+"-q2"][0], result[direction+"-"+unit+"-q3"][0]
			return series{low, low, median, high, high}
		}
		s.check("Open5GS's "+direction+" with Firelane, % of its own", quartiles("share"), atLeast(95))
		s.row(direction, quartiles("alone"), quartiles("enforced"))
	}
	return err
}

func reportScale(r *run, s *section) error {
	found, err := r.goBenchmark("./cmd/firelane", "Scale/bearers/sites/qci=9", "-count", "3")
	if err != nil {
		return err
	}
	sizes := []struct{ bearers, sites, name string }{
		{"100,000", "200", "Scale/bearers=100000/sites=200/qci=9"},
		{"1,000,000", "200", "Scale/bearers=1000000/sites=200/qci=9"},
		{"100,000", "2,000", "Scale/bearers=100000/sites=2000/qci=9"},
	}
	s.table("Bearers", "Sites", "First start, s", "Load, s", "Restart, s", "One change, ms", "Peak memory, MiB", "Of which maps, MiB")
	for _, size := range sizes {
		m := found[size.name]
		s.row(size.bearers, size.sites, m["start-s"], m["load-s"], m["restart-s"], m["change-ms"], m["peak-rss-MiB"], m["maps-MiB"])
	}
	tenth, million, manySites := found[sizes[0].name], found[sizes[1].name], found[sizes[2].name]
	s.check("Loading a million bearers, s", million["load-s"], atMost(30))
	s.check("Their peak memory, agent and maps, MiB", million["peak-rss-MiB"], atMost(1024))
	s.check("A restart with them, s", million["restart-s"], atMost(10))
	s.check("Until 2,000 sites are enforced, s", manySites["start-s"], atMost(10))
	s.check("Ten times the bearers: times the load", million["load-s"].over(tenth["load-s"]), atMost(12))
	s.check("Ten times the bearers: times the memory", million["peak-rss-MiB"].over(tenth["peak-rss-MiB"]), atMost(12))
	s.check("Ten times the bearers: times one change", million["change-ms"].over(tenth["change-ms"]), atMost(1.5))
	s.check("Ten times the sites: times the start", manySites["start-s"].over(tenth["start-s"]), atMost(12))
	s.check("Ten times the sites: times the memory", manySites["peak-rss-MiB"].over(tenth["peak-rss-MiB"]), atMost(12))
	return nil
}

func reportSignalling(r *run, s *section) error {
	const pkg = "./control/internal/signalling/live"
	delay, err := r.goBenchmark(pkg, "AcceptToEnforcement", "-benchtime", "3000x")
	if err != nil {
		return err
	}
	// The sender ends a little behind its pace, so it is set a little above the target.
	rate, err := r.goBenchmark(pkg, "Rate", "-signalling.rate", "20100")
	s.check("From the accepting message to a marked packet, p99, ms", delay["AcceptToEnforcement"]["p99-ms"], atMost(5))
	s.check("Messages a second, for a minute", rate["Rate"]["messages/s"], atLeast(20_000))
	s.check("Messages missed", rate["Rate"]["missed"], atMost(0))
	return err
}

func reportEngine(r *run, s *section) error {
	found, err := r.goBenchmark("./control/internal/engine/system", "Engine", "-benchtime", "3s")
	s.check("An emergency, from the API call to the kernel, p99, ms", found["Engine/Emergency"]["p99-ms"], atMost(50))
	s.check("1,000 users assigned to an incident, the slowest, ms", found["Engine/AssignThousand"]["max-ms"], atMost(1000))
	return err
}

func reportPCRF(r *run, s *section) error {
	found, err := r.goBenchmark("./control/internal/pcrf", "SessionStarts")
	// The last answer comes a little after the last start was due.
	s.check("Session starts a second, of 2,000 offered", found["SessionStarts"]["starts/s"], atLeast(1995))
	s.check("From when a start was due to its answer, p99, ms", found["SessionStarts"]["p99-ms"], atMost(50))
	return err
}
