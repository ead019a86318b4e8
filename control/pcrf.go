package control

import (
	"context"

	"github.com/firelane-lte/firelane/control/internal/pcrf"
	"github.com/firelane-lte/firelane/internal/config"
)

// startEngineAndPCRF keeps the engine running until its PCRF has disconnected from its peers,
// so that the sessions that they start in the meantime are stored.
func startEngineAndPCRF(ctx context.Context, p *process) error {
	if p.config.PCRF.Listen == "" || !p.options.Engine {
		return startEngine(ctx, p)
	}
	lasting, stopEngine := context.WithCancel(context.WithoutCancel(ctx))
	if err := startEngine(lasting, p); err != nil {
		stopEngine()
		return err
	}
	server := pcrf.New(p.engine, &p.config.PCRF, p.config.Classes(), p.log)
	p.server.PCRF = server
	p.server.AddStatus(server.Status)
	p.onReload(func(next *config.Config) (func(), error) {
		return func() { server.SetClasses(next.Classes()) }, nil
	})
	p.spawn(func() error {
		defer stopEngine()
		server.Run(ctx)
		return nil
	})
	return nil
}
