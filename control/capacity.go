package control

import (
	"context"
	"errors"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/link"
)

// routeCapacity takes a report of a link's capacity to this process's agent, and through its engine to the others.
func routeCapacity(_ context.Context, p *process) error {
	capacity := engine.Capacity{Engine: p.engine}
	if p.agent != nil {
		identity, err := p.agentIdentity()
		if err != nil {
			return err
		}
		capacity.Local = func(report link.CapacityReport) link.Answer {
			return link.Answer{Agent: identity, Capacity: new(enforcer{agent: p.agent}.ReportCapacity(report))}
		}
	}
	p.server.RouteCapacity(capacity)
	return nil
}

func (e enforcer) ReportCapacity(report link.CapacityReport) (answer link.CapacityAnswer) {
	var err error
	if report.Stated == nil {
		err = e.agent.EndCapacity(report.Site)
	} else {
		answer.InForce, err = e.agent.SetCapacity(report.Site, *report.Stated)
	}
	switch {
	case err == nil:
		answer.Taken = true
	case errors.Is(err, agent.ErrInvalid):
		answer.Invalid = err.Error()
	case !errors.Is(err, agent.ErrNotFound):
		answer.Taken, answer.Fault = true, err.Error()
	}
	return answer
}
