package control

import (
	"context"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/internal/wire"
)

func openAgent(_ context.Context, p *process) (err error) {
	if !p.options.Agent {
		return nil
	}
	if err := checkAgentFormats(p.config.StateDir); err != nil {
		return err
	}
	if p.config.Observe() {
		p.server.SayObserving()
		p.log.Warn("observing only: nothing is dropped, queued or marked")
	}
	if p.agent, err = agent.Open(p.config, p.log); err != nil {
		return err
	}
	p.onStop(func() {
		if err := p.agent.Close(); err != nil {
			p.log.Error("the latest changes could not be stored", "error", err)
		}
	})
	return nil
}

func startAgent(ctx context.Context, p *process) error {
	if p.agent == nil {
		return nil
	}
	if err := refuseStackedLinks(p.config); err != nil {
		return err
	}
	plane, err := dataplane.Open(p.config.PlaneOptions())
	if err != nil {
		return err
	}
	// It closes last, since every other part can reach it until that part has stopped.
	p.stops = slices.Insert(p.stops, 0, func() { plane.Close() })
	if err := p.agent.Start(plane); err != nil {
		return err
	}
	p.spawn(func() error {
		p.agent.Run(ctx)
		return nil
	})
	p.server.RouteAgent(p.agent)
	p.server.AddStatus(func(_ context.Context, status *wire.Status) {
		own := p.agent.Status()
		status.Agent = own.Agent
		status.Components = append(own.Components, status.Components...)
		status.Warnings = append(own.Warnings, status.Warnings...)
	})
	return nil
}
