package control

import (
	"context"

	"github.com/firelane-lte/firelane/control/internal/metrics"
)

func startMetrics(_ context.Context, p *process) error {
	metrics.Route(p.server.Mux, metrics.Sources{Status: p.server.Status, Agent: p.agent, Engine: p.engine, StateDir: p.config.StateDir})
	return nil
}
