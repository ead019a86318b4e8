package engine

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine/store"
)

const (
	recentSteps = 256
	// A search reads this many events at most before it returns what it has, and where to go on.
	searchBudget = 20_000
)

type eventStep struct {
	revision uint64
	events   []Event
}

// feed keeps the latest events, so that streams which are up to date do not each read the store.
type feed struct {
	mu     sync.Mutex
	since  uint64 // recent has every event after this revision
	recent []eventStep
	grown  chan struct{}
}

func newFeed() *feed { return &feed{grown: make(chan struct{})} }

func (f *feed) restart(revision uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.since, f.recent = revision, nil
	close(f.grown)
	f.grown = make(chan struct{})
}

func (f *feed) add(revision uint64, events []Event) {
	if len(events) == 0 {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.recent = append(f.recent, eventStep{revision, events}); len(f.recent) > recentSteps {
		f.since, f.recent = f.recent[0].revision, slices.Delete(f.recent, 0, 1)
	}
	close(f.grown)
	f.grown = make(chan struct{})
}

// nextEvents returns the first step with events after a revision. If there is none, it returns a channel to wait on.
func (s *session) nextEvents(ctx context.Context, after uint64) (eventStep, <-chan struct{}, error) {
	f := s.feed
	f.mu.Lock()
	since, grown := f.since, f.grown
	index := slices.IndexFunc(f.recent, func(step eventStep) bool { return step.revision > after })
	var next eventStep
	if index >= 0 {
		next = f.recent[index]
	}
	f.mu.Unlock()
	if after < since {
		revision, notes, err := s.nextNotes(ctx, after, store.AnyEvent)
		if revision == 0 || revision > since {
			return eventStep{revision: since}, nil, err
		}
		return eventStep{revision, notes.Events}, nil, err
	}
	if index < 0 {
		return next, grown, nil
	}
	return next, nil, nil
}

// nextNotes returns revision 0 at the end of the log.
func (s *session) nextNotes(ctx context.Context, after uint64, kind store.Kind) (uint64, notes, error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	step, err := s.store.NextNotes(ctx, after, kind)
	if err != nil {
		return 0, notes{}, unavailable(err)
	} else if step == nil {
		return 0, notes{}, nil
	}
	read, err := readNotes(step)
	return step.Revision, read, err
}

// Latest returns the place after the last event.
func (e *Engine) Latest(ctx context.Context) (Cursor, error) {
	return Read(ctx, e, func(s *State) (Cursor, error) { return endOf(s.Revision), nil })
}

// Follow calls each with every event past the cursor, in order, as it happens, and with none after
// each pause of the given length. It returns when each fails, ctx ends or the store is lost.
func (e *Engine) Follow(ctx context.Context, after Cursor, pause time.Duration, each func([]Event) error) error {
	s, err := e.await(ctx)
	for err == nil {
		var step eventStep
		var grown <-chan struct{}
		if step, grown, err = s.nextEvents(ctx, after.unread()); err != nil {
			break
		}
		if grown == nil {
			if step.revision == after.Revision {
				step.events = step.events[min(after.Index+1, len(step.events)):]
			}
			after, err = endOf(step.revision), each(step.events)
			continue
		}
		select {
		case <-grown:
		case <-time.After(pause):
			err = each(nil)
		case <-s.ended:
			err = ErrUnavailable
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

// Search picks events out of the history.
type Search struct {
	Since, Until time.Time // zero for no bound
	// From is where an earlier search stopped. It is left out.
	From *Cursor
	// NewestFirst reads the log backwards.
	NewestFirst bool
	// OnlyRecords skips the steps that complete no usage record.
	OnlyRecords bool
}

// clockSlack allows for the difference between an event's time and when the store took it.
const clockSlack = 5 * time.Minute

var errEnough = errors.New("enough")

// Search calls take with each event until it returns false. It returns where to go on from, or nil at
// the end. A long search may stop sooner, even before it has found anything.
func (e *Engine) Search(ctx context.Context, search Search, take func(Event) bool) (*Cursor, error) {
	s, err := e.await(ctx)
	if err != nil {
		return nil, err
	}
	after, last := uint64(0), s.revision()
	if !search.Since.IsZero() {
		if after, err = s.store.RevisionBefore(ctx, search.Since.Add(-clockSlack), last); err != nil {
			return nil, unavailable(err)
		}
	}
	kind := store.AnyEvent
	if search.OnlyRecords {
		kind = store.Record
	}
	var stopped Cursor
	budget := searchBudget
	offer := func(revision uint64, index int, event Event) error {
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
		err = s.walkBack(ctx, kind, after, min(last, search.From.Revision), offer)
	case search.NewestFirst:
		err = s.walkBack(ctx, kind, after, last, offer)
	case search.From != nil:
		err = s.walk(ctx, kind, max(after, search.From.unread()), last, offer)
	default:
		err = s.walk(ctx, kind, after, last, offer)
	}
	if errors.Is(err, errEnough) {
		return &stopped, nil
	}
	return nil, err
}

type visitor func(revision uint64, index int, event Event) error

func (s *session) walk(ctx context.Context, kind store.Kind, after, last uint64, visit visitor) error {
	for after < last {
		revision, notes, err := s.nextNotes(ctx, after, kind)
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
func (s *session) walkBack(ctx context.Context, kind store.Kind, after, last uint64, visit visitor) error {
	const fewEvents, widest = 128, 1 << 14
	type placed struct {
		Cursor
		event Event
	}
	for width := uint64(fewEvents); last > after; {
		start := last - min(width, last-after)
		var window []placed
		err := s.walk(ctx, kind, start, last, func(revision uint64, index int, event Event) error {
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
		if last = start; len(window) < fewEvents {
			width = min(2*width, widest)
		}
	}
	return nil
}
