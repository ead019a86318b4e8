// Package history reads back what transactions have left on record: events, usage records and each day's traffic.
package history

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
)

// Notes are what a transaction leaves on record.
type Notes struct {
	Events []api.Event    `json:"events,omitempty"`
	Usage  []api.UsageRow `json:"usage,omitempty"`
}

// Kind says which readers need a transaction with these notes.
func (n Notes) Kind() store.Kind {
	switch {
	case slices.ContainsFunc(n.Events, func(e api.Event) bool { return e.Record != nil }):
		return store.Record
	case len(n.Events) > 0:
		return store.History
	case len(n.Usage) > 0:
		return store.Usage
	}
	return store.Quiet
}

// ReadNotes decodes a transaction's notes, and gives each event its ID.
func ReadNotes(tx *store.Transaction) (n Notes, err error) {
	if tx.Notes != nil {
		if err := json.Unmarshal(tx.Notes, &n); err != nil {
			return n, fmt.Errorf("revision %d: %w", tx.Revision, err)
		}
	}
	for index := range n.Events {
		n.Events[index].ID = Cursor{tx.Revision, index}.String()
	}
	return n, nil
}

// Log is the store, as the history needs it.
type Log interface {
	NextNotes(ctx context.Context, after uint64, kind store.Kind) (*store.Transaction, error)
	RevisionBefore(ctx context.Context, moment time.Time, last uint64) (uint64, error)
}

// readTimeout is long enough for a cluster to choose a new leader.
const readTimeout = 20 * time.Second

// nextNotes returns revision 0 at the end of the log.
func nextNotes(ctx context.Context, log Log, after uint64, kind store.Kind) (uint64, Notes, error) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	tx, err := log.NextNotes(ctx, after, kind)
	if err != nil {
		return 0, Notes{}, store.Unavailable(err)
	} else if tx == nil {
		return 0, Notes{}, nil
	}
	read, err := ReadNotes(tx)
	return tx.Revision, read, err
}
