// Package control runs Firelane's agent and engine.
package control

import (
	"context"
	"log/slog"
	"os"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/control/internal/httpapi"
	"github.com/firelane-lte/firelane/control/internal/store"
	"github.com/firelane-lte/firelane/internal/config"
)

// Options say what [Run] runs.
type Options struct {
	ConfigFile    string
	Agent, Engine bool
	// Version is what the API reports.
	Version string
	// Log defaults to [slog.Default].
	Log *slog.Logger
	// Reload has the config file read again for each signal that it delivers.
	Reload <-chan os.Signal
}

// process is what the parts of one running Firelane share.
type process struct {
	options Options
	// config is the configuration at start.
	config *config.Config
	log    *slog.Logger
	// agent and treatments are nil in an engine that runs alone.
	agent      *agent.Agent
	treatments *agent.Treatments
	server     *httpapi.Server
	engineParts
	// learning is nil where there is nothing to learn.
	learning *agent.Learning

	group     *errgroup.Group
	stops     []func()
	reloading sync.Mutex
	reloaders []reloader
}

// spawn runs work, which must return once the context given to the part ends. An error stops the process.
func (p *process) spawn(work func() error) { p.group.Go(work) }

// onStop has stop called when all spawned work has returned, the latest first.
func (p *process) onStop(stop func()) { p.stops = append(p.stops, stop) }

// Run serves until ctx ends or a part fails. It leaves enforcement in place.
func Run(ctx context.Context, options Options) error {
	settings, err := config.Load(options.ConfigFile)
	if err != nil {
		return err
	}
	if options.Agent {
		if err := settings.RequireAgent(); err != nil {
			return err
		}
	}
	unlock, err := store.Lock(settings.StateDir)
	if err != nil {
		return err
	}
	defer unlock()

	p := &process{options: options, config: settings, log: options.Log, server: httpapi.New(options.Version, settings.File)}
	p.server.RouteReload(p.reload)
	if p.log == nil {
		p.log = slog.Default()
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	p.group, ctx = errgroup.WithContext(ctx)
	startErr := p.start(ctx)
	if startErr != nil {
		cancel()
	}
	err = p.group.Wait()
	for _, stop := range slices.Backward(p.stops) {
		stop()
	}
	if startErr != nil {
		return startErr
	}
	return err
}

func (p *process) start(ctx context.Context) error {
	parts := slices.Concat([]part{prepareStore, openAgent}, beforeEnforcing, []part{startAgent}, afterEnforcing, []part{watchReloads})
	for _, start := range parts {
		if err := start(ctx, p); err != nil {
			return err
		}
	}
	p.spawn(func() error { return p.server.ServeSocket(ctx, p.config.StateDir) })
	p.log.Info("running", "version", p.options.Version, "config", p.config.File)
	return nil
}
