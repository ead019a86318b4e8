package httpapi

import (
	"context"
	"encoding/json"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/link"
	"github.com/firelane-lte/firelane/internal/wire"
)

type sitePath struct {
	Name string `path:"name"`
}

type siteRequest struct {
	Name string `path:"name"`
	Body wire.SiteChange
}

type capacityRequest struct {
	Name string `path:"name"`
	Body wire.SiteCapacity
}

func routeSites(s *Server, a *agent.Agent) {
	huma.Register(s.api, agentRoute("list-sites", "GET /sites", "List sites with their guarantees and lanes"),
		func(context.Context, *struct{}) (*body[[]wire.Site], error) {
			sites, err := a.Sites()
			return &body[[]wire.Site]{sites}, problem(err)
		})
	huma.Register(s.api, agentRoute("set-site", "PUT /sites/{name}", "Add a site, or change the stated fields of one"),
		func(_ context.Context, request *siteRequest) (*struct{}, error) {
			return nil, problem(a.SetSite(request.Name, request.Body))
		})
	huma.Register(s.api, agentRoute("remove-site", "DELETE /sites/{name}", "Stop shaping a site"),
		func(_ context.Context, path *sitePath) (*struct{}, error) {
			return nil, problem(a.RemoveSite(path.Name))
		})
}

type admissionEventsQuery struct {
	After  uint64 `query:"after" doc:"Only events with a higher ID"`
	Follow bool   `query:"follow" doc:"Keep the answer open for new events"`
}

func routeAdmissionEvents(s *Server, a *agent.Agent) {
	list := agentRoute("list-admission-events", "GET /admission/events", "List refusals, pre-emptions and restorations")
	list.Responses = answers[wire.AdmissionEvent](s, linesType)
	huma.Register(s.api, list,
		func(_ context.Context, query *admissionEventsQuery) (*huma.StreamResponse, error) {
			return streamLines(func(ctx context.Context, lines *json.Encoder, flush func() error) {
				for after := query.After; ; {
					events, arrived := a.Events(after)
					for _, event := range events {
						if after = event.ID; lines.Encode(event) != nil {
							return
						}
					}
					if !query.Follow || flush() != nil {
						return
					}
					select {
					case <-ctx.Done():
						return
					case <-arrived:
					}
				}
			}), nil
		})
}

// RouteCapacity serves the reports of a link's capacity, which an agent and an engine both take.
func (s *Server) RouteCapacity(capacity engine.Capacity) {
	handle(s, route("set-site-capacity", "PUT /sites/{name}/capacity", "Report what a site's link carries now", auth.ReportCapacity),
		func(ctx context.Context, caller auth.Caller, in *capacityRequest) (api.CapacityOutcome, error) {
			return capacity.Report(ctx, caller, link.CapacityReport{Site: in.Name, Stated: &in.Body})
		})
	handle(s, route("end-site-capacity", "DELETE /sites/{name}/capacity", "End a site's reported capacity", auth.ReportCapacity),
		func(ctx context.Context, caller auth.Caller, in *sitePath) (api.CapacityOutcome, error) {
			return capacity.Report(ctx, caller, link.CapacityReport{Site: in.Name})
		})
}
