package engine

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/command"
	"github.com/firelane-lte/firelane/control/internal/engine/history"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/engine/webhook"
	"github.com/firelane-lte/firelane/control/internal/link"
)

const (
	openTimeout = 15 * time.Second
	// An engine looks for a new transaction this often, in case it was not told of one.
	pollInterval = time.Second
)

// lifetime ends when the store has to be closed. Any part may end it, with the cause.
type lifetime struct {
	context.Context
	fail context.CancelCauseFunc
}

// instance is the engine's parts for as long as its store stays open.
type instance struct {
	*publisher
	store   *store.Store
	replica *replica
	writer  *writer
	life    lifetime
}

func (e *Engine) newInstance(opened *store.Store, life lifetime) *instance {
	i := &instance{store: opened, life: life, publisher: &publisher{
		hub:      link.NewHub(opened.Conn(), e.options.Log),
		feed:     history.NewFeed(opened, life.Done()),
		webhooks: webhook.NewSender(opened, e.options.WebhookNetworks, e.options.Log),
	}}
	i.notify = func(keys []string) {
		if current, _, _ := e.current(); current == i && len(keys) > 0 {
			e.notifyWatchers(keys)
		}
	}
	i.replica = newReplica(opened, i.publisher, life)
	i.writer = newWriter(opened, i.replica, life)
	return i
}

// serve opens the store, and returns why it had to be closed.
func (e *Engine) serve(ctx context.Context) error {
	opening, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	opened, err := store.Open(opening, e.options.Store)
	if err != nil {
		return err
	}
	defer opened.Close()
	// The instance outlives ctx by a moment, to take the local agent's last report.
	lasting, stop := context.WithCancel(context.WithoutCancel(ctx))
	ctx, fail := context.WithCancelCause(ctx)
	var following, working sync.WaitGroup
	defer func() {
		fail(nil)
		following.Wait()
		stop()
		working.Wait()
	}()
	i := e.newInstance(opened, lifetime{ctx, fail})
	if err := i.replica.loadSnapshot(ctx); err != nil {
		return err
	}
	if err := i.CatchUp(ctx); err != nil {
		return err
	}
	if err := i.hub.Listen(lasting, i); err != nil {
		return err
	}
	if follower := e.options.Follower; follower != nil {
		following.Go(func() { fail(follower.Follow(ctx, opened.Conn())) })
	}
	if opened.Shared() {
		working.Go(func() { fail(i.follow(ctx)) })
	}
	working.Go(func() { i.hub.Beacon(ctx) })
	working.Go(func() { keepHouse(ctx, i.writer, e.options) })
	working.Go(func() { keepCompact(ctx, i.replica, opened, e.options) })
	working.Go(func() { i.webhooks.Run(ctx, i) })
	i.awaitAgents(ctx, e.options)
	e.setInstance(i, nil)
	e.notifyWatchers(i.hub.Keys())
	<-ctx.Done()
	return context.Cause(ctx)
}

// awaitAgents gives agents a moment to answer the first beacon, so that the first change waits for them.
func (i *instance) awaitAgents(ctx context.Context, options Options) {
	enough := time.Now()
	if i.store.Shared() || options.Store.Listen != "" {
		enough = enough.Add(500 * time.Millisecond)
	}
	isLocal := func(agent api.Agent) bool { return agent.ID == options.LocalAgent }
	for limit := time.Now().Add(startTimeout); ctx.Err() == nil && time.Now().Before(limit); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(enough) && (options.LocalAgent == "" || slices.ContainsFunc(i.hub.Agents(), isLocal)) {
			return
		}
	}
}

// follow applies the transactions of other engines.
func (i *instance) follow(ctx context.Context) error {
	appended, err := i.store.Announcements()
	if err != nil {
		return err
	}
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-appended:
		case <-time.After(pollInterval):
		}
		attempt, cancel := context.WithTimeout(ctx, 2*time.Minute)
		err := i.replica.readLog(attempt)
		cancel()
		if errors.Is(err, store.ErrNewerFormat) || errors.Is(err, jetstream.ErrStreamNotFound) || i.store.Conn().IsClosed() {
			return err
		}
	}
}

// CatchUp implements [link.Backend] and [webhook.Registry].
func (i *instance) CatchUp(ctx context.Context) error { return i.replica.CatchUp(ctx) }

// StoreReport implements [link.Backend].
func (i *instance) StoreReport(ctx context.Context, report link.Report) error {
	_, err := i.writer.write(ctx, Request{By: api.Author{Name: "agent " + report.Agent.Name}}, func(tx *state.Tx) error {
		command.StoreReport(tx, report)
		return nil
	})
	return err
}

// Webhooks implements [webhook.Registry].
func (i *instance) Webhooks() (all map[string]*auth.Webhook) {
	i.replica.peek(func(s *state.State) { all = maps.Collect(s.Webhooks.All()) })
	return all
}
