package agent

import (
	"context"
	"time"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/control/internal/capacity"
	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/control/internal/health"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// siteReport is all that is known of the sites at one time. Its lists are in one order.
type siteReport struct {
	sites    []*site
	admitted []admitted
	facts    []health.Site
	healths  []wire.SiteHealth
}

// admitted is a copy of a site's admission.
type admitted struct {
	share, used                  admission.Rates
	bearers, guaranteed, waiting int
}

// Sites returns every site with its health, its guarantees and its lanes' counters.
func (r *reporter) Sites() ([]wire.Site, error) {
	kernel, err := r.kernel.Status()
	if err != nil {
		return nil, err
	}
	report, err := r.reportSites(kernel.Interfaces)
	if err != nil {
		return nil, err
	}
	rows := make([]wire.Site, len(report.sites))
	for index := range rows {
		rows[index] = report.row(index)
	}
	return rows, nil
}

func (r *reporter) reportSites(interfaces []dataplane.InterfaceStatus) (*siteReport, error) {
	traffic, err := r.meter.Read(r.sampleSites)
	if err != nil {
		return nil, err
	}
	r.table.Lock()
	list, host := r.sites.list, health.Host{Leaving: r.leaving, Observe: r.config.Observe()}
	report := &siteReport{sites: list, admitted: make([]admitted, len(list)), facts: make([]health.Site, len(list))}
	for index, each := range list {
		guaranteed, waiting := each.ledger.Counts()
		report.admitted[index] = admitted{each.ledger.Share(), each.ledger.Used(), r.table.FlowsAt(each.ID), guaranteed, waiting}
	}
	r.table.Unlock()
	for _, link := range interfaces {
		if !link.Attached {
			host.Detached = append(host.Detached, link.Name)
		}
	}
	for index, each := range list {
		state, known := r.capacities.State(each.ID)
		if !known { // the site is being removed
			state = capacity.State{Link: each.link, Present: each.link.Configured, Source: [2]capacity.Source{capacity.Assumed, capacity.Assumed}}
		}
		report.facts[index] = health.Site{
			State: state, Traffic: traffic[each.ID], Waiting: report.admitted[index].waiting,
			Empty: len(each.Addresses) == 0 && !each.isParent, FarEndQueues: each.FarEndQueues,
		}
	}
	report.healths = health.Assess(host, report.facts)
	return report, nil
}

func (r *reporter) sampleSites() (map[dataplane.SiteID]health.Sample, time.Time, error) {
	totals, err := r.kernel.SiteCounters()
	now, samples := time.Now(), make(map[dataplane.SiteID]health.Sample, len(totals))
	for id, total := range totals {
		state, _ := r.capacities.State(id)
		samples[id] = health.Sample{SiteCounters: total, Name: state.Name, Parent: state.Parent, ArrivingCapacity: state.Present[1-r.leaving]}
	}
	return samples, now, err
}

// keepMeter reads every second, or less often where so many sites would take more than 2% of a core.
func (r *reporter) keepMeter(ctx context.Context) {
	for more := true; more; {
		start := time.Now()
		_, _ = r.meter.Read(r.sampleSites) // whoever asks for the figures gets the error
		more = clock.Pause(ctx, max(time.Second, 50*time.Since(start)))
	}
}

func (r *siteReport) row(index int) wire.Site {
	s, admitted, facts := r.sites[index], &r.admitted[index], &r.facts[index]
	traffic := &facts.Traffic
	row := wire.Site{
		Name: s.Name, Addresses: make([]string, len(s.Addresses)), Parent: s.Parent, Sense: s.Sense, Source: "config",
		Health: &r.healths[index], Leaving: r.healths[index].Direction, ArrivingLoad: traffic.Arriving,
		Bearers: admitted.bearers, Guaranteed: admitted.guaranteed, Waiting: admitted.waiting,
		UnknownPackets: traffic.Unknown, ESPPackets: traffic.ESP, ArrivingDropped: traffic.ArrivingDropped,
	}
	if s.overridden() {
		row.Source = "set"
	}
	if s.RTT != 0 {
		row.RTT = s.RTT.String()
	}
	if facts.Report.Rates != (capacity.Rates{}) {
		row.Reported = new(describeReport(facts.InForce()))
	}
	for at, prefix := range s.Addresses {
		if row.Addresses[at] = prefix.String(); prefix.IsSingleIP() {
			row.Addresses[at] = prefix.Addr().String()
		}
	}
	for direction, described := range [...]*wire.SiteDirection{qos.Uplink: &row.Uplink, qos.Downlink: &row.Downlink} {
		if described.Capacity = s.Capacity(qos.Direction(direction)); described.Capacity != 0 {
			described.Present, described.Source = facts.Present[direction], string(facts.Source[direction])
			described.Minimum, described.Guaranteeable = facts.Minimum[direction], admitted.share[direction]
		}
		described.Guaranteed = admitted.used[direction]
	}
	for lane := qos.LaneSignalling; lane.Valid(); lane++ {
		counted := traffic.Lanes[lane.Index()]
		row.Lanes = append(row.Lanes, wire.SiteLane{
			Lane: lane, Name: lane.String(), Load: traffic.Load[lane.Index()],
			Packets: counted.Packets, Bytes: counted.Bytes, Dropped: counted.Dropped, Marked: counted.Marked, Backlog: counted.Backlog,
		})
	}
	return row
}
