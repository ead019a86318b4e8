package main

import (
	"cmp"
	"crypto/sha256"
	"os"
)

func reportPerPacket(r *run, s *section) error {
	var groups []barGroup
	s.table("Bearers", "One cache line, ns", "XDP, ns", "tc, ns", "XDP over the limit, ns", "eUPF, ns", "eUPF over our XDP")
	for _, size := range []struct {
		bearers int
		name    string
		most    float64
	}{{1 << 10, "1,024", 3.3}, {1 << 15, "32,768", 2.7}, {1 << 20, "1,048,576", 3}} {
		cost, err := r.measurePerPacket(size.bearers)
		if err != nil {
			return err
		}
		s.check("XDP over the one-cache-line program, "+size.name+" bearers", cost.XDP.over(cost.OneLine), atMost(size.most))
		s.check("tc over XDP, "+size.name+" bearers", cost.TC.over(cost.XDP), atMost(1.5))
		s.row(size.name, cost.OneLine, cost.XDP, cost.TC, cost.Dropping, cost.EUPF, cost.EUPF.over(cost.XDP))
		group := barGroup{size.name + " bearers", []bar{
			{"One cache line", cost.OneLine, referenceColour}, {"Firelane, XDP", cost.XDP, ourColour}, {"Firelane, tc", cost.TC, ourOtherColour},
		}}
		if cost.EUPF != nil {
			group.bars = append(group.bars, bar{"eUPF (also decapsulates)", cost.EUPF, peerColour})
		}
		groups = append(groups, group)
	}
	if r.eUPFObject == "" {
		s.say("No build of eUPF was given.")
	} else {
		object, err := os.ReadFile(r.eUPFObject)
		if err != nil {
			return err
		}
		sum := sha256.Sum256(object)
		s.say("eUPF also decapsulates each packet, which Firelane does not. Its build: %s (SHA-256 `%x…`).", cmp.Or(r.eUPFBuild, "not stated"), sum[:6])
	}
	return s.plot("per-packet.svg", "Nanoseconds per packet (less is better)", groups)
}

func reportCores(r *run, s *section) error {
	result, err := r.measureCores()
	s.check("Two CPUs over one, on different bearers", result.Speedup, atLeast(1.7))
	s.check("One bearer flooded from both CPUs, % of its limit", result.SharedLimit, between(98, 102))
	s.say("In the same rounds the tc program gains %s, with both CPUs sending to one site, and the one-cache-line program %s.\n"+
		"With `max_bearers` no larger than these few bearers, searches pass through slots that the other CPU writes, and XDP gains %s.",
		result.TCSpeedup, result.OneLineSpeedup, result.PackedSpeedup)
	return err
}

func reportPath(r *run, s *section) error {
	path, err := r.measurePath()
	if err != nil {
		return err
	}
	share := func(rate pathRate) series { return rate.With.over(rate.Without).times(100) }
	s.check("64-byte packets, % of the rate without Firelane", share(path.Rates[0]), atLeast(75))
	s.check("2,000 sites, % of the rate with one", path.ManySites.over(path.OneSite).times(100), atLeast(80))
	s.check("Until all 2,000 have their own queues, with 8 transmit queues, s", series{path.BuildingOnNIC.Seconds()}, atMost(10))
	s.table("Inner packets", "Without, Mpacket/s", "With, Mpacket/s", "%")
	var groups []barGroup
	for _, rate := range path.Rates {
		s.row(rate.Load, rate.Without, rate.With, share(rate))
		groups = append(groups, barGroup{rate.Load, []bar{{"Without Firelane", rate.Without, referenceColour}, {"With Firelane", rate.With, ourColour}}})
	}
	s.say("To 2,000 eNodeBs, one sender reaches %s Mpacket/s as one site, and %s as 2,000 sites, whose packets also pass the common lanes.\n"+
		"With one transmit queue, the last of those sites has its own queues after **%.0f s**.", path.OneSite, path.ManySites, path.Building.Seconds())
	s.say("A site of %s that the sender floods with 1,400-byte packets carries %s%% of its capacity.", fullSite, path.FullSite)
	s.say("Two senders to two sites reach %s Mpacket/s through one transmit queue, and %s through two.\n"+
		"The generator spent at most %.1f%% of any round outside the kernel.", path.OneQueue, path.TwoQueues, path.GeneratorShare)
	return s.plot("whole-path.svg", "Millions of packets a second, one CPU (more is better)", groups)
}
