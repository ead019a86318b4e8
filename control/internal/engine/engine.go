// Package engine keeps the policy model in the store, and the agents in step with it.
//
// Every engine holds the whole [State] in memory, and changes it only by applying the store's log.
// [Write] is the one way to add to that log.
package engine

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/firelane-lte/firelane/control/internal/engine/link"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
)

// ErrUnavailable means that the engine cannot use its store. Enforcement goes on without it.
var ErrUnavailable = errors.New("the engine is unavailable")

const (
	// A call that arrives while the engine is starting waits this long for it.
	startPatience = 5 * time.Second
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
	session  *session      // nil while the store is not open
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
			e.setSession(nil, errors.New("it has stopped"))
			return
		}
		_, _, was := e.current()
		if e.setSession(nil, err); was == nil || was.Error() != err.Error() {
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

func (e *Engine) setSession(s *session, problem error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if s != nil {
		close(e.opened)
	} else if e.session != nil {
		e.opened = make(chan struct{})
	}
	e.session, e.problem = s, problem
}

func (e *Engine) current() (*session, <-chan struct{}, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.session, e.opened, e.problem
}

func (e *Engine) await(ctx context.Context) (*session, error) {
	s, opened, problem := e.current()
	if s == nil {
		select {
		case <-opened:
		case <-ctx.Done():
		case <-time.After(startPatience):
		}
		s, _, problem = e.current()
	}
	if s == nil {
		return nil, unavailable(problem)
	}
	return s, nil
}

func unavailable(cause error) error { return fmt.Errorf("%w: %w", ErrUnavailable, cause) }

// Read returns what look finds in the state. It may keep records, which never change, but nothing else.
// It waits for an import that is being applied, and so sees all of that or none.
func Read[T any](ctx context.Context, e *Engine, look func(*State) (T, error)) (found T, err error) {
	s, err := e.await(ctx)
	if err != nil {
		return found, err
	}
	if problem := s.readWhole(ctx, func(state *State) { found, err = look(state) }); problem != nil {
		return found, problem
	}
	return found, err
}

// Peek is [Read] for what an emergency or an attach needs. It does not wait, and may see only some of an import's users.
func Peek[T any](ctx context.Context, e *Engine, look func(*State) (T, error)) (found T, err error) {
	s, err := e.await(ctx)
	if err != nil {
		return found, err
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	return look(s.state)
}

// Refresh applies what other engines have just written. If the store is slow to answer, it leaves the state as it is.
func (e *Engine) Refresh(ctx context.Context) {
	if s, _, _ := e.current(); s != nil && s.store.Shared() && s.store.Conn().IsConnected() {
		ctx, cancel := context.WithTimeout(ctx, 500*time.Millisecond)
		defer cancel()
		_ = s.readLog(ctx) // status tells of a store that is away
	}
}

// Watch has changed called, in order, with the keys of the documents that each step changes, whichever
// engine wrote it, and with all keys whenever the store is opened. It must only queue them.
func (e *Engine) Watch(changed func(keys []string)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.watchers = append(e.watchers, changed)
}

// Conn returns the connection to the store's NATS, or nil while the store is not open.
func (e *Engine) Conn() *nats.Conn {
	if s, _, _ := e.current(); s != nil {
		return s.store.Conn()
	}
	return nil
}

// Ask is [link.Hub.Ask].
func (e *Engine) Ask(ctx context.Context, question link.Question, patience time.Duration) ([]link.Answer, []link.Agent, error) {
	s, err := e.await(ctx)
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, patience+time.Minute) // the local agent may be in the middle of a long load
	defer cancel()
	if err := s.awaitBacklog(ctx); err != nil {
		return nil, nil, unavailable(err)
	}
	answers, silent := s.hub.Ask(ctx, question, patience, e.options.LocalAgent)
	return answers, silent, nil
}

// Hasten is [link.Hub.Hasten] for the devices that a user's emergency or peril bears on.
func (e *Engine) Hasten(ctx context.Context, user string, imsis []string, patience time.Duration) ([]link.Answer, []link.Agent, error) {
	s, err := e.await(ctx)
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, patience+time.Minute)
	defer cancel()
	s.mu.RLock()
	ahead := link.Ahead{Revision: s.state.Revision, Treatments: map[string]json.RawMessage{}}
	for _, key := range s.state.Model.AlarmKeys(user) {
		ahead.Treatments[key] = s.state.Model.Document(key)
	}
	s.mu.RUnlock()
	answers, silent := s.hub.Hasten(ctx, ahead, imsis, patience, e.options.LocalAgent)
	return answers, silent, nil
}

// Agents lists the agents that this engine has heard.
func (e *Engine) Agents() []link.Agent {
	if s, _, _ := e.current(); s != nil {
		return s.hub.Agents()
	}
	return []link.Agent{}
}

// Check returns why the engine could not take a change now, or nil. Only a full disk is a [store.ErrDiskFull].
func (e *Engine) Check(ctx context.Context) error {
	s, _, problem := e.current()
	if s == nil {
		return problem
	}
	if err := store.Unreachable(s.store.Conn()); err != nil {
		return err
	}
	if s.store.Shared() {
		ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
		defer cancel()
		if err := s.readLog(ctx); err != nil {
			return fmt.Errorf("the store does not answer: %w", err)
		}
	}
	return s.store.HasRoom(0, false)
}
