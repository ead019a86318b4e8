package engine

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/firelane-lte/firelane/control/internal/engine/history"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
)

// writeTimeout is long enough for a cluster to choose a new leader.
const writeTimeout = 20 * time.Second

// logWriter is the store, as a writer needs it.
type logWriter interface {
	Stage(context.Context, *store.Transaction) error
	Append(ctx context.Context, txn *store.Transaction, urgent bool) error
	NextID(ctx context.Context, after uint64) (id string, found bool, err error)
	Announce()
	Unreachable() error
	Shared() bool
}

// writer appends transactions to the log, with optimistic concurrency: it works each out from the
// replica, and again if another transaction has come first.
type writer struct {
	log     logWriter
	replica *replica
	life    lifetime
	// An urgent write takes only the second lock, which no write holds for long.
	ordinary, writing *semaphore.Weighted
}

func newWriter(log logWriter, replica *replica, life lifetime) *writer {
	return &writer{log: log, replica: replica, life: life, ordinary: semaphore.NewWeighted(1), writing: semaphore.NewWeighted(1)}
}

func (w *writer) write(ctx context.Context, request Request, change func(*state.Tx) error) (Receipt, error) {
	if !request.Urgent {
		waiting, cancel := context.WithTimeout(ctx, writeTimeout)
		defer cancel()
		if err := w.ordinary.Acquire(waiting, 1); err != nil {
			return Receipt{}, queued(err)
		}
		defer w.ordinary.Release(1)
	}
	// A caller who hangs up must not leave the engine unsure of what it wrote.
	caller := ctx
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), writeTimeout)
	defer cancel()
	var d *draft
	for attempt := 0; ; attempt++ {
		if err := errors.Join(caller.Err(), ctx.Err()); err != nil {
			return Receipt{}, store.Unavailable(fmt.Errorf("nothing was changed: %w", err))
		}
		if d != nil && !d.sound() {
			if err := w.replica.awaitBacklog(ctx); err != nil {
				return Receipt{}, queued(err)
			}
		}
		var receipt Receipt
		var err error
		d, receipt, err = w.attempt(ctx, d, request, change)
		lost := errors.Is(err, store.ErrConflict)
		if err != nil && !lost || receipt.Revision > 0 {
			return receipt, err
		}
		if lost && !request.Urgent { // or two engines could keep meeting
			time.Sleep(mathrand.N(time.Duration(1+min(attempt, 10)) * time.Millisecond))
		}
		// A refusal, or nothing to do, is true only of the latest state.
		if lost || w.log.Shared() {
			if err := w.replica.readLog(ctx); err != nil {
				return Receipt{}, store.Unavailable(err)
			}
		}
		if revision, holds := d.holds(w.replica); holds && !d.writes() {
			return Receipt{Revision: revision}, d.refusal
		}
	}
}

func queued(cause error) error {
	return store.Unavailable(fmt.Errorf("earlier changes are still waiting for the store: %w", cause))
}

// attempt returns a receipt only if it wrote. A bulk draft is made before taking the lock, and kept while it holds.
func (w *writer) attempt(ctx context.Context, d *draft, request Request, change func(*state.Tx) error) (*draft, Receipt, error) {
	if request.Bulk {
		holds := false
		if d != nil {
			_, holds = d.holds(w.replica)
		}
		if !holds {
			if d = newDraft(w.replica, request, change); d.writes() && d.sound() {
				if err := w.stage(ctx, d); err != nil {
					return d, Receipt{}, err
				}
			}
		}
		// Applying a deferrable transaction waits for the backlog, which must not be with the lock held.
		if err := w.replica.awaitBacklog(ctx); err != nil {
			return d, Receipt{}, queued(err)
		}
	}
	if err := w.writing.Acquire(ctx, 1); err != nil {
		return d, Receipt{}, queued(err)
	}
	defer w.writing.Release(1)
	if !request.Bulk {
		d = newDraft(w.replica, request, change)
	}
	revision, holds := d.holds(w.replica)
	if !holds || !d.writes() {
		return d, Receipt{}, nil
	}
	if err := w.commit(ctx, d, revision+1); err != nil {
		return d, Receipt{}, err
	}
	receipt := Receipt{Revision: revision + 1}
	for _, edit := range d.tx.Edits {
		if edit.Table != d.tx.Replies.Name() {
			receipt.Edits++
		}
	}
	return d, receipt, nil
}

func (w *writer) stage(ctx context.Context, d *draft) error {
	if err := d.encode(); err != nil {
		return err
	}
	err := w.log.Unreachable()
	if err == nil {
		err = w.log.Stage(ctx, d.encoded)
	}
	if err == nil || errors.Is(err, store.ErrDiskFull) {
		return err
	}
	if !w.log.Shared() {
		w.life.fail(err)
	}
	return store.Unavailable(fmt.Errorf("nothing was changed: %w", err))
}

func (w *writer) commit(ctx context.Context, d *draft, revision uint64) error {
	if d.encoded == nil {
		if err := d.encode(); err != nil {
			return err
		}
	}
	d.encoded.Revision = revision
	if err := w.log.Unreachable(); err != nil {
		return store.Unavailable(fmt.Errorf("nothing was changed: %w", err))
	}
	// However long the write has waited, the store has its full time to answer.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), writeTimeout)
	defer cancel()
	if err := w.append(ctx, d.encoded, d.Urgent); errors.Is(err, store.ErrConflict) || errors.Is(err, store.ErrDiskFull) {
		return err
	} else if err != nil {
		// An embedded stream takes no more after a failed write, and an outside one may have been made anew.
		if !w.log.Shared() || errors.Is(err, errLogIsShorter) {
			w.life.fail(err)
		}
		return store.Unavailable(fmt.Errorf("the change was stored whole or not at all, so try again: %w", err))
	}
	w.log.Announce()
	return w.replica.applyOwn(ctx, d.encoded)
}

var errLogIsShorter = errors.New("the store's log ends before what this engine has read from it")

// append returns [store.ErrConflict] only once it has seen that another transaction has the revision.
func (w *writer) append(ctx context.Context, txn *store.Transaction, urgent bool) error {
	for {
		if err := w.log.Append(ctx, txn, urgent); !errors.Is(err, store.ErrConflict) {
			return err
		}
		winner, found, err := w.log.NextID(ctx, txn.Revision-1)
		switch {
		case err != nil:
			return err
		case found && winner == txn.ID:
			return nil
		case found:
			return store.ErrConflict
		}
		// The transaction in the way, which may be this one, has not reached a majority yet.
		if deadline, _ := ctx.Deadline(); time.Until(deadline) < writeTimeout/2 {
			return errLogIsShorter
		}
		time.Sleep(2 * time.Millisecond)
	}
}

// draft is a write that has been worked out, and what it was worked out from.
type draft struct {
	Request
	tx      *state.Tx
	refusal error
	encoded *store.Transaction // nil until it is needed

	revision, rosterVersion uint64
	partial                 bool
}

func (d *draft) writes() bool { return d.refusal == nil && len(d.tx.Edits)+len(d.tx.Events) > 0 }

// sound is false if the draft must be made again from the whole state. An emergency may start as if it had
// come just before an import, but is not refused for a user whom that is adding.
func (d *draft) sound() bool { return !d.partial || d.Urgent && d.refusal == nil }

func newDraft(r *replica, request Request, change func(*state.Tx) error) *draft {
	r.mu.RLock()
	defer r.mu.RUnlock()
	d := &draft{Request: request, revision: r.state.Revision, rosterVersion: r.state.RosterVersion, partial: r.partial}
	d.tx = &state.Tx{State: r.state, Now: time.Now().UTC().Truncate(time.Millisecond), By: request.By}
	if d.sound() { // in half an import, a record may name a user who is not there yet
		d.refusal = change(d.tx)
	}
	return d
}

// holds reports whether a draft is still true of the state, and returns the state's revision.
func (d *draft) holds(r *replica) (uint64, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	same := r.state.Revision == d.revision || d.Bulk && r.state == d.tx.State && r.state.RosterVersion == d.rosterVersion
	return r.state.Revision, same && d.sound()
}

func (d *draft) encode() (err error) {
	tx := d.tx
	notes := history.Notes{Events: tx.Events, Usage: tx.FiledUsage}
	d.encoded = &store.Transaction{
		Revision: d.revision + 1, Kind: notes.Kind(), ID: rand.Text(), Time: tx.Now,
		Deferrable: d.Bulk && len(tx.Edits) > batchSize,
	}
	if d.encoded.Changes, err = encode(tx.Edits); err == nil && d.encoded.Kind != store.Quiet {
		d.encoded.Notes, err = json.Marshal(notes)
	}
	return err
}

func encode(edits []state.Edit) ([]store.Change, error) {
	changes := make([]store.Change, len(edits))
	for index, edit := range edits {
		changes[index] = store.Change{Table: edit.Table, Key: edit.Key}
		if edit.Value != nil {
			var err error
			if changes[index].Value, err = json.Marshal(edit.Value); err != nil {
				return nil, err
			}
		}
	}
	return changes, nil
}
