package httpapi

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/internal/wire"
)

// RouteAgent serves the bearers, sites and admission events of the agent in this process.
func (s *Server) RouteAgent(a *agent.Agent) {
	routeBearers(s, a)
	routeBusiest(s, a)
	routeSites(s, a)
	routeAdmissionEvents(s, a)
}

// agentRoute is [route] for what this process answers by itself, without waiting for the engine's store.
func agentRoute(id, pattern, summary string) huma.Operation {
	op := route(id, pattern, summary, auth.OperateNetwork)
	op.Tags, op.BodyReadTimeout = []string{agentTag}, 0
	return op
}

type bearersQuery struct {
	IMSI  string `query:"imsi" doc:"Only this UE's bearers"`
	Site  string `query:"site" doc:"Only this site's bearers"`
	Limit int    `query:"limit" minimum:"0" doc:"At most this many; 0 for all"`
}

const maxLoadBytes = 8 << 30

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

func routeBearers(s *Server, a *agent.Agent) {
	listing := agentRoute("list-bearers", "GET /bearers", "List bearers")
	listing.Responses = answers[wire.Bearer](s, linesType)
	huma.Register(s.api, listing,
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

	huma.Register(s.api, agentRoute("load-bearers", "POST /bearers", "Add or update bearers, all or none"),
		func(_ context.Context, request *loadRequest) (*body[wire.BearersLoaded], error) {
			loaded, err := a.Load(request.Name, request.body)
			return &body[wire.BearersLoaded]{loaded}, problem(err)
		})
	// Described only now, or huma would read and check the body itself.
	s.api.OpenAPI().Paths["/v1/bearers"].Post.RequestBody = &huma.RequestBody{Required: true, Content: listing.Responses["200"].Content}

	huma.Register(s.api, agentRoute("remove-bearers", "DELETE /bearers/{imsi}", "Remove a UE's bearers"),
		func(_ context.Context, path *imsiPath) (*body[wire.BearersRemoved], error) {
			removed, err := a.Remove(path.IMSI)
			return &body[wire.BearersRemoved]{wire.BearersRemoved{Removed: removed}}, problem(err)
		})
}

type busiestQuery struct {
	Site  string `query:"site" doc:"Only this site's bearers"`
	Limit int    `query:"limit" minimum:"1" maximum:"1000" default:"20"`
}

func routeBusiest(s *Server, a *agent.Agent) {
	// Each call walks the whole table twice, so only two run at once.
	slots := make(chan struct{}, 2)
	huma.Register(s.api, agentRoute("list-busiest-bearers", "GET /bearers/busiest", "Watch for a second, and list the busiest bearers"),
		func(ctx context.Context, query *busiestQuery) (*body[[]wire.BusyBearer], error) {
			select {
			case slots <- struct{}{}:
				defer func() { <-slots }()
			case <-ctx.Done():
				return nil, ctx.Err()
			}
			busiest, err := a.Busiest(ctx, query.Site, query.Limit, time.Second)
			return &body[[]wire.BusyBearer]{busiest}, err
		})
}
