package main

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

func reportSignalling(r *run, s *section) error {
	const pkg = "./control/internal/learn/live"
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
	const pkg = "./control/internal/engine/system"
	found, err := r.goBenchmark(pkg, "Engine", "-benchtime", "3s")
	s.check("An emergency, from the API call to the kernel, p99, ms", found["Engine/Emergency"]["p99-ms"], atMost(50))
	s.check("1,000 users assigned to an incident, the slowest, ms", found["Engine/AssignThousand"]["max-ms"], atMost(1000))
	if err != nil {
		return err
	}
	found, err = r.goBenchmark(pkg, "BulkWork")
	s.table("Emergencies while this changes every user", "Median, ms", "Slowest, ms")
	for _, work := range [][2]string{{"Import", "A roster's import"}, {"Template", "An edit of their template"}, {"Policy", "A new policy"}} {
		s.row(work[1], found["BulkWork/"+work[0]]["p50-ms"], found["BulkWork/"+work[0]]["max-ms"])
	}
	return err
}

func reportPCRF(r *run, s *section) error {
	found, err := r.goBenchmark("./control/internal/pcrf", "SessionStarts")
	// The last answer comes a little after the last start was due.
	s.check("Session starts a second, of 2,000 offered", found["SessionStarts"]["starts/s"], atLeast(1995))
	s.check("From when a start was due to its answer, p99, ms", found["SessionStarts"]["p99-ms"], atMost(50))
	return err
}
