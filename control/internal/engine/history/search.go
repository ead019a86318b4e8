package history

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
)

// A search reads this many events at most before it returns what it has, and where to go on.
const searchBudget = 20_000

// Reader reads the history as it stood at one revision.
type Reader struct {
	Log  Log
	Last uint64
}

// Search picks events out of the history.
type Search struct {
	Since, Until time.Time // zero for no bound
	// From is where an earlier search stopped. It is left out.
	From *Cursor
	// NewestFirst reads the log backwards.
	NewestFirst bool
	// OnlyRecords skips the transactions that complete no usage record.
	OnlyRecords bool
}

// clockSlack allows for the difference between an event's time and when the store took it.
const clockSlack = 5 * time.Minute

var errEnough = errors.New("enough")

// Search calls take with each event until it returns false. It returns where to go on from, or nil at
// the end. A long search may stop sooner, even before it has found anything.
func (r Reader) Search(ctx context.Context, search Search, take func(api.Event) bool) (*Cursor, error) {
	var err error
	after, last := uint64(0), r.Last
	if !search.Since.IsZero() {
		if after, err = r.Log.RevisionBefore(ctx, search.Since.Add(-clockSlack), last); err != nil {
			return nil, store.Unavailable(err)
		}
	}
	kind := store.AnyEvent
	if search.OnlyRecords {
		kind = store.Record
	}
	var stopped Cursor
	budget := searchBudget
	offer := func(revision uint64, index int, event api.Event) error {
		if from := search.From; from != nil && (*from == Cursor{revision, index} || from.precedes(revision, index) == search.NewestFirst) {
			return nil
		}
		stopped, budget = Cursor{revision, index}, budget-1
		inPeriod := !event.Time.Before(search.Since) && (search.Until.IsZero() || event.Time.Before(search.Until))
		if inPeriod && !take(event) || budget == 0 {
			return errEnough
		}
		return nil
	}
	switch {
	case search.NewestFirst && search.From != nil:
		err = r.walkBack(ctx, kind, after, min(last, search.From.Revision), offer)
	case search.NewestFirst:
		err = r.walkBack(ctx, kind, after, last, offer)
	case search.From != nil:
		err = r.walk(ctx, kind, max(after, search.From.unread()), last, offer)
	default:
		err = r.walk(ctx, kind, after, last, offer)
	}
	if errors.Is(err, errEnough) {
		return &stopped, nil
	}
	return nil, err
}

type visitor func(revision uint64, index int, event api.Event) error

func (r Reader) walk(ctx context.Context, kind store.Kind, after, last uint64, visit visitor) error {
	for after < last {
		revision, notes, err := nextNotes(ctx, r.Log, after, kind)
		if err != nil || revision == 0 || revision > last {
			return err
		}
		for index, event := range notes.Events {
			if err := visit(revision, index, event); err != nil {
				return err
			}
		}
		after = revision
	}
	return nil
}

// walkBack reads the log, which can only be read forwards, in windows that widen while they come up nearly empty.
func (r Reader) walkBack(ctx context.Context, kind store.Kind, after, last uint64, visit visitor) error {
	const sparse, widest = 128, 1 << 14
	type placed struct {
		Cursor
		event api.Event
	}
	for width := uint64(sparse); last > after; {
		start := last - min(width, last-after)
		var window []placed
		err := r.walk(ctx, kind, start, last, func(revision uint64, index int, event api.Event) error {
			window = append(window, placed{Cursor{revision, index}, event})
			return nil
		})
		if err != nil {
			return err
		}
		for _, each := range slices.Backward(window) {
			if err := visit(each.Revision, each.Index, each.event); err != nil {
				return err
			}
		}
		if last = start; len(window) < sparse {
			width = min(2*width, widest)
		}
	}
	return nil
}

// Usage calls take with each row of the days that were filed since a moment, until it returns false.
func (r Reader) Usage(ctx context.Context, since time.Time, take func(api.UsageRow) bool) error {
	after, err := r.Log.RevisionBefore(ctx, since.Add(-clockSlack), r.Last)
	for err == nil {
		var filed Notes
		if after, filed, err = nextNotes(ctx, r.Log, after, store.Usage); after == 0 || after > r.Last {
			break
		}
		for _, row := range filed.Usage {
			if !take(row) {
				return nil
			}
		}
	}
	return err
}
