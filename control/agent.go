package control

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/control/internal/store"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/wire"
)

func openAgent(_ context.Context, p *process) (err error) {
	if !p.options.Agent {
		return nil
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

// Detach takes all that Firelane added out of the kernel, and refuses while an agent runs.
// The stored bearers stay, and the next [Run] enforces them again.
func Detach(configFile string) error {
	settings, err := detachOptions(configFile)
	if err != nil {
		return err
	}
	unlock, err := store.Lock(settings.StateDir)
	if errors.Is(err, store.ErrLocked) {
		return fmt.Errorf("the agent is running with the state directory %s: stop it, then detach", settings.StateDir)
	} else if err != nil {
		return err
	}
	defer unlock()
	if err := store.CheckVersion(filepath.Join(settings.StateDir, agent.StoreName)); err != nil {
		return err
	}
	return dataplane.Detach(settings)
}

// detachOptions overlooks a faulty file whose state directory an agent has used: detach is the way out,
// and the directory records which interfaces were changed.
func detachOptions(configFile string) (dataplane.Options, error) {
	settings, fault := config.Load(configFile)
	if fault == nil {
		return settings.PlaneOptions(), settings.RequireAgent()
	}
	stateDir, err := config.FindStateDir(configFile)
	if err == nil {
		_, err = os.Stat(filepath.Join(stateDir, agent.StoreName))
	}
	if err != nil {
		return dataplane.Options{}, fault
	}
	return dataplane.Options{StateDir: stateDir}, nil
}
