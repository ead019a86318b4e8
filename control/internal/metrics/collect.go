package metrics

import (
	"context"
	"math"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// collect reads totals only. It never walks the bearers, so their number costs it nothing.
func (s *service) collect(out chan<- prometheus.Metric) {
	to, status := scrape{out, map[string]*prometheus.Desc{}}, s.status()
	to.add(buildInfo, 1, status.Version)
	to.addFlag(ready, status.Ready)
	to.add(warnings, float64(len(status.Warnings)))
	for _, component := range status.Components {
		to.addFlag(componentReady, component.Ready, component.Name)
	}
	var disk unix.Statfs_t
	if unix.Statfs(s.StateDir, &disk) == nil {
		to.add(stateFree, float64(disk.Bavail)*float64(disk.Bsize))
	}
	if status.Agent != nil {
		to.addAgent(status.Agent)
		sites, _ := s.Agent.Sites() // a failure is among the status's warnings
		for index := range sites {
			to.addSite(&sites[index])
		}
	}
	if learning := status.Learning; learning != nil {
		to.add(learnedUEs, float64(learning.UEs))
		to.add(missed, float64(learning.Missed))
		to.addCounts(messages, learning.Messages)
		to.addCounts(anomalies, learning.Events)
	}
	if s.Engine != nil {
		to.addEngine(s.Engine)
	}
}

func (s scrape) addAgent(status *wire.AgentStatus) {
	s.addFlag(observing, status.Mode == wire.ModeObserve)
	for _, link := range status.Interfaces {
		s.addFlag(usesXDP, link.Ingress == "xdp", link.Name)
	}
	s.add(bearers, float64(status.Bearers))
	s.add(maxBearers, float64(status.MaxBearers))
	s.add(mapEntries, float64(status.Tunnels), "tunnels")
	s.add(mapEntries, float64(status.Buckets), "buckets")
	s.add(mapEntries, float64(status.FlowSets), "flow_sets")
	s.add(mapBytes, float64(status.MapBytes))
	s.addCounts(dropped, status.Dropped)
	s.addCounts(untreated, status.Passed)
}

func (s scrape) addSite(site *wire.Site) {
	for direction, link := range [...]wire.SiteDirection{qos.Uplink: site.Uplink, qos.Downlink: site.Downlink} {
		name := qos.Direction(direction).String()
		s.add(siteGuaranteed, float64(link.Guaranteed)/8, site.Name, name)
		if link.Capacity != 0 {
			s.add(siteCapacity, float64(link.Capacity)/8, site.Name, name)
			s.add(sitePresent, float64(link.Present)/8, site.Name, name)
			s.add(siteGuaranteeable, float64(link.Guaranteeable)/8, site.Name, name)
		}
	}
	s.add(siteBearers, float64(site.Bearers), site.Name)
	s.add(siteWaiting, float64(site.Waiting), site.Name)
	s.add(siteUnknown, float64(site.UnknownPackets), site.Name)
	s.add(siteArriving, float64(site.ArrivingLoad)/8, site.Name)
	if site.Parent != "" {
		s.add(siteParent, 1, site.Name, site.Parent)
	}
	s.addHealth(site.Name, site.Health)
	for _, lane := range site.Lanes {
		// Most sites use few of their lanes. The urgent ones are always there, so that an alert sees their first drop.
		if lane.Lane <= qos.LaneEmergency || lane.Packets+lane.Dropped > 0 {
			s.add(laneDropped, float64(lane.Dropped), site.Name, lane.Name)
		}
		if lane.Packets+lane.Dropped > 0 {
			s.add(laneBytes, float64(lane.Bytes), site.Name, lane.Name)
			s.add(lanePackets, float64(lane.Packets), site.Name, lane.Name)
			s.add(laneMarked, float64(lane.Marked), site.Name, lane.Name)
			s.add(laneBacklog, float64(lane.Backlog), site.Name, lane.Name)
		}
	}
}

func (s scrape) addHealth(site string, health *wire.SiteHealth) {
	s.add(siteHealth, 1, site, health.State, health.Source)
	for _, reason := range health.Reasons {
		s.add(siteDegraded, 1, site, reason.Code)
	}
	if health.Probe == nil {
		return
	}
	s.add(probeLoss, health.Probe.Loss, site)
	base, queue := health.Probe.BaseDelayMS/1000, health.Probe.QueueDelayMS/1000
	if base == 0 { // the target has not answered, and a delay of 0 would look good
		base, queue = math.NaN(), math.NaN()
	}
	s.add(probeBaseDelay, base, site)
	s.add(probeQueueDelay, queue, site)
}

func (s scrape) addEngine(e *engine.Engine) {
	states := map[string]uint64{"current": 0, "behind": 0, "away": 0}
	for _, agent := range e.Agents() {
		switch {
		case !agent.Connected:
			states["away"]++
		case !agent.Current:
			states["behind"]++
		default:
			states["current"]++
		}
	}
	s.addCounts(agents, states)

	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	counts := map[string]uint64{}
	// An engine without its store has no counts, and component_ready says so.
	if latest, err := engine.Read(ctx, e, func(current *state.State) (uint64, error) {
		for _, kind := range model.Kinds {
			counts[string(kind)] = uint64(current.Records.Count(kind))
		}
		return current.Revision, nil
	}); err == nil {
		s.add(revision, float64(latest))
		s.addCounts(records, counts)
	}
}
