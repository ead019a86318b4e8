package engine

import (
	"context"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/history"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Stream is one caller's view of events as they happen.
type Stream struct {
	// From is the place after which its events start.
	From history.Cursor

	engine *Engine
	caller auth.Caller
	filter history.EventFilter
	issued time.Time
}

// NewStream returns a stream that resumes after an event's ID or a revision, or starts now if that is empty.
func NewStream(ctx context.Context, e *Engine, caller auth.Caller, filter history.EventFilter, resume string) (*Stream, error) {
	stream, err := Read(ctx, e, func(s *state.State) (*Stream, error) {
		stream := &Stream{From: history.EndOf(s.Revision), engine: e, caller: caller, filter: filter}
		if token := s.Tokens.Get(caller.Token); token != nil {
			stream.issued = token.Created
		}
		return stream, model.CheckEventTypes(filter.Types)
	})
	if err != nil || resume == "" {
		return stream, err
	}
	cursor, err := history.ParseCursor(resume)
	if err != nil {
		return nil, model.Invalidf("%v", err)
	} else if cursor.Revision > stream.From.Revision {
		return nil, model.Conflictf("the history ends before %s, as after a restore from a backup: start a new stream", resume)
	}
	stream.From = cursor
	return stream, nil
}

// Run is [history.Feed.Follow] with only what the caller wants and may see, which may be no event at all.
// It also returns once the caller's token is no longer good.
func (s *Stream) Run(ctx context.Context, pause time.Duration, each func([]api.Event) error) error {
	i, err := s.engine.await(ctx)
	if err != nil {
		return err
	}
	return i.feed.Follow(ctx, s.From, pause, func(events []api.Event) error {
		good := s.caller == auth.Owner
		if !good {
			i.replica.peek(func(all *state.State) { _, good = all.Tokens.Get(s.caller.Token).Holder(all.Records, time.Now()) })
		}
		if !good {
			return ErrBadToken
		}
		var picked []api.Event
		for _, event := range events {
			if event, wanted := s.filter.Pick(s.caller, event); wanted && s.caller.MayReplay(&event, s.issued) {
				picked = append(picked, event)
			}
		}
		return each(picked)
	})
}
