package engine

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

const (
	expiryInterval = 250 * time.Millisecond
	tidyInterval   = 10 * time.Minute
	// Housekeeping takes small steps, so that it does not hold up an emergency.
	editsPerTidy = 2000
	// Each token's latest idempotency keys are kept, up to this many bytes of them and their results.
	replyBytesPerToken = 16 << 20
	replyOverhead      = 300

	// Replaying a step costs about as much as replaying this many of its edits.
	stepCost         = 20
	snapshotAbove    = 2000 * stepCost
	compactInterval  = 10 * time.Second
	snapshotInterval = 24 * time.Hour
)

// keepHouse ends what has run out of time, and drops what need not be kept. Any engine may do either.
func (s *session) keepHouse(ctx context.Context) {
	var tidied time.Time
	var tidiedAt uint64
	clock.Every(ctx, expiryInterval, func() {
		s.chore(ctx, Request{By: itself, Urgent: true}, (*Tx).expire)
		due := time.Since(tidied) > tidyInterval || s.revision() > tidiedAt+editsPerTidy
		if due && !s.chore(ctx, Request{By: itself}, s.tidy) {
			tidied, tidiedAt = time.Now(), s.revision()
		}
	})
}

// chore reports whether it changed anything. It troubles the store only if there is something to change.
func (s *session) chore(ctx context.Context, request Request, do func(*Tx)) bool {
	change := func(tx *Tx) error {
		do(tx)
		return nil
	}
	if len(s.prepare(request, change).tx.edits) == 0 {
		return false
	}
	_, err := s.write(ctx, request, change)
	if err != nil {
		s.engine.options.Log.Debug("housekeeping will be tried again", "error", err)
	}
	return err == nil
}

func (tx *Tx) expire() {
	for _, episode := range tx.episodes.All() {
		if episode.expired(tx.Now) {
			tx.End(episode)
		}
	}
}

func (s *session) tidy(tx *Tx) {
	today, keepSince := tx.Now.Format(time.DateOnly), tx.Now.Add(-s.engine.options.Keep)
	drop(tx, tx.usage, func(row *UsageRow) bool {
		if row.Day < today {
			tx.notes.Usage = append(tx.notes.Usage, *row)
		}
		return row.Day < today
	})
	crowdedOut := tx.repliesPastAllowance()
	drop(tx, tx.replies, func(r *reply) bool { return tx.Now.Sub(r.Time) > ReplyLifetime || crowdedOut[r] })
	drop(tx, tx.reporters, func(r *reporter) bool { return r.Time.Before(keepSince) })
	drop(tx, tx.incidentUsage, func(row *UsageRow) bool { return tx.Model.Record(policy.KindIncident, row.Incident) == nil })
	for _, id := range tx.Keys(policy.KindIncident) {
		closed := policy.Get[*policy.Incident](tx.Model, id).Closed
		if !closed.IsZero() && closed.Before(keepSince) && len(tx.edits) < editsPerTidy {
			tx.Delete(policy.KindIncident, id)
		}
	}
}

// repliesPastAllowance returns the oldest of each token that has too many. No rate limit bounds those of emergencies.
func (s *State) repliesPastAllowance() map[*reply]bool {
	byToken, size := map[string][]*reply{}, map[string]int{}
	for _, r := range s.replies.All() {
		byToken[r.Token] = append(byToken[r.Token], r)
		size[r.Token] += replyOverhead + len(r.Result)
	}
	past := map[*reply]bool{}
	for token, replies := range byToken {
		excess := size[token] - replyBytesPerToken
		if excess > 0 {
			slices.SortFunc(replies, func(a, b *reply) int { return a.Time.Compare(b.Time) })
		}
		for ; excess > 0; replies = replies[1:] {
			past[replies[0]] = true
			excess -= replyOverhead + len(replies[0].Result)
		}
	}
	return past
}

func drop[Row any](tx *Tx, table *Table[Row], done func(*Row) bool) {
	for key, row := range table.All() {
		if len(tx.edits) == editsPerTidy {
			return
		}
		if done(row) {
			table.Delete(tx, key)
		}
	}
}

// keepCompact takes a snapshot when replaying the log would cost more than reading one, and daily for old history to go.
func (s *session) keepCompact(ctx context.Context) {
	for saved := time.Now(); clock.Pause(ctx, compactInterval); {
		s.mu.RLock()
		rows := s.state.Model.Count(policy.KindUser) + s.state.usage.Len() + s.state.incidentUsage.Len()
		due := s.unsaved > snapshotAbove+2*rows || s.state.Revision > 0 && time.Since(saved) > snapshotInterval
		s.mu.RUnlock()
		if due && s.store.HasRoom(0, false) == nil {
			if err := s.compact(ctx); err != nil && ctx.Err() == nil {
				s.engine.options.Log.Warn("could not take a snapshot; the log is whole without it", "error", err)
			}
			saved = time.Now()
		}
	}
}

func (s *session) compact(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	snapshot := &store.Step{ID: rand.Text(), Time: time.Now().UTC()}
	var edits []edit
	var covered int
	if err := s.readWhole(ctx, func(state *State) { snapshot.Revision, edits, covered = state.Revision, state.everything(), s.unsaved }); err != nil {
		return err
	}
	if snapshot.Changes, err = encode(edits); err != nil {
		return err
	}
	err = s.store.Compact(ctx, snapshot, snapshot.Time.Add(-s.engine.options.Keep))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unsaved = max(0, s.unsaved-covered) // after a failure too, or it would be tried without pause
	return err
}
