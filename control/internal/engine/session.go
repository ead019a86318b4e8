package engine

import (
	"context"
	"errors"
	"fmt"
	"maps"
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

	// An urgent write takes only the second, so it waits for one ordinary write at most.
	ordinary, writing turn

	// applying is held while the state moves on.
	applying turn
	caughtUp time.Time // when the latest catch-up that succeeded began
	unsaved  int       // the cost of replaying the log since the last snapshot

	mu    sync.RWMutex
	state *State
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
		ordinary: make(turn, 1), writing: make(turn, 1), applying: make(turn, 1), state: newState(),
	}
	s.webhooks = newCourier(s)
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
		err := s.CatchUp(attempt)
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

// CatchUp applies every step that the store had when it was called.
func (s *session) CatchUp(ctx context.Context) error {
	asked := time.Now()
	if err := s.applying.take(ctx); err != nil {
		return err
	}
	defer s.applying.leave()
	if s.caughtUp.After(asked) {
		return nil
	}
	began := time.Now()
	for {
		at := s.revision()
		step, err := s.store.Next(ctx, at)
		switch {
		case err != nil:
		case step == nil:
			s.caughtUp = began
			return nil
		case step.Revision == at+1:
			err = s.apply(step)
		default:
			if err = s.loadSnapshot(ctx); err == nil && s.revision() <= at {
				err = fmt.Errorf("the log lacks revision %d, and no snapshot holds it: restore the store from a backup", at+1)
			}
		}
		if err != nil {
			return err
		}
	}
}

func (s *session) loadSnapshot(ctx context.Context) error {
	snapshot, err := s.store.Snapshot(ctx)
	if err != nil {
		return err
	}
	state := newState()
	if snapshot != nil {
		if snapshot.Revision <= s.revision() {
			return nil
		}
		edits, err := state.decode(snapshot.Changes)
		if err != nil {
			return fmt.Errorf("the snapshot of revision %d: %w", snapshot.Revision, err)
		}
		state.apply(snapshot.Revision, edits)
	}
	s.mu.Lock()
	s.state, s.unsaved = state, 0
	s.mu.Unlock()
	s.distribute(slices.Concat(s.hub.Keys(), state.Model.DocumentKeys()))
	s.feed.restart(state.Revision)
	s.webhooks.review()
	return nil
}

// apply needs the applying turn. Only its holder changes the state, so it reads that without mu.
func (s *session) apply(step *store.Step) error {
	edits, err := s.state.decode(step.Changes)
	if err != nil {
		return fmt.Errorf("revision %d: %w", step.Revision, err)
	}
	notes, err := readNotes(step)
	if err != nil {
		return err
	}
	s.mu.Lock()
	touched := s.state.apply(step.Revision, edits)
	s.unsaved += stepCost + len(edits)
	s.mu.Unlock()
	s.distribute(touched)
	s.feed.add(step.Revision, notes.Events)
	if slices.ContainsFunc(step.Changes, func(c store.Change) bool { return c.Table == s.state.Webhooks.name }) {
		s.webhooks.review()
	}
	return nil
}

func (s *session) distribute(keys []string) {
	documents := make(map[string]link.Document, len(keys))
	for _, key := range keys {
		if _, done := documents[key]; !done {
			documents[key] = link.Document{Treatment: s.state.Model.Document(key), Account: s.state.account(key).String()}
		}
	}
	s.hub.Update(s.state.Revision, documents)
	if current, _, _ := s.engine.current(); current == s && len(documents) > 0 {
		s.tellWatchers(slices.Collect(maps.Keys(documents)))
	}
}

func (s *session) tellWatchers(keys []string) {
	s.engine.mu.Lock()
	watchers := s.engine.watchers
	s.engine.mu.Unlock()
	for _, changed := range watchers {
		changed(keys)
	}
}
