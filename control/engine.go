package control

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/internal/wire"
)

// engineParts are nil where the process has no such part.
type engineParts struct {
	engine   *engine.Engine
	follower *follower
	store    store.Options
}

// prepareStore refuses what only an operator can mend, while the kernel and the state directory are untouched.
func prepareStore(_ context.Context, p *process) (err error) {
	settings := &p.config.Store
	p.store = store.Options{
		Dir: engineDir(p.config.StateDir), Listen: settings.Listen, Servers: settings.Servers, Replicas: settings.Replicas,
		CredentialsFile: settings.Credentials, User: settings.User, Logger: p.log,
	}
	if p.store.Password, err = settings.Password(); err != nil {
		return err
	}
	if p.store.TLS, err = settings.TLS(); err != nil {
		return err
	}
	return checkEngineFormat(p.config.StateDir)
}

// startEngine does not wait for the store, and no trouble with that stops the process.
func startEngine(ctx context.Context, p *process) error {
	if !p.options.Engine {
		return nil
	}
	options := engine.Options{
		Store: p.store, Keep: time.Duration(p.config.Store.KeepDays) * 24 * time.Hour,
		WebhookNetworks: p.config.Webhooks.Allow, Log: p.log,
	}
	if p.follower != nil {
		if options.LocalAgent = p.follower.id; len(p.store.Servers) == 0 {
			options.Follower = p.follower.Follower
		}
	}
	p.engine = engine.New(options)
	p.server.RouteEngine(p.engine, !p.options.Agent)
	p.server.AddStatus(p.engineStatus)
	p.spawn(func() error {
		p.engine.Run(ctx)
		return nil
	})
	return nil
}

func (p *process) engineStatus(ctx context.Context, status *wire.Status) {
	component := wire.Component{Name: "engine", Ready: true}
	if err := p.engine.Check(ctx); errors.Is(err, store.ErrDiskFull) {
		status.Warnings = append(status.Warnings, "the store's disk is full or nearly so: changes are refused, and emergencies may be")
	} else if err != nil {
		component.Ready, component.Detail = false, err.Error()
	}
	connected := 0
	for _, agent := range p.engine.Agents() {
		switch {
		case !agent.Connected:
			status.Warnings = append(status.Warnings, fmt.Sprintf("agent %s was last heard at %s", agent.Name, agent.LastSeen.Format(time.RFC3339)))
			continue
		case !agent.Current:
			status.Warnings = append(status.Warnings, fmt.Sprintf("agent %s lacks the latest policy %s", agent.Name, agent.Problem))
		}
		connected++
	}
	if component.Ready {
		component.Detail = "ready, with " + model.Plural(connected, "agent")
	}
	status.Components = append(status.Components, component)
}
