package agent

import (
	"cmp"
	"fmt"

	"github.com/firelane-lte/firelane/control/internal/health"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/internal/wire"
)

// Status returns the agent's part of a process's status: Agent, and its own components and warnings.
func (a *Agent) Status() wire.Status {
	kernel, err := a.plane.Status()
	a.mu.Lock()
	summary := &wire.AgentStatus{
		Mode: a.config.Mode, Role: a.config.Role, Sites: len(a.sites.list), Bearers: a.table.bearers, MaxBearers: a.config.MaxBearers,
		Dropped: kernel.Dropped, Passed: kernel.Passed,
		Tunnels: kernel.Tunnels, Buckets: kernel.Buckets, FlowSets: kernel.FlowSets, MapBytes: kernel.MapBytes,
	}
	warnings := append(a.tableWarnings(), kernel.Warnings...)
	a.mu.Unlock()

	agent := wire.Component{Name: "agent", Ready: true, Detail: fmt.Sprintf("enforcing, in the %s role", summary.Role)}
	if summary.Mode == "observe" {
		agent.Detail = fmt.Sprintf("observing, in the %s role: nothing is dropped, queued or marked", summary.Role)
	}
	if err != nil {
		agent.Ready, agent.Detail = false, err.Error()
	}
	if sites, err := a.reportSites(kernel.Interfaces); err != nil {
		warnings = append(warnings, fmt.Sprintf("the sites' counters cannot be read: %v", err))
	} else {
		summary.SiteStates, summary.SiteHealth = health.Summarise(sites.facts, sites.healths)
		warnings = append(warnings, health.Warnings(sites.facts, sites.healths)...)
	}
	status := wire.Status{Agent: summary, Components: []wire.Component{agent}, Warnings: warnings}
	for _, link := range kernel.Interfaces {
		summary.Interfaces = append(summary.Interfaces, wire.InterfaceStatus(link))
		status.Components = append(status.Components, describeInterface(link))
		if link.Attached && link.Ingress != "xdp" && a.wantsXDP() {
			status.Warnings = append(status.Warnings, fmt.Sprintf("%s falls back from XDP to tc, which is slower: %s", link.Name, link.Note))
		}
	}
	if fault := cmp.Or(a.store.Fault(), a.capacities.StoreFault()); fault != nil {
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
