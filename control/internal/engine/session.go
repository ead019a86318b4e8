package engine

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/firelane-lte/firelane/control/internal/engine/link"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
)

const (
	openTimeout = 15 * time.Second
	// Engines tell each other of a new step here, and look for one each second in case they were not told.
	appendedSubject = "firelane.engines.appended"
	pollInterval    = time.Second
)

// session is the engine for as long as its store stays open.
type session struct {
	engine   *Engine
	store    *store.Store
	hub      *link.Hub
	feed     *feed
	webhooks *courier
	fail     context.CancelCauseFunc
	ended    <-chan struct{}
	cause    func() error // why it ended

	// An urgent write takes only the second, which no write holds for long.
	ordinary, writing turn

	// applying is held while the state moves on.
	applying turn
	caughtUp time.Time // when the latest catch-up that succeeded began
	unsaved  int       // the cost of replaying the log since the last snapshot

	mu      sync.RWMutex
	state   *State
	backlog *backlog // nil when agents have been sent all of the state
}

// turn is a lock that can be given up waiting for.
type turn chan struct{}

func (t turn) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t turn) leave() { <-t }

// serve opens the store, and returns why it had to be closed.
func (e *Engine) serve(ctx context.Context) error {
	opening, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	opened, err := store.Open(opening, e.options.Store)
	if err != nil {
		return err
	}
	defer opened.Close()
	// The session outlives ctx by a moment, to take the local agent's last report.
	lasting, stop := context.WithCancel(context.WithoutCancel(ctx))
	ctx, fail := context.WithCancelCause(ctx)
	var following, working sync.WaitGroup
	defer func() {
		fail(nil)
		following.Wait()
		stop()
		working.Wait()
	}()
	s := &session{
		engine: e, store: opened, hub: link.NewHub(opened.Conn(), e.options.Log), feed: newFeed(), fail: fail, ended: ctx.Done(),
		ordinary: make(turn, 1), writing: make(turn, 1), applying: make(turn, 1), cause: func() error { return context.Cause(ctx) },
	}
	s.state, s.webhooks = newState(s.mu.RLocker()), newCourier(s)
	if err := s.loadSnapshot(ctx); err != nil {
		return err
	}
	if err := s.CatchUp(ctx); err != nil {
		return err
	}
	if err := s.hub.Listen(lasting, s); err != nil {
		return err
	}
	if follower := e.options.Follower; follower != nil {
		following.Go(func() { fail(follower.Follow(ctx, opened.Conn())) })
	}
	if opened.Shared() {
		working.Go(func() { fail(s.follow(ctx)) })
	}
	working.Go(func() { s.hub.Beacon(ctx) })
	working.Go(func() { s.keepHouse(ctx) })
	working.Go(func() { s.keepCompact(ctx) })
	working.Go(func() { s.webhooks.run(ctx) })
	s.awaitAgents(ctx)
	e.setSession(s, nil)
	s.tellWatchers(s.hub.Keys())
	<-ctx.Done()
	return context.Cause(ctx)
}

// awaitAgents gives agents a moment to answer the first beacon, so that the first change waits for them.
func (s *session) awaitAgents(ctx context.Context) {
	options := s.engine.options
	enough := time.Now()
	if s.store.Shared() || options.Store.Listen != "" {
		enough = enough.Add(500 * time.Millisecond)
	}
	isLocal := func(agent link.Agent) bool { return agent.ID == options.LocalAgent }
	for limit := time.Now().Add(startPatience); ctx.Err() == nil && time.Now().Before(limit); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(enough) && (options.LocalAgent == "" || slices.ContainsFunc(s.hub.Agents(), isLocal)) {
			return
		}
	}
}

// follow applies the steps of other engines.
func (s *session) follow(ctx context.Context) error {
	appended := make(chan struct{}, 1)
	if _, err := s.store.Conn().Subscribe(appendedSubject, func(*nats.Msg) { wake(appended) }); err != nil {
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
		err := s.readLog(attempt)
		cancel()
		if errors.Is(err, store.ErrNewerFormat) || errors.Is(err, jetstream.ErrStreamNotFound) || s.store.Conn().IsClosed() {
			return err
		}
	}
}

func wake(sleeper chan struct{}) {
	select {
	case sleeper <- struct{}{}:
	default:
	}
}

func (s *session) revision() uint64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.state.Revision
}
