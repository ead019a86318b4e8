package api

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/internal/agent"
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

func (s *Server) routeSites(a *agent.Agent) {
	huma.Register(s.API, operation("list-sites", http.MethodGet, "/v1/sites", "List sites with their guarantees and lanes"),
		func(context.Context, *struct{}) (*answer[[]wire.Site], error) {
			sites, err := a.Sites()
			return &answer[[]wire.Site]{sites}, problem(err)
		})
	huma.Register(s.API, operation("set-site", http.MethodPut, "/v1/sites/{name}", "Add a site, or change the stated fields of one"),
		func(_ context.Context, request *siteRequest) (*struct{}, error) {
			return nil, problem(a.SetSite(request.Name, request.Body))
		})
	huma.Register(s.API, operation("remove-site", http.MethodDelete, "/v1/sites/{name}", "Stop shaping a site"),
		func(_ context.Context, path *sitePath) (*struct{}, error) {
			return nil, problem(a.RemoveSite(path.Name))
		})
	huma.Register(s.API, operation("set-site-capacity", http.MethodPut, "/v1/sites/{name}/capacity", "Report what a site's link carries now"),
		func(_ context.Context, request *capacityRequest) (*answer[wire.ReportedCapacity], error) {
			inForce, err := a.SetCapacity(request.Name, request.Body)
			return &answer[wire.ReportedCapacity]{inForce}, problem(err)
		})
	huma.Register(s.API, operation("end-site-capacity", http.MethodDelete, "/v1/sites/{name}/capacity", "End a site's reported capacity"),
		func(_ context.Context, path *sitePath) (*struct{}, error) {
			return nil, problem(a.EndCapacity(path.Name))
		})
}

type admissionEventsQuery struct {
	After  uint64 `query:"after" doc:"Only events with a higher ID"`
	Follow bool   `query:"follow" doc:"Keep the answer open for new events"`
}

func (s *Server) routeAdmissionEvents(a *agent.Agent) {
	list := operation("list-admission-events", http.MethodGet, "/v1/admission/events", "List refusals, pre-emptions and restorations")
	huma.Register(s.API, streaming[wire.AdmissionEvent](s, list),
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
