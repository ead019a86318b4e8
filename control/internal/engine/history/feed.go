package history

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
)

const recentBatches = 256

// batch is the events of one transaction.
type batch struct {
	revision uint64
	events   []api.Event
}

// Feed keeps the latest events, so that streams which are up to date do not each read the store.
type Feed struct {
	log    Log
	closed <-chan struct{}

	mu     sync.Mutex
	since  uint64 // recent has every event after this revision
	recent []batch
	grown  chan struct{}
}

// NewFeed returns an empty feed, which is good until the channel is closed.
func NewFeed(log Log, closed <-chan struct{}) *Feed {
	return &Feed{log: log, closed: closed, grown: make(chan struct{})}
}

// Restart leaves the events up to a revision to be read from the store.
func (f *Feed) Restart(revision uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.since, f.recent = revision, nil
	close(f.grown)
	f.grown = make(chan struct{})
}

// Add takes the events of the next transaction.
func (f *Feed) Add(revision uint64, events []api.Event) {
	if len(events) == 0 {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.recent = append(f.recent, batch{revision, events}); len(f.recent) > recentBatches {
		f.since, f.recent = f.recent[0].revision, slices.Delete(f.recent, 0, 1)
	}
	close(f.grown)
	f.grown = make(chan struct{})
}

// next returns the first batch after a revision. If there is none, it returns a channel to wait on.
func (f *Feed) next(ctx context.Context, after uint64) (batch, <-chan struct{}, error) {
	f.mu.Lock()
	since, grown := f.since, f.grown
	index := slices.IndexFunc(f.recent, func(b batch) bool { return b.revision > after })
	var next batch
	if index >= 0 {
		next = f.recent[index]
	}
	f.mu.Unlock()
	if after < since {
		revision, notes, err := nextNotes(ctx, f.log, after, store.AnyEvent)
		if revision == 0 || revision > since {
			return batch{revision: since}, nil, err
		}
		return batch{revision, notes.Events}, nil, err
	}
	if index < 0 {
		return next, grown, nil
	}
	return next, nil, nil
}

// Follow calls each with every event past the cursor, in order, as it happens, and with none after
// each pause of the given length. It returns when each fails, ctx ends or the store is lost.
func (f *Feed) Follow(ctx context.Context, after Cursor, pause time.Duration, each func([]api.Event) error) error {
	var err error
	for err == nil {
		var b batch
		var grown <-chan struct{}
		if b, grown, err = f.next(ctx, after.unread()); err != nil {
			break
		}
		if grown == nil {
			if b.revision == after.Revision {
				b.events = b.events[min(after.Index+1, len(b.events)):]
			}
			after, err = EndOf(b.revision), each(b.events)
			continue
		}
		select {
		case <-grown:
		case <-time.After(pause):
			err = each(nil)
		case <-f.closed:
			err = store.ErrUnavailable
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}
