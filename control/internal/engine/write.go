package engine

import (
	"context"
	"encoding/json"
	"errors"
	"time"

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
	// Bulk is for a write that is slow to work out, and whose edits depend on no emergency, peril or uplift.
	// Those go on meanwhile, wherever it calls [State.Pause]. If it has many edits they may delete nothing,
	// since an emergency can be checked before they are applied.
	Bulk bool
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
