package engine

import (
	"context"
	"slices"
	"strings"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/link"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Capacity takes a report of a link's capacity to the agents that have its site. The engine stores nothing
// of it: each agent does, for as long as the report holds.
type Capacity struct {
	// Engine is nil in an agent that runs alone.
	Engine *Engine
	// Local is the agent in this process, if there is one. It takes a report even while the store is away.
	Local func(link.CapacityReport) link.Answer
}

// Report fails unless some agent has taken the report. It warns of each that may have the site, and did not.
func (c Capacity) Report(ctx context.Context, caller auth.Caller, report link.CapacityReport) (api.CapacityOutcome, error) {
	if err := caller.CheckSite(report.Site); err != nil {
		return api.CapacityOutcome{}, err
	}
	var answers []link.Answer
	var doubts []string
	if c.Local != nil {
		answers = append(answers, c.Local(report))
	}
	if c.Engine != nil {
		remote, silent, err := c.forward(ctx, report)
		if err != nil && c.Local == nil {
			return api.CapacityOutcome{}, err
		} else if err != nil || len(silent) > 0 || len(answers)+len(remote) == 0 {
			doubts = append(doubts, describeSilence(silent, err))
		}
		answers = append(answers, remote...)
	}
	return capacityOutcome(report.Site, answers, doubts)
}

// forward leaves out the local agent, and sends nothing if there is no other.
func (c Capacity) forward(ctx context.Context, report link.CapacityReport) ([]link.Answer, []api.Agent, error) {
	i, _, problem := c.Engine.current()
	if i == nil {
		return nil, nil, store.Unavailable(problem)
	}
	local := c.Engine.options.LocalAgent
	isLocal := func(agent api.Agent) bool { return agent.ID == local }
	if len(slices.DeleteFunc(i.hub.Agents(), isLocal)) == 0 {
		return nil, nil, nil
	}
	report.Except = local
	answers, silent := i.hub.SendCapacity(ctx, report, agentTimeout)
	return slices.DeleteFunc(answers, func(answer link.Answer) bool { return answer.Agent.ID == local }), slices.DeleteFunc(silent, isLocal), nil
}

func capacityOutcome(site string, answers []link.Answer, doubts []string) (api.CapacityOutcome, error) {
	outcome := api.CapacityOutcome{Warnings: []string{}}
	var earlier []string
	for _, answer := range answers {
		switch name, made := answer.Agent.Name, answer.Capacity; {
		case made == nil:
			earlier = append(earlier, name)
		case made.Invalid != "":
			return outcome, model.Invalidf("%s", made.Invalid)
		case made.Fault != "":
			return outcome, model.Errorf(ErrAgentFailed, "agent %s: %s", name, made.Fault)
		case made.Taken:
			if outcome.Agents = append(outcome.Agents, name); len(outcome.Agents) == 1 {
				outcome.ReportedCapacity = made.InForce
			}
		}
	}
	if len(earlier) > 0 {
		doubts = append(doubts, describeAgents(earlier, "cannot take a report before an upgrade"))
	}
	switch {
	case len(outcome.Agents) > 0:
		outcome.Warnings = append(outcome.Warnings, doubts...)
		return outcome, nil
	case len(doubts) > 0:
		return outcome, model.Errorf(ErrAgentSilent, "no agent took the report for the site %.255q: %s", site, strings.Join(doubts, "; "))
	}
	return outcome, model.Errorf(model.ErrNotFound, "there is no site named %.255q", site)
}
