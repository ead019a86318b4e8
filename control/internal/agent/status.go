package agent

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// warnFor is how long a warning about a site's traffic outlasts the last such packet.
const warnFor = time.Minute

// Sites returns every site with its guarantees and its lanes' counters.
func (a *Agent) Sites() ([]wire.Site, error) {
	readings, err := a.meter.read(a.plane)
	if err != nil {
		return nil, err
	}
	a.mu.Lock()
	list := a.sites.list
	rows := make([]wire.Site, len(list))
	for index, each := range list {
		row, share, used := &rows[index], each.ledger.Share(), each.ledger.Used()
		for direction, described := range [...]*wire.SiteDirection{qos.Uplink: &row.Uplink, qos.Downlink: &row.Downlink} {
			if described.Capacity = each.Capacity(qos.Direction(direction)); described.Capacity != 0 {
				described.Guaranteeable = share[direction]
			}
			described.Guaranteed = used[direction]
		}
		row.Guaranteed, row.Waiting = each.ledger.Counts()
		row.Bearers, row.Leaving = a.table.bearersAt[each.ID], a.config.Role.Leaving().String()
	}
	a.mu.Unlock()
	for index, each := range list {
		describeSite(&rows[index], each, readings[each.ID])
	}
	return rows, nil
}

func describeSite(row *wire.Site, s *site, read reading) {
	row.Name, row.Source, row.Parent, row.Sense, row.Addresses = s.Name, "config", s.Parent, s.Sense, []string{}
	if s.RTT != 0 {
		row.RTT = s.RTT.String()
	}
	if s.overridden() {
		row.Source = "set"
	}
	for _, prefix := range s.Addresses {
		if prefix.IsSingleIP() {
			row.Addresses = append(row.Addresses, prefix.Addr().String())
		} else {
			row.Addresses = append(row.Addresses, prefix.String())
		}
	}
	row.UnknownPackets, row.ESPPackets, row.ArrivingDropped = read.Unknown, read.ESP, read.ArrivingDropped
	for lane := qos.LaneSignalling; lane.Valid(); lane++ {
		counted := read.Lanes[lane.Index()]
		row.Lanes = append(row.Lanes, wire.SiteLane{
			Lane: lane, Name: lane.String(), Load: read.load[lane.Index()],
			Packets: counted.Packets, Bytes: counted.Bytes, Dropped: counted.Dropped, Backlog: counted.Backlog,
		})
	}
}

// Status returns the agent's part of a process's status: Agent, and its own components and warnings.
func (a *Agent) Status() wire.Status {
	kernel, err := a.plane.Status()
	a.mu.Lock()
	summary := &wire.AgentStatus{
		Mode: a.config.Mode, Role: a.config.Role, Sites: len(a.sites.list), Bearers: a.table.bearers, MaxBearers: a.config.MaxBearers,
		Dropped: kernel.Dropped, Passed: kernel.Passed,
		Tunnels: kernel.Tunnels, Buckets: kernel.Buckets, FlowSets: kernel.FlowSets, MapBytes: kernel.MapBytes,
	}
	sites, warnings := a.sites, append(a.tableWarnings(), kernel.Warnings...)
	a.mu.Unlock()

	agent := wire.Component{Name: "agent", Ready: true, Detail: fmt.Sprintf("enforcing, in the %s role", summary.Role)}
	if summary.Mode == "observe" {
		agent.Detail = fmt.Sprintf("observing, in the %s role: nothing is dropped, queued or marked", summary.Role)
	}
	if err != nil {
		agent.Ready, agent.Detail = false, err.Error()
	}
	status := wire.Status{Agent: summary, Components: []wire.Component{agent}, Warnings: append(warnings, a.trafficWarnings(sites)...)}
	for _, link := range kernel.Interfaces {
		summary.Interfaces = append(summary.Interfaces, wire.InterfaceStatus(link))
		status.Components = append(status.Components, describeInterface(link))
		if link.Attached && link.Ingress != "xdp" && a.wantsXDP() {
			status.Warnings = append(status.Warnings, fmt.Sprintf("%s falls back from XDP to tc, which is slower: %s", link.Name, link.Note))
		}
	}
	if fault := a.store.Fault(); fault != nil {
		status.Warnings = append(status.Warnings, fmt.Sprintf("the store cannot be written, so a restart would lose the latest changes: %v", fault))
	}
	return status
}

func (a *Agent) wantsXDP() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.config.XDP
}

func describeInterface(link dataplane.InterfaceStatus) wire.Component {
	component := wire.Component{Name: "interface " + link.Name, Ready: link.Attached, Detail: link.Note}
	if link.Attached {
		component.Detail = fmt.Sprintf("attached; %s for what arrives, tc for what leaves", link.Ingress)
	}
	return component
}

func (a *Agent) tableWarnings() (warnings []string) {
	if len(a.sites.list) == 0 {
		warnings = append(warnings, "no site is configured: limits and marks apply, but there are no lanes")
	}
	if a.table.bearers >= a.config.MaxBearers {
		warnings = append(warnings, fmt.Sprintf("max_bearers (%d) is reached: further bearers pass as best effort", a.config.MaxBearers))
	}
	if len(a.unapplied) > 0 {
		warnings = append(warnings, fmt.Sprintf("the kernel has refused the last change to %d UEs: %v", len(a.unapplied), a.applyFault))
	}
	return warnings
}

func (a *Agent) trafficWarnings(sites *siteSet) (warnings []string) {
	readings, err := a.meter.read(a.plane)
	if err != nil {
		return []string{fmt.Sprintf("the sites' counters cannot be read: %v", err)}
	}
	var hidden, unknown []string
	for _, each := range sites.list {
		if time.Since(readings[each.ID].espAt) < warnFor {
			hidden = append(hidden, strconv.Quote(each.Name))
		}
		if time.Since(readings[each.ID].unknownAt) < warnFor {
			unknown = append(unknown, strconv.Quote(each.Name))
		}
	}
	if len(hidden) > 0 {
		warnings = append(warnings, fmt.Sprintf("traffic of %s is ESP: IPsec hides its tunnels, so it is all best effort; "+
			"run Firelane on an interface that carries them in clear", someSites(hidden)))
	}
	if len(unknown) > 0 {
		warnings = append(warnings, fmt.Sprintf("GTP-U traffic of %s matches no bearer and passes as best effort; "+
			"check learn, or load the bearers", someSites(unknown)))
	}
	return warnings
}

func someSites(names []string) string {
	const shown = 5
	switch {
	case len(names) == 1:
		return "site " + names[0]
	case len(names) <= shown:
		return "sites " + strings.Join(names, ", ")
	}
	return fmt.Sprintf("sites %s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}
