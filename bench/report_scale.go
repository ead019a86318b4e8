package main

import (
	"cmp"
	"slices"
)

func reportScale(r *run, s *section) error {
	const pkg, rounds = "./cmd/firelane", 3
	plain, err := r.goBenchmarkRounds(rounds, pkg, "Scale/bearers/sites/qci=9")
	if err != nil {
		return err
	}
	guaranteed, err := r.goBenchmark(pkg, "Scale/bearers/sites/qci=2")
	if err != nil {
		return err
	}
	signalled, err := r.goBenchmark("./control/internal/agent", "Learned")
	if err != nil {
		return err
	}
	var (
		tenth     = plain["Scale/bearers=100000/sites=200/qci=9"]
		million   = plain["Scale/bearers=1000000/sites=200/qci=9"]
		manySites = plain["Scale/bearers=100000/sites=2000/qci=9"]
		gbr       = guaranteed["Scale/bearers=1000000/sites=200/qci=2"]
		learned   = signalled["Learned"]
	)
	s.table("Bearers", "Sites", "First start, s", "Load, s", "Restart, s", "One change, ms", "Peak memory, MiB", "Of which maps, MiB")
	row := func(bearers, sites string, m map[string]series) {
		s.row(bearers, sites, m["start-s"], m["load-s"], m["restart-s"], m["change-ms"], m["peak-rss-MiB"], m["maps-MiB"])
	}
	row("100,000", "200", tenth)
	row("100,000", "2,000", manySites)
	row("1,000,000", "200", million)
	row("1,000,000 GBR", "200", gbr)
	s.row("1,000,000 learned", "200", "", "", learned["restart-s"], "", learned["peak-rss-MiB"], "")

	s.check("Loading a million bearers, of the slowest kind, s", worst(million["load-s"], gbr["load-s"]), atMost(30))
	s.check("A million's peak memory, agent and maps, of the largest kind, MiB", worst(million["peak-rss-MiB"], gbr["peak-rss-MiB"], learned["peak-rss-MiB"]), atMost(1024))
	s.check("A restart with a million, of the slowest kind, s", worst(million["restart-s"], gbr["restart-s"], learned["restart-s"]), atMost(10))
	s.check("Until 2,000 sites are enforced, s", manySites["start-s"], atMost(10))
	s.check("Ten times the bearers: times the load", million["load-s"].over(tenth["load-s"]), atMost(12))
	s.check("Ten times the bearers: times the memory", million["peak-rss-MiB"].over(tenth["peak-rss-MiB"]), atMost(12))
	s.check("Ten times the bearers: times one change", million["change-ms"].over(tenth["change-ms"]), atMost(1.5))
	s.check("Ten times the sites: times until they are enforced", manySites["start-s"].over(tenth["start-s"]), atMost(12))
	s.check("Ten times the sites: times the agent's memory", manySites["peak-rss-MiB"].over(tenth["peak-rss-MiB"]), atMost(12))
	return nil
}

// worst returns the series with the highest median, or none if any was not measured.
func worst(kinds ...series) series {
	if slices.ContainsFunc(kinds, func(s series) bool { return len(s) == 0 }) {
		return nil
	}
	return slices.MaxFunc(kinds, func(a, b series) int { return cmp.Compare(a.median(), b.median()) })
}
