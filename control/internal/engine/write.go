package engine

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

// ErrKeyReused means that an idempotency key came with another request than the first time.
var ErrKeyReused = errors.New("this Idempotency-Key was used for another request")

const (
	// writeTimeout is long enough for a cluster to choose a new leader.
	writeTimeout = 20 * time.Second
	// ReplyLifetime is how long an idempotency key is remembered.
	ReplyLifetime = 24 * time.Hour
)

// Request says who asks for a write, and how.
type Request struct {
	By Author
	// Urgent goes ahead of other writes, and may use the last of the disk.
	Urgent bool
	// A write with a Key is made once. Fingerprint tells a retry from a mistaken reuse of the key.
	Key, Fingerprint string
}

// Receipt says what a write did.
type Receipt struct {
	Revision uint64
	// Edits is 0 if there was nothing to change, or the write had been made before.
	Edits int
}

// reply is what a write with a key returned.
type reply struct {
	Fingerprint string          `json:"fingerprint"`
	Time        time.Time       `json:"time"`
	Result      json.RawMessage `json:"result"`
	Token       string          `json:"token,omitempty"`
}

// Tx collects one step. Its State is as it was before the step, whatever has been put since.
type Tx struct {
	*State
	Now time.Time
	By  Author

	edits []edit
	notes notes
}

// Put adds or replaces a record, and checks nothing.
func (tx *Tx) Put(record policy.Record) {
	tx.edits = append(tx.edits, edit{string(record.Kind()), record.Key(), record})
}

// Delete removes a record, and checks nothing.
func (tx *Tx) Delete(kind policy.Kind, key string) {
	tx.edits = append(tx.edits, edit{string(kind), key, nil})
}

// Note adds an event to the history.
func (tx *Tx) Note(event Event) {
	if event.Time.IsZero() {
		event.Time = tx.Now
	}
	event.By = tx.By
	tx.notes.Events = append(tx.notes.Events, event)
}

// Write stores all that change asks for as one step, or nothing. It runs change again whenever another
// engine wrote first, so change must have no effects of its own.
func Write[T any](ctx context.Context, e *Engine, request Request, change func(*Tx) (T, error)) (result T, receipt Receipt, err error) {
	s, err := e.await(ctx)
	if err != nil {
		return result, receipt, err
	}
	receipt, err = s.write(ctx, request, func(tx *Tx) (err error) {
		result = *new(T)
		if earlier := tx.replies.Get(request.Key); earlier != nil {
			if earlier.Fingerprint != request.Fingerprint {
				return ErrKeyReused
			}
			return json.Unmarshal(earlier.Result, &result)
		}
		if result, err = change(tx); err != nil || request.Key == "" {
			return err
		}
		encoded, err := json.Marshal(result)
		tx.replies.Put(tx, request.Key, reply{request.Fingerprint, tx.Now, encoded, request.By.Token})
		return err
	})
	return result, receipt, err
}

func (s *session) write(ctx context.Context, request Request, change func(*Tx) error) (Receipt, error) {
	waiting, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	turns := []turn{s.ordinary, s.writing}
	if request.Urgent {
		turns = turns[1:]
	}
	for _, turn := range turns {
		if err := turn.take(waiting); err != nil {
			return Receipt{}, unavailable(fmt.Errorf("earlier changes are still waiting for the store: %w", err))
		}
		defer turn.leave()
	}
	// A caller who hangs up must not leave the engine unsure of what it wrote.
	ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), writeTimeout)
	defer cancel()
	for attempt := 0; ; attempt++ {
		tx, revision, err := s.prepare(request, change)
		receipt := Receipt{Revision: revision}
		if err == nil && len(tx.edits)+len(tx.notes.Events) > 0 {
			receipt.Revision++
			receipt.Edits = len(slices.DeleteFunc(slices.Clone(tx.edits), func(e edit) bool { return e.table == tx.replies.name }))
			if err = s.commit(ctx, tx, receipt.Revision, request.Urgent); !errors.Is(err, store.ErrConflict) {
				return receipt, err
			}
			if !request.Urgent { // or two engines could keep meeting
				time.Sleep(mathrand.N(time.Duration(1+min(attempt, 10)) * time.Millisecond))
			}
		} else if !s.store.Shared() {
			return receipt, err
		}
		// A refusal, or nothing to do, is true only of the latest state.
		if err := s.CatchUp(ctx); err != nil {
			return Receipt{}, unavailable(err)
		}
		if s.revision() == revision && !errors.Is(err, store.ErrConflict) {
			return receipt, err
		}
	}
}

func (s *session) prepare(request Request, change func(*Tx) error) (*Tx, uint64, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	tx := &Tx{State: s.state, Now: time.Now().UTC().Truncate(time.Millisecond), By: request.By}
	return tx, s.state.Revision, change(tx)
}

func (s *session) commit(ctx context.Context, tx *Tx, revision uint64, urgent bool) (err error) {
	step := &store.Step{Revision: revision, Kind: tx.notes.kind(), ID: rand.Text(), Time: tx.Now}
	if step.Changes, err = encode(tx.edits); err != nil {
		return err
	}
	if step.Kind != store.Quiet {
		if step.Notes, err = json.Marshal(tx.notes); err != nil {
			return err
		}
	}
	if err := store.Unreachable(s.store.Conn()); err != nil {
		return unavailable(fmt.Errorf("nothing was changed: %w", err))
	}
	if err := s.append(ctx, step, urgent); errors.Is(err, store.ErrConflict) || errors.Is(err, store.ErrDiskFull) {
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
		return s.apply(step)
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
		winner, err := s.store.NextNotes(ctx, step.Revision-1, store.AnyKind)
		switch {
		case err != nil:
			return err
		case winner != nil && winner.ID == step.ID:
			return nil
		case winner != nil:
			return store.ErrConflict
		}
		// The step in the way, which may be this one, has not reached a majority yet.
		if deadline, _ := ctx.Deadline(); time.Until(deadline) < writeTimeout/2 {
			return errLogIsShorter
		}
		time.Sleep(2 * time.Millisecond)
	}
}
