package httpapi

import (
	"context"
	"encoding/json"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
)

type gatherInput struct {
	engine.AgentFilter
	Follow bool `query:"follow" hidden:"true"`
}

func routeNetwork(s *Server, alone bool) {
	network := engine.Network{Engine: s.engine}
	handle(s, route("list-agents", "GET /agents", "List the agents that this engine has heard in the last day", auth.OperateNetwork),
		func(context.Context, auth.Caller, *struct{}) (api.Page[api.Agent], error) {
			return api.Page[api.Agent]{Items: s.engine.Agents()}, nil
		})
	handle(s, route("list-user-bearers", "GET /users/{id}/bearers", "List a user's bearers, and where they are", auth.ReadOwn),
		func(ctx context.Context, caller auth.Caller, in *ByID) (api.UserBearers, error) {
			return network.UserBearers(ctx, caller, in.ID)
		})
	if alone {
		gather(s, route("list-bearers", "GET /bearers", "List every connected agent's bearers", auth.OperateNetwork), linesType, network.Bearers)
		gather(s, route("list-sites", "GET /sites", "List every connected agent's sites", auth.OperateNetwork), jsonType, network.Sites)
		gather(s, route("list-admission-events", "GET /admission/events", "List every connected agent's recent admission events", auth.OperateNetwork), linesType, network.AdmissionEvents)
	}
}

// gather serves what the agents answer, in the form of an agent's own route: JSON Lines, or one list.
func gather[Row any](s *Server, op huma.Operation, contentType string, ask func(context.Context, engine.AgentFilter) ([]Row, error)) {
	if op.Responses = answers[Row](s, contentType); contentType == jsonType {
		op.Responses = answers[[]Row](s, contentType)
	}
	huma.Register(s.api, op, func(ctx context.Context, in *gatherInput) (*huma.StreamResponse, error) {
		if in.Follow {
			return nil, huma.Error422UnprocessableEntity("an engine follows events with firelane watch, at /v1/events")
		}
		rows, err := ask(ctx, in.AgentFilter)
		if err != nil {
			return nil, problem(err)
		}
		if contentType == jsonType {
			return jsonBody(rows), nil
		}
		return streamLines(func(_ context.Context, lines *json.Encoder, _ func() error) {
			for _, row := range rows {
				if lines.Encode(row) != nil {
					return
				}
			}
		}), nil
	})
}
