package routes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/firelane-lte/firelane/control/internal/engine"
)

const (
	keepAlive = 15 * time.Second
	// A reader that takes nothing for this long is cut off. It can resume.
	stalled = 30 * time.Second
)

// EventFilter narrows the stream or the history.
type EventFilter struct {
	Types    []string `query:"type" maxItems:"64" doc:"Types of event, or their first words, with commas between"`
	Agency   string   `query:"agency"`
	User     string   `query:"user_id"`
	Incident string   `query:"incident"`
}

// pick returns what the caller may see of an event that the filter wants.
func (f *EventFilter) pick(caller engine.Caller, event engine.Event) (engine.Event, bool) {
	if !event.HasType(f.Types) || f.Agency != "" && f.Agency != event.Agency ||
		f.User != "" && !slices.Contains(event.Users, f.User) || f.Incident != "" && !slices.Contains(event.Incidents, f.Incident) {
		return event, false
	}
	if caller.Role == engine.Responder && f.User != "" && f.User != caller.User {
		return event, false // or the filter would tell who else an event is about
	}
	return event.For(caller)
}

type streamInput struct {
	EventFilter
	After       string `query:"after" doc:"An event's ID or a revision. If absent, the stream starts now"`
	LastEventID string `header:"Last-Event-ID" doc:"The same, as an EventSource sends it"`
}

func (r *Routes) routeStream() {
	op := route("stream-events", "GET /events", "Follow events as they happen, as server-sent events", everyone)
	op.Responses = answers[engine.Event](r, "text/event-stream")
	huma.Register(r.api, op, func(ctx context.Context, in *streamInput) (*huma.StreamResponse, error) {
		caller := CallerOf(ctx)
		from, err := r.engine.Latest(ctx)
		if err := cmp.Or(err, checkTypes(in.Types)); err != nil {
			return nil, refusal(err)
		}
		if resume := cmp.Or(in.LastEventID, in.After); resume != "" {
			cursor, err := engine.ParseCursor(resume)
			if err != nil {
				return nil, invalid("%v", err)
			} else if cursor.Revision > from.Revision {
				return nil, conflict("the history ends before %s, as after a restore from a backup: start a new stream", resume)
			}
			from = cursor
		}
		if !r.limits.countStreams(caller.Token, 1) {
			return nil, huma.Error429TooManyRequests(fmt.Sprintf("a token may have %d streams open", streamsPerToken))
		}
		return &huma.StreamResponse{Body: func(out huma.Context) {
			defer r.limits.countStreams(caller.Token, -1)
			_, w := humago.Unwrap(out)
			_ = r.stream(ctx, w, &in.EventFilter, from) // whatever ended it, the reader resumes
		}}, nil
	})
}

func (r *Routes) stream(ctx context.Context, w http.ResponseWriter, filter *EventFilter, from engine.Cursor) error {
	caller, connection := CallerOf(ctx), http.NewResponseController(w)
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no")
	var spoke time.Time
	say := func(format string, args ...any) error {
		spoke = time.Now()
		_ = connection.SetWriteDeadline(spoke.Add(stalled)) // not every writer has deadlines
		_, err := fmt.Fprintf(w, format, args...)
		return errors.Join(err, connection.Flush())
	}
	// An ID with no data lets a reader resume even if it is cut off before the first event.
	if err := say("retry: 1000\nid: %s\n\n", from); err != nil {
		return err
	}
	issued, err := engine.Read(ctx, r.engine, func(s *engine.State) (created time.Time, _ error) {
		if token := s.Tokens.Get(caller.Token); token != nil {
			created = token.Created
		}
		return created, nil
	})
	if err != nil {
		return err
	}
	return r.engine.Follow(ctx, from, keepAlive, func(events []engine.Event) error {
		if !r.stillHolds(ctx, caller) {
			return errors.New(badToken)
		}
		for _, event := range events {
			// A responder hears of mutual aid, but before their token their ID may have been that agency's own user's.
			if !caller.Covers(event.Agency) && event.Time.Before(issued) {
				continue
			}
			if event, wanted := filter.pick(caller, event); wanted {
				if err := say("id: %s\ndata: %s\n\n", event.ID, engine.JSON(event)); err != nil {
					return err
				}
			}
		}
		if time.Since(spoke) < keepAlive {
			return nil
		}
		return say(":\n\n")
	})
}

// answers describes, for OpenAPI, a body that a handler writes by itself. CSV has no schema but text.
func answers[T any](r *Routes, contentTypes ...string) map[string]*huma.Response {
	content := map[string]*huma.MediaType{}
	for _, contentType := range contentTypes {
		schema := &huma.Schema{Type: huma.TypeString}
		if contentType != csvType {
			schema = r.api.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[T](), true, "")
		}
		content[contentType] = &huma.MediaType{Schema: schema}
	}
	return map[string]*huma.Response{"200": {Description: "OK", Content: content}}
}
