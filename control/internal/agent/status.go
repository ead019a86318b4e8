package agent

import (
	"cmp"
	"fmt"

	"github.com/firelane-lte/firelane/control/internal/capacity"
	"github.com/firelane-lte/firelane/control/internal/health"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/internal/wire"
)

// reporter tells how the agent and its sites are doing. It changes nothing.
type reporter struct {
	*settings
	table      *sessions.Table
	store      *sessions.Store
	kernel     *kernel
	capacities *capacity.Tracker
	meter      health.Meter
}

// Status returns the agent's part of a process's status: Agent, and its own components and warnings.
func (r *reporter) Status() wire.Status {
	kernel, err := r.kernel.Status()
	r.table.Lock()
	summary := &wire.AgentStatus{
		Mode: r.config.Mode, Role: r.config.Role, Sites: len(r.sites.list), Bearers: r.table.Flows(), MaxBearers: r.config.MaxBearers,
		Dropped: kernel.Dropped, Passed: kernel.Passed,
		Tunnels: kernel.Tunnels, Buckets: kernel.Buckets, FlowSets: kernel.FlowSets, MapBytes: kernel.MapBytes,
	}
	warnings := append(r.tableWarnings(), kernel.Warnings...)
	r.table.Unlock()

	agent := wire.Component{Name: "agent", Ready: true, Detail: fmt.Sprintf("enforcing, in the %s role", summary.Role)}
	if summary.Mode == "observe" {
		agent.Detail = fmt.Sprintf("observing, in the %s role: nothing is dropped, queued or marked", summary.Role)
	}
	if err != nil {
		agent.Ready, agent.Detail = false, err.Error()
	}
	if sites, err := r.reportSites(kernel.Interfaces); err != nil {
		warnings = append(warnings, fmt.Sprintf("the sites' counters cannot be read: %v", err))
	} else {
		summary.SiteStates, summary.SiteHealth = health.Summarise(sites.facts, sites.healths)
		warnings = append(warnings, health.Warnings(sites.facts, sites.healths)...)
	}
	status := wire.Status{Agent: summary, Components: []wire.Component{agent}, Warnings: warnings}
	for _, link := range kernel.Interfaces {
		summary.Interfaces = append(summary.Interfaces, wire.InterfaceStatus(link))
		status.Components = append(status.Components, describeInterface(link))
		if link.Attached && link.Ingress != "xdp" && r.wantsXDP() {
			status.Warnings = append(status.Warnings, fmt.Sprintf("%s falls back from XDP to tc, which is slower: %s", link.Name, link.Note))
		}
	}
	if fault := cmp.Or(r.store.Fault(), r.capacities.StoreFault()); fault != nil {
		status.Warnings = append(status.Warnings, fmt.Sprintf("the store cannot be written, so a restart would lose the latest changes: %v", fault))
	}
	return status
}

func (r *reporter) wantsXDP() bool {
	r.table.Lock()
	defer r.table.Unlock()
	return r.config.XDP
}

func describeInterface(link dataplane.InterfaceStatus) wire.Component {
	component := wire.Component{Name: "interface " + link.Name, Ready: link.Attached, Detail: link.Note}
	if link.Attached {
		component.Detail = fmt.Sprintf("attached; %s for what arrives, tc for what leaves", link.Ingress)
	}
	return component
}

func (r *reporter) tableWarnings() (warnings []string) {
	if len(r.sites.list) == 0 {
		warnings = append(warnings, "no site is configured: limits and marks apply, but there are no lanes")
	}
	if r.table.Flows() >= r.config.MaxBearers {
		warnings = append(warnings, fmt.Sprintf("max_bearers (%d) is reached: further bearers pass as best effort", r.config.MaxBearers))
	}
	if len(r.kernel.refused) > 0 {
		warnings = append(warnings, fmt.Sprintf("the kernel has refused the last change to %d UEs: %v", len(r.kernel.refused), r.kernel.fault))
	}
	return warnings
}
