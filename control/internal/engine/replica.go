package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine/history"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/link"
)

// logReader is the store, as a replica needs it.
type logReader interface {
	Next(ctx context.Context, after uint64) (*store.Transaction, error)
	Load(context.Context, *store.Transaction) (*store.Transaction, error)
	Snapshot(context.Context) (*store.Transaction, error)
}

// observer is told what a replica's transactions change. Documents and events each come in order of revision.
type observer interface {
	// restored takes every document of a snapshot, which replaces all that came before.
	restored(revision uint64, documents map[string]link.Document)
	documentsChanged(revision uint64, documents map[string]link.Document)
	// alarmChanged names the documents of an emergency or a peril that will come only after a backlog.
	alarmChanged(keys []string)
	eventsAdded(revision uint64, events []api.Event)
	webhooksChanged()
}

// replica is this engine's copy of the state. It changes only by applying the log's transactions.
type replica struct {
	log      logReader
	observer observer
	life     lifetime

	// applying is held while the state moves on.
	applying *semaphore.Weighted
	caughtUp time.Time // when the latest catch-up that succeeded began

	mu      sync.RWMutex
	state   *state.State
	unsaved int      // the cost of replaying the log since the last snapshot
	backlog *backlog // nil when agents have been sent all of the state
	// deferrals counts the deferred transactions. While partial is set, some of the last one is still to be applied.
	deferrals uint64
	partial   bool
}

func newReplica(log logReader, observer observer, life lifetime) *replica {
	r := &replica{log: log, observer: observer, life: life, applying: semaphore.NewWeighted(1)}
	r.state = state.New(r.mu.RLocker())
	return r
}

// peek calls look under the lock. It may see only some of an import.
func (r *replica) peek(look func(*state.State)) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	look(r.state)
}

// read calls look under the lock, and again if it yielded while a deferred transaction came.
func (r *replica) read(ctx context.Context, look func(*state.State)) error {
	for {
		if r.tryRead(look) {
			return nil
		}
		if err := r.awaitBacklog(ctx); err != nil {
			return store.Unavailable(err)
		}
	}
}

func (r *replica) tryRead(look func(*state.State)) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.partial {
		return false
	}
	before := r.deferrals
	look(r.state)
	return r.deferrals == before
}

func (r *replica) revision() uint64 {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.state.Revision
}

// CatchUp applies every transaction that the store had when it was called, and sends agents what those changed.
func (r *replica) CatchUp(ctx context.Context) error {
	if err := r.readLog(ctx); err != nil {
		return err
	}
	return r.awaitBacklog(ctx)
}

// readLog is CatchUp without waiting for the backlog.
func (r *replica) readLog(ctx context.Context) error {
	asked := time.Now()
	if err := r.applying.Acquire(ctx, 1); err != nil {
		return err
	}
	defer r.applying.Release(1)
	if r.caughtUp.After(asked) {
		return nil
	}
	began := time.Now()
	for {
		at := r.revision()
		txn, err := r.log.Next(ctx, at)
		switch {
		case err != nil:
		case txn == nil:
			r.caughtUp = began
			return nil
		case txn.Revision == at+1:
			err = r.apply(ctx, txn)
		default:
			if err = r.loadSnapshot(ctx); err == nil && r.revision() <= at {
				err = fmt.Errorf("the log lacks revision %d, and no snapshot holds it: restore the store from a backup", at+1)
			}
		}
		if err != nil {
			return err
		}
	}
}

func (r *replica) loadSnapshot(ctx context.Context) error {
	if err := r.awaitBacklog(ctx); err != nil {
		return err
	}
	snapshot, err := r.log.Snapshot(ctx)
	if err != nil {
		return err
	}
	fresh := state.New(r.mu.RLocker())
	if snapshot != nil {
		if snapshot.Revision <= r.revision() {
			return nil
		}
		edits, err := decode(fresh, snapshot.Changes)
		if err != nil {
			return fmt.Errorf("the snapshot of revision %d: %w", snapshot.Revision, err)
		}
		fresh.Revision = snapshot.Revision
		fresh.Apply(edits)
	}
	r.mu.Lock()
	r.state, r.unsaved = fresh, 0
	r.mu.Unlock()
	r.observer.restored(fresh.Revision, documents(fresh, fresh.DocumentKeys()))
	return nil
}

// applyOwn applies a transaction that this engine has just appended, unless a catch-up has done so already.
func (r *replica) applyOwn(ctx context.Context, txn *store.Transaction) error {
	_ = r.applying.Acquire(context.WithoutCancel(ctx), 1) // it fails only when its context ends
	defer r.applying.Release(1)
	if r.revision() != txn.Revision-1 {
		return nil
	}
	return r.apply(ctx, txn)
}

// apply needs the applying lock. With no backlog only its holder changes the state, and so reads that without mu.
func (r *replica) apply(ctx context.Context, txn *store.Transaction) error {
	if txn.Deferrable {
		return r.applyDeferred(ctx, txn)
	}
	edits, err := decode(r.state, txn.Changes)
	if err != nil {
		return fmt.Errorf("revision %d: %w", txn.Revision, err)
	}
	notes, err := history.ReadNotes(txn)
	if err != nil {
		return err
	}
	r.mu.Lock()
	r.state.Revision = txn.Revision
	touched := r.state.Apply(edits)
	r.unsaved += transactionCost + len(edits)
	if r.backlog == nil && len(touched) > batchSize {
		go r.drainBacklog(r.startBacklog(nil), nil)
	}
	behind := r.backlog != nil
	if behind {
		r.joinBacklog(edits, touched, notes.Events)
	}
	r.mu.Unlock()
	if !behind {
		r.observer.documentsChanged(txn.Revision, documents(r.state, touched))
		r.observer.eventsAdded(txn.Revision, notes.Events)
	} else if slices.ContainsFunc(edits, state.Edit.IsAlarm) {
		r.observer.alarmChanged(touched) // the radio must not wait either
	}
	if slices.ContainsFunc(txn.Changes, func(c store.Change) bool { return c.Table == r.state.Webhooks.Name() }) {
		r.observer.webhooksChanged()
	}
	return nil
}

// documents derives what agents need under some keys.
func documents(s *state.State, keys []string) map[string]link.Document {
	derived := make(map[string]link.Document, len(keys))
	for _, key := range keys {
		if _, done := derived[key]; !done {
			derived[key] = document(s, key)
		}
	}
	return derived
}

func document(s *state.State, key string) link.Document {
	return link.Document{Treatment: s.Document(key), Account: s.AccountOf(s.Records.UsersOn(key)).String()}
}

func decode(s *state.State, changes []store.Change) ([]state.Edit, error) {
	edits := make([]state.Edit, len(changes))
	for index, change := range changes {
		var err error
		if edits[index], err = s.Decode(change.Table, change.Key, change.Value); errors.Is(err, state.ErrUnknownTable) {
			return nil, fmt.Errorf("%w (it has a table %q)", store.ErrNewerFormat, change.Table)
		} else if err != nil {
			return nil, err
		}
	}
	return edits, nil
}
