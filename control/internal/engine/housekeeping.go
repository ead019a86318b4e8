package engine

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/control/internal/engine/command"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/model"
)

const (
	expiryInterval = 250 * time.Millisecond
	tidyInterval   = 10 * time.Minute

	// Replaying a transaction costs about as much as replaying this many of its edits.
	transactionCost  = 20
	snapshotAbove    = 2000 * transactionCost
	compactInterval  = 10 * time.Second
	snapshotInterval = 24 * time.Hour
)

// keepHouse ends what has run out of time, and drops what need not be kept. Any engine may do either.
func keepHouse(ctx context.Context, w *writer, options Options) {
	// run reports whether it changed anything. It troubles the store only if there is something to change.
	run := func(request Request, do func(*state.Tx)) bool {
		change := func(tx *state.Tx) error {
			do(tx)
			return nil
		}
		if len(newDraft(w.replica, request, change).tx.Edits) == 0 {
			return false
		}
		_, err := w.write(ctx, request, change)
		if err != nil {
			options.Log.Debug("housekeeping will be tried again", "error", err)
		}
		return err == nil
	}
	var tidied time.Time
	var tidiedAt uint64
	clock.Every(ctx, expiryInterval, func() {
		run(Request{By: state.EngineItself, Urgent: true}, command.Expire)
		due := time.Since(tidied) > tidyInterval || w.replica.revision() > tidiedAt+command.EditsPerTidy
		if due && !run(Request{By: state.EngineItself}, func(tx *state.Tx) { command.Tidy(tx, options.Keep) }) {
			tidied, tidiedAt = time.Now(), w.replica.revision()
		}
	})
}

// keepCompact takes a snapshot when replaying the log would cost more than reading one, and daily for old history to go.
func keepCompact(ctx context.Context, r *replica, log *store.Store, options Options) {
	for saved := time.Now(); clock.Pause(ctx, compactInterval); {
		var due bool
		r.peek(func(s *state.State) {
			rows := s.Records.Count(model.KindUser) + s.DailyUsage.Len() + s.IncidentUsage.Len()
			due = r.unsaved > snapshotAbove+2*rows || s.Revision > 0 && time.Since(saved) > snapshotInterval
		})
		if due && log.HasRoom(0, false) == nil {
			if err := compact(ctx, r, log, options.Keep); err != nil && ctx.Err() == nil {
				options.Log.Warn("could not take a snapshot; the log is whole without it", "error", err)
			}
			saved = time.Now()
		}
	}
}

func compact(ctx context.Context, r *replica, log *store.Store, keep time.Duration) (err error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	snapshot := &store.Transaction{ID: rand.Text(), Time: time.Now().UTC()}
	var edits []state.Edit
	var covered int
	if err := r.read(ctx, func(s *state.State) { snapshot.Revision, edits, covered = s.Revision, s.Snapshot(), r.unsaved }); err != nil {
		return err
	}
	if snapshot.Changes, err = encode(edits); err != nil {
		return err
	}
	err = log.Compact(ctx, snapshot, snapshot.Time.Add(-keep))
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unsaved = max(0, r.unsaved-covered) // after a failure too, or it would be tried without pause
	return err
}
