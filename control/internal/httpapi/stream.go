package httpapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/history"
	"github.com/firelane-lte/firelane/control/internal/model"
)

const (
	keepAlive = 15 * time.Second
	// A reader that takes nothing for this long is cut off. It can resume.
	stalled = 30 * time.Second
)

type streamInput struct {
	history.EventFilter
	After       string `query:"after" doc:"An event's ID or a revision. If absent, the stream starts now"`
	LastEventID string `header:"Last-Event-ID" doc:"The same, as an EventSource sends it"`
}

func routeStream(s *Server) {
	op := route("stream-events", "GET /events", "Follow events as they happen, as server-sent events", auth.ReadOwn)
	op.Responses = answers[api.Event](s, "text/event-stream")
	huma.Register(s.api, op, func(ctx context.Context, in *streamInput) (*huma.StreamResponse, error) {
		caller := callOf(ctx).caller
		stream, err := engine.NewStream(ctx, s.engine, caller, in.EventFilter, cmp.Or(in.LastEventID, in.After))
		if err != nil {
			return nil, problem(err)
		}
		if !s.limits.countStreams(caller.Token, 1) {
			return nil, huma.Error429TooManyRequests(fmt.Sprintf("a token may have %d streams open", streamsPerToken))
		}
		return &huma.StreamResponse{Body: func(out huma.Context) {
			defer s.limits.countStreams(caller.Token, -1)
			_, w := humago.Unwrap(out)
			_ = sendEvents(ctx, w, stream) // whatever ended it, the reader resumes
		}}, nil
	})
}

func sendEvents(ctx context.Context, w http.ResponseWriter, stream *engine.Stream) error {
	connection := http.NewResponseController(w)
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no")
	var sent time.Time
	send := func(format string, args ...any) error {
		sent = time.Now()
		_ = connection.SetWriteDeadline(sent.Add(stalled)) // not every writer has deadlines
		_, err := fmt.Fprintf(w, format, args...)
		return errors.Join(err, connection.Flush())
	}
	// An ID with no data lets a reader resume even if it is cut off before the first event.
	if err := send("retry: 1000\nid: %s\n\n", stream.From); err != nil {
		return err
	}
	return stream.Run(ctx, keepAlive, func(events []api.Event) error {
		for _, event := range events {
			if err := send("id: %s\ndata: %s\n\n", event.ID, model.JSON(event)); err != nil {
				return err
			}
		}
		if time.Since(sent) < keepAlive {
			return nil
		}
		return send(":\n\n")
	})
}
