// Package engine keeps the records in the store, and the agents in sync with them.
//
// Every engine holds the whole [state.State] in memory, in a replica that changes only by applying the
// store's log. [Write] is the one way to add to that log, and [Execute] also waits until agents enforce the
// change. The commands themselves are in package command, and the questions in package query.
package engine

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/link"
)

var (
	// ErrUnavailable means that the engine cannot use its store. Enforcement goes on without it.
	ErrUnavailable = store.ErrUnavailable
	// ErrDiskFull means that a write was refused before any of it was made.
	ErrDiskFull = store.ErrDiskFull
)

const (
	// A call that arrives while the engine is starting waits this long for it.
	startTimeout  = 5 * time.Second
	shortestPause = 100 * time.Millisecond
	longestPause  = 5 * time.Second
)

// Options configure an [Engine].
type Options struct {
	Store store.Options
	// Keep is how long history, records and closed incidents last.
	Keep time.Duration
	// WebhookNetworks are the private networks that an agency's webhooks may reach.
	WebhookNetworks []netip.Prefix
	// LocalAgent is the ID of the agent in this process, for which every change waits.
	LocalAgent string
	// Follower, if set, follows over the engine's own connection, which an embedded store needs.
	Follower *link.Follower
	Log      *slog.Logger
}

// Engine outlives any trouble with its store: it opens it again, and meanwhile answers [ErrUnavailable].
type Engine struct {
	options Options

	mu       sync.Mutex
	instance *instance     // nil while the store is not open
	opened   chan struct{} // closed when it opens
	problem  error
	watchers []func(keys []string)
}

// New returns an engine that does nothing until [Engine.Run].
func New(options Options) *Engine {
	options.Store.Logger = options.Log
	return &Engine{options: options, opened: make(chan struct{}), problem: errors.New("it is starting")}
}

// Run serves until ctx ends.
func (e *Engine) Run(ctx context.Context) {
	for pause := shortestPause; ; pause = min(2*pause, longestPause) {
		began := time.Now()
		err := e.serve(ctx)
		if ctx.Err() != nil {
			e.setInstance(nil, errors.New("it has stopped"))
			return
		}
		_, _, was := e.current()
		if e.setInstance(nil, err); was == nil || was.Error() != err.Error() {
			e.options.Log.Error("the engine cannot use its store, and will try again; enforcement goes on", "error", err)
		}
		if time.Since(began) > time.Minute {
			pause = shortestPause
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}

func (e *Engine) setInstance(i *instance, problem error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if i != nil {
		close(e.opened)
	} else if e.instance != nil {
		e.opened = make(chan struct{})
	}
	e.instance, e.problem = i, problem
}

func (e *Engine) current() (*instance, <-chan struct{}, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.instance, e.opened, e.problem
}

func (e *Engine) await(ctx context.Context) (*instance, error) {
	i, opened, problem := e.current()
	if i == nil {
		select {
		case <-opened:
		case <-ctx.Done():
		case <-time.After(startTimeout):
		}
		i, _, problem = e.current()
	}
	if i == nil {
		return nil, store.Unavailable(problem)
	}
	return i, nil
}

// Read returns what look finds in the state. It may keep records, which never change, but nothing else.
// It waits for an import that is being applied, and so sees all of that or none.
func Read[T any](ctx context.Context, e *Engine, look func(*state.State) (T, error)) (found T, err error) {
	i, err := e.await(ctx)
	if err != nil {
		return found, err
	}
	if problem := i.replica.read(ctx, func(all *state.State) { found, err = look(all) }); problem != nil {
		return found, problem
	}
	return found, err
}

// Peek is [Read] for what an emergency or an attach needs. It does not wait, and may see only some of an import's users.
func Peek[T any](ctx context.Context, e *Engine, look func(*state.State) (T, error)) (found T, err error) {
	i, err := e.await(ctx)
	if err != nil {
		return found, err
	}
	i.replica.peek(func(all *state.State) { found, err = look(all) })
	return found, err
}

// Refresh applies what other engines have just written. If the store is slow to answer, it leaves the state as it is.
func (e *Engine) Refresh(ctx context.Context) {
	if i, _, _ := e.current(); i != nil && i.store.Shared() && i.store.Conn().IsConnected() {
		ctx, cancel := context.WithTimeout(ctx, 500*time.Millisecond)
		defer cancel()
		_ = i.replica.readLog(ctx) // status tells of a store that is away
	}
}

// Watch has changed called, in order, with the keys of the documents that each transaction changes, whichever
// engine wrote it, and with all keys whenever the store is opened. It must only queue them.
func (e *Engine) Watch(changed func(keys []string)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.watchers = append(e.watchers, changed)
}

// Conn returns the connection to the store's NATS, or nil while the store is not open.
func (e *Engine) Conn() *nats.Conn {
	if i, _, _ := e.current(); i != nil {
		return i.store.Conn()
	}
	return nil
}

// Check returns why the engine could not take a change now, or nil. Only a full disk is an [ErrDiskFull].
func (e *Engine) Check(ctx context.Context) error {
	i, _, problem := e.current()
	if i == nil {
		return problem
	}
	if err := i.store.Unreachable(); err != nil {
		return err
	}
	if i.store.Shared() {
		ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
		defer cancel()
		if err := i.replica.readLog(ctx); err != nil {
			return fmt.Errorf("the store does not answer: %w", err)
		}
	}
	return i.store.HasRoom(0, false)
}

func (e *Engine) notifyWatchers(keys []string) {
	e.mu.Lock()
	watchers := e.watchers
	e.mu.Unlock()
	for _, changed := range watchers {
		changed(keys)
	}
}

// Journal opens a stream that all engines share. The channel is closed when the store has been lost,
// and the stream must be asked for again.
func (e *Engine) Journal(ctx context.Context, name string) (*store.Journal, <-chan struct{}, error) {
	i, err := e.await(ctx)
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	journal, err := i.store.Journal(ctx, name)
	return journal, i.life.Done(), err
}
