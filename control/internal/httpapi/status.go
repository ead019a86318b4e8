package httpapi

import (
	"context"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/internal/wire"
)

// AddStatus has report add its components and warnings to every status.
func (s *Server) AddStatus(report func(context.Context, *wire.Status)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reporters = append(s.reporters, report)
}

// Status asks every part of the process how it is.
func (s *Server) Status(ctx context.Context) wire.Status {
	status := wire.Status{Version: s.version, ConfigFile: s.configFile, Components: []wire.Component{}, Warnings: []string{}}
	s.mu.RLock()
	reporters := s.reporters
	s.mu.RUnlock()
	for _, report := range reporters {
		report(ctx, &status)
	}
	status.Ready = !slices.ContainsFunc(status.Components, func(c wire.Component) bool { return !c.Ready })
	return status
}

func routeStatus(s *Server) {
	huma.Register(s.api, agentRoute("get-status", "GET /status", "Say whether every part is working"),
		func(ctx context.Context, _ *struct{}) (*body[wire.Status], error) {
			return &body[wire.Status]{s.Status(ctx)}, nil
		})
}

// RouteReload serves the reloading of the configuration.
func (s *Server) RouteReload(reload func() (wire.Reloaded, error)) {
	huma.Register(s.api, agentRoute("reload", "POST /reload", "Read the config file again"),
		func(context.Context, *struct{}) (*body[wire.Reloaded], error) {
			reloaded, err := reload()
			if err != nil {
				return nil, huma.Error422UnprocessableEntity("nothing was changed: " + err.Error())
			}
			return &body[wire.Reloaded]{reloaded}, nil
		})
}
