package control

import (
	"context"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/internal/wire"
)

// openTreatments gives the agent the policy that it last had, so that an emergency outlasts a restart.
func openTreatments(ctx context.Context, p *process) (err error) {
	if p.agent == nil {
		return nil
	}
	if p.treatments, err = agent.OpenTreatments(p.agent, p.config.StateDir); err != nil {
		return err
	}
	p.server.Documents = p.treatments.Document
	p.onStop(func() {
		if err := p.treatments.Close(); err != nil {
			p.log.Error("the latest treatments could not be stored", "error", err)
		}
	})
	p.server.AddStatus(func(_ context.Context, status *wire.Status) {
		if err := p.treatments.Fault(); err != nil {
			status.Warnings = append(status.Warnings, err.Error())
		}
	})
	p.spawn(func() error {
		p.treatments.Run(ctx)
		return nil
	})
	return nil
}
