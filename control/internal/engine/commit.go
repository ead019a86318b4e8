package engine

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine/store"
)

// draft is a write that has been worked out, and what it was worked out from.
type draft struct {
	Request
	tx      *Tx
	refusal error
	step    *store.Step // nil until it is encoded

	revision, rosterEdits uint64
	partial               bool
}

func (d *draft) writes() bool { return d.refusal == nil && len(d.tx.edits)+len(d.tx.notes.Events) > 0 }

// sound is false if the draft must be made again from the whole state. An emergency may start as if it had
// come just before an import, but is not refused for a user whom that is adding.
func (d *draft) sound() bool { return !d.partial || d.Urgent && d.refusal == nil }

func (s *session) prepare(request Request, change func(*Tx) error) *draft {
	s.mu.RLock()
	defer s.mu.RUnlock()
	d := &draft{Request: request, revision: s.state.Revision, rosterEdits: s.state.rosterEdits, partial: s.state.partial}
	d.tx = &Tx{State: s.state, Now: time.Now().UTC().Truncate(time.Millisecond), By: request.By}
	if d.sound() { // in half an import, a record may name a user who is not there yet
		d.refusal = change(d.tx)
	}
	return d
}

// holds reports whether a draft is still true of the state, and returns the state's revision.
func (s *session) holds(d *draft) (uint64, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	same := s.state.Revision == d.revision || d.Bulk && s.state == d.tx.State && s.state.rosterEdits == d.rosterEdits
	return s.state.Revision, same && d.sound()
}

func (s *session) write(ctx context.Context, request Request, change func(*Tx) error) (Receipt, error) {
	if !request.Urgent {
		waiting, cancel := context.WithTimeout(ctx, writeTimeout)
		defer cancel()
		if err := s.ordinary.take(waiting); err != nil {
			return Receipt{}, queued(err)
		}
		defer s.ordinary.leave()
	}
	// A caller who hangs up must not leave the engine unsure of what it wrote.
	caller := ctx
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), writeTimeout)
	defer cancel()
	var d *draft
	for attempt := 0; ; attempt++ {
		if err := errors.Join(caller.Err(), ctx.Err()); err != nil {
			return Receipt{}, unavailable(fmt.Errorf("nothing was changed: %w", err))
		}
		if d != nil && !d.sound() {
			if err := s.awaitBacklog(ctx); err != nil {
				return Receipt{}, queued(err)
			}
		}
		var receipt Receipt
		var err error
		d, receipt, err = s.attempt(ctx, d, request, change)
		lost := errors.Is(err, store.ErrConflict)
		if err != nil && !lost || receipt.Revision > 0 {
			return receipt, err
		}
		if lost && !request.Urgent { // or two engines could keep meeting
			time.Sleep(mathrand.N(time.Duration(1+min(attempt, 10)) * time.Millisecond))
		}
		// A refusal, or nothing to do, is true only of the latest state.
		if lost || s.store.Shared() {
			if err := s.readLog(ctx); err != nil {
				return Receipt{}, unavailable(err)
			}
		}
		if revision, holds := s.holds(d); holds && !d.writes() {
			return Receipt{Revision: revision}, d.refusal
		}
	}
}

func queued(cause error) error {
	return unavailable(fmt.Errorf("earlier changes are still waiting for the store: %w", cause))
}

// attempt returns a receipt only if it wrote. A bulk draft is made before taking the turn, and kept while it holds.
func (s *session) attempt(ctx context.Context, d *draft, request Request, change func(*Tx) error) (*draft, Receipt, error) {
	if request.Bulk {
		holds := false
		if d != nil {
			_, holds = s.holds(d)
		}
		if !holds {
			if d = s.prepare(request, change); d.writes() && d.sound() {
				if err := s.stage(ctx, d); err != nil {
					return d, Receipt{}, err
				}
			}
		}
		// Applying a deferrable step waits for the backlog, which must not be with the turn held.
		if err := s.awaitBacklog(ctx); err != nil {
			return d, Receipt{}, queued(err)
		}
	}
	if err := s.writing.take(ctx); err != nil {
		return d, Receipt{}, queued(err)
	}
	defer s.writing.leave()
	if !request.Bulk {
		d = s.prepare(request, change)
	}
	revision, holds := s.holds(d)
	if !holds || !d.writes() {
		return d, Receipt{}, nil
	}
	if err := s.commit(ctx, d, revision+1); err != nil {
		return d, Receipt{}, err
	}
	receipt := Receipt{Revision: revision + 1}
	for _, edit := range d.tx.edits {
		if edit.table != d.tx.replies.name {
			receipt.Edits++
		}
	}
	return d, receipt, nil
}

func (d *draft) encode() (err error) {
	tx := d.tx
	d.step = &store.Step{
		Revision: d.revision + 1, Kind: tx.notes.kind(), ID: rand.Text(), Time: tx.Now,
		Deferrable: d.Bulk && len(tx.edits) > sliceLength,
	}
	if d.step.Changes, err = encode(tx.edits); err == nil && d.step.Kind != store.Quiet {
		d.step.Notes, err = json.Marshal(tx.notes)
	}
	return err
}

func (s *session) stage(ctx context.Context, d *draft) error {
	if err := d.encode(); err != nil {
		return err
	}
	err := store.Unreachable(s.store.Conn())
	if err == nil {
		err = s.store.Stage(ctx, d.step)
	}
	if err == nil || errors.Is(err, store.ErrDiskFull) {
		return err
	}
	if !s.store.Shared() {
		s.fail(err)
	}
	return unavailable(fmt.Errorf("nothing was changed: %w", err))
}

func (s *session) commit(ctx context.Context, d *draft, revision uint64) error {
	if d.step == nil {
		if err := d.encode(); err != nil {
			return err
		}
	}
	d.step.Revision = revision
	if err := store.Unreachable(s.store.Conn()); err != nil {
		return unavailable(fmt.Errorf("nothing was changed: %w", err))
	}
	// However long the write has waited, the store has its full time to answer.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), writeTimeout)
	defer cancel()
	if err := s.append(ctx, d.step, d.Urgent); errors.Is(err, store.ErrConflict) || errors.Is(err, store.ErrDiskFull) {
		return err
	} else if err != nil {
		// An embedded stream takes no more after a failed write, and an outside one may have been made anew.
		if !s.store.Shared() || errors.Is(err, errLogIsShorter) {
			s.fail(err)
		}
		return unavailable(fmt.Errorf("the change was stored whole or not at all, so try again: %w", err))
	}
	if s.store.Shared() {
		_ = s.store.Conn().Publish(appendedSubject, nil) // the other engines also poll
	}
	s.applying <- struct{}{}
	defer s.applying.leave()
	if s.revision() == revision-1 {
		return s.apply(ctx, d.step)
	}
	return nil
}

var errLogIsShorter = errors.New("the store's log ends before what this engine has read from it")

// append returns [store.ErrConflict] only once it has seen that another step has the revision.
func (s *session) append(ctx context.Context, step *store.Step, urgent bool) error {
	for {
		if err := s.store.Append(ctx, step, urgent); !errors.Is(err, store.ErrConflict) {
			return err
		}
		winner, found, err := s.store.NextID(ctx, step.Revision-1)
		switch {
		case err != nil:
			return err
		case found && winner == step.ID:
			return nil
		case found:
			return store.ErrConflict
		}
		// The step in the way, which may be this one, has not reached a majority yet.
		if deadline, _ := ctx.Deadline(); time.Until(deadline) < writeTimeout/2 {
			return errLogIsShorter
		}
		time.Sleep(2 * time.Millisecond)
	}
}
