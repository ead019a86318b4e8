package command

import (
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

const (
	// EditsPerTidy keeps each transaction of [Tidy] small, so that it does not hold up an emergency.
	EditsPerTidy = 2000
	// replyLifetime is how long an idempotency key is remembered.
	replyLifetime = 24 * time.Hour
	// Each token's latest idempotency keys are kept, up to this many bytes of them and their results.
	replyBytesPerToken = 16 << 20
	replyOverhead      = 300
)

// Expire ends the perils and uplifts that have run out of time.
func Expire(tx *state.Tx) {
	for _, episode := range tx.Episodes.All() {
		if episode.Expired(tx.Now) {
			tx.End(episode)
		}
	}
}

// Tidy files the usage of past days in the history, and drops some of what need not be kept for so long.
func Tidy(tx *state.Tx, keep time.Duration) {
	today, keepSince := tx.Now.Format(time.DateOnly), tx.Now.Add(-keep)
	drop(tx, tx.DailyUsage, func(row *api.UsageRow) bool {
		if row.Day < today {
			tx.FiledUsage = append(tx.FiledUsage, *row)
		}
		return row.Day < today
	})
	crowdedOut := repliesPastAllowance(tx.State)
	drop(tx, tx.Replies, func(r *state.Reply) bool { return tx.Now.Sub(r.Time) > replyLifetime || crowdedOut[r] })
	drop(tx, tx.LastReports, func(r *state.LastReport) bool { return r.Time.Before(keepSince) })
	drop(tx, tx.IncidentUsage, func(row *api.UsageRow) bool { return tx.Records.Record(model.KindIncident, row.Incident) == nil })
	for _, id := range tx.Keys(model.KindIncident) {
		closed := model.Get[*model.Incident](tx.Records, id).Closed
		if !closed.IsZero() && closed.Before(keepSince) && len(tx.Edits) < EditsPerTidy {
			tx.Delete(model.KindIncident, id)
		}
	}
}

// repliesPastAllowance returns the oldest of each token that has too many. No rate limit bounds those of emergencies.
func repliesPastAllowance(s *state.State) map[*state.Reply]bool {
	byToken, size := map[string][]*state.Reply{}, map[string]int{}
	for _, r := range s.Replies.All() {
		byToken[r.Token] = append(byToken[r.Token], r)
		size[r.Token] += replyOverhead + len(r.Result)
	}
	past := map[*state.Reply]bool{}
	for token, replies := range byToken {
		excess := size[token] - replyBytesPerToken
		if excess > 0 {
			slices.SortFunc(replies, func(a, b *state.Reply) int { return a.Time.Compare(b.Time) })
		}
		for ; excess > 0; replies = replies[1:] {
			past[replies[0]] = true
			excess -= replyOverhead + len(replies[0].Result)
		}
	}
	return past
}

func drop[Row any](tx *state.Tx, table *state.Table[Row], done func(*Row) bool) {
	for key, row := range table.All() {
		if len(tx.Edits) == EditsPerTidy {
			return
		}
		if done(row) {
			table.Delete(tx, key)
		}
	}
}
