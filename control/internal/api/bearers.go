package api

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"reflect"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/internal/wire"
)

const (
	jsonLines    = "application/x-ndjson"
	maxLoadBytes = 8 << 30
)

// RouteAgent serves an agent's bearers, sites and admission events.
func (s *Server) RouteAgent(a *agent.Agent) {
	s.routeBearers(a)
	s.routeBusiest(a)
	s.routeSites(a)
	s.routeAdmissionEvents(a)
}

// problem gives an agent's error its HTTP status.
func problem(err error) error {
	status := http.StatusInternalServerError
	switch {
	case err == nil:
		return nil
	case errors.Is(err, agent.ErrInvalid):
		status = http.StatusUnprocessableEntity
	case errors.Is(err, agent.ErrNotFound):
		status = http.StatusNotFound
	case errors.Is(err, agent.ErrFull):
		status = http.StatusConflict
	case errors.Is(err, agent.ErrStorage):
		status = http.StatusInsufficientStorage
	}
	return huma.NewError(status, err.Error())
}

// linesOf describes a body with one T on each line.
func linesOf[T any](s *Server) map[string]*huma.MediaType {
	return map[string]*huma.MediaType{jsonLines: {Schema: s.API.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[T](), true, "")}}
}

func streaming[T any](s *Server, op huma.Operation) huma.Operation {
	op.Responses = map[string]*huma.Response{"200": {Description: "JSON Lines", Content: linesOf[T](s)}}
	return op
}

// streamLines answers with what write encodes. Flush sends that on, and fails once the caller has gone.
func streamLines(write func(ctx context.Context, lines *json.Encoder, flush func() error)) *huma.StreamResponse {
	return &huma.StreamResponse{Body: func(ctx huma.Context) {
		ctx.SetHeader("Content-Type", jsonLines)
		buffered := bufio.NewWriterSize(ctx.BodyWriter(), 64<<10)
		flush := func() error {
			err := buffered.Flush()
			if writer, ok := ctx.BodyWriter().(http.ResponseWriter); ok && err == nil {
				err = http.NewResponseController(writer).Flush()
			}
			return err
		}
		write(ctx.Context(), json.NewEncoder(buffered), flush)
		_ = flush() // nobody is left to tell
	}}
}

type bearersQuery struct {
	IMSI  string `query:"imsi" doc:"Only this UE's bearers"`
	Site  string `query:"site" doc:"Only this site's bearers"`
	Limit int    `query:"limit" minimum:"0" doc:"At most this many; 0 for all"`
}

type loadRequest struct {
	Name string `query:"name" default:"body" maxLength:"4096" doc:"What errors call the rows' file"`
	body io.Reader
}

// Resolve takes the body as a stream, since a load can be far larger than what it leaves in memory.
func (r *loadRequest) Resolve(ctx huma.Context) []error {
	_ = ctx.SetReadDeadline(time.Time{}) // a server that cannot lift its deadline may still be quick enough
	r.body = http.MaxBytesReader(nil, io.NopCloser(ctx.BodyReader()), maxLoadBytes)
	return nil
}

type imsiPath struct {
	IMSI string `path:"imsi"`
}

func (s *Server) routeBearers(a *agent.Agent) {
	huma.Register(s.API, streaming[wire.Bearer](s, operation("list-bearers", http.MethodGet, "/v1/bearers", "List bearers")),
		func(_ context.Context, query *bearersQuery) (*huma.StreamResponse, error) {
			filter := agent.BearerFilter{IMSI: query.IMSI, Site: query.Site}
			if err := a.CheckFilter(filter); err != nil {
				return nil, problem(err)
			}
			return streamLines(func(_ context.Context, lines *json.Encoder, _ func() error) {
				count := 0
				for bearer := range a.Bearers(filter) {
					if count++; lines.Encode(&bearer) != nil || count == query.Limit {
						return
					}
				}
			}), nil
		})

	huma.Register(s.API, operation("load-bearers", http.MethodPost, "/v1/bearers", "Add or update bearers, all or none"),
		func(_ context.Context, request *loadRequest) (*answer[wire.BearersLoaded], error) {
			loaded, err := a.Load(request.Name, request.body)
			return &answer[wire.BearersLoaded]{loaded}, problem(err)
		})
	// Described only now, or huma would read and check the body itself.
	s.API.OpenAPI().Paths["/v1/bearers"].Post.RequestBody = &huma.RequestBody{Required: true, Content: linesOf[wire.Bearer](s)}

	huma.Register(s.API, operation("remove-bearers", http.MethodDelete, "/v1/bearers/{imsi}", "Remove a UE's bearers"),
		func(_ context.Context, path *imsiPath) (*answer[wire.BearersRemoved], error) {
			removed, err := a.Remove(path.IMSI)
			return &answer[wire.BearersRemoved]{wire.BearersRemoved{Removed: removed}}, problem(err)
		})
}
