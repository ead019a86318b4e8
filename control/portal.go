package control

import (
	"context"

	"github.com/firelane-lte/firelane/control/internal/portal"
)

// startPortal leaves out an agent that runs alone, where nobody could sign in.
func startPortal(_ context.Context, p *process) error {
	if p.engine == nil || p.config.Listen == "" {
		return nil
	}
	return portal.Register(p.server.Mux)
}
