package api

import (
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/internal/wire"
)

type busiestQuery struct {
	Site  string `query:"site" doc:"Only this site's bearers"`
	Limit int    `query:"limit" minimum:"1" maximum:"1000" default:"20"`
}

func (s *Server) routeBusiest(a *agent.Agent) {
	// Each call walks the whole table twice, so only two run at once.
	turns := make(chan struct{}, 2)
	huma.Register(s.API, operation("list-busiest-bearers", http.MethodGet, "/v1/bearers/busiest", "Watch for a second, and list the busiest bearers"),
		func(ctx context.Context, query *busiestQuery) (*answer[[]wire.BusyBearer], error) {
			select {
			case turns <- struct{}{}:
				defer func() { <-turns }()
			case <-ctx.Done():
				return nil, ctx.Err()
			}
			busiest, err := a.Busiest(ctx, query.Site, query.Limit, time.Second)
			return &answer[[]wire.BusyBearer]{busiest}, err
		})
}
