package httpapi

import (
	"context"
	"encoding/json"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
)

const linesType = "application/x-ndjson"

type gatherInput struct {
	engine.AgentFilter
	Follow bool `query:"follow" hidden:"true"`
}

func routeNetwork(r *Routes, alone bool) {
	network := engine.Network{Engine: r.engine}
	handle(r, route("list-agents", "GET /agents", "List the agents that this engine has heard in the last day", auth.OperateNetwork),
		func(context.Context, auth.Caller, *struct{}) (api.Page[api.Agent], error) {
			return api.Page[api.Agent]{Items: r.engine.Agents()}, nil
		})
	handle(r, route("list-user-bearers", "GET /users/{id}/bearers", "List a user's bearers, and where they are", auth.ReadOwn),
		func(ctx context.Context, caller auth.Caller, in *ByID) (api.UserBearers, error) {
			return network.UserBearers(ctx, caller, in.ID)
		})
	if alone {
		gather(r, route("list-bearers", "GET /bearers", "List every connected agent's bearers", auth.OperateNetwork), linesType, network.Bearers)
		gather(r, route("list-sites", "GET /sites", "List every connected agent's sites", auth.OperateNetwork), jsonType, network.Sites)
		gather(r, route("list-admission-events", "GET /admission/events", "List every connected agent's recent admission events", auth.OperateNetwork), linesType, network.AdmissionEvents)
	}
}

// gather serves what the agents answer, in the form of an agent's own route: JSON Lines, or one list.
func gather[Row any](r *Routes, op huma.Operation, contentType string, ask func(context.Context, engine.AgentFilter) ([]Row, error)) {
	if op.Responses = answers[Row](r, contentType); contentType == jsonType {
		op.Responses = answers[[]Row](r, contentType)
	}
	huma.Register(r.api, op, func(ctx context.Context, in *gatherInput) (*huma.StreamResponse, error) {
		if in.Follow {
			return nil, huma.Error422UnprocessableEntity("an engine follows events with firelane watch, at /v1/events")
		}
		rows, err := ask(ctx, in.AgentFilter)
		if err != nil {
			return nil, problem(err)
		}
		return &huma.StreamResponse{Body: func(out huma.Context) {
			// Writing fails only if the caller has gone.
			out.SetHeader("Content-Type", contentType)
			encoder := json.NewEncoder(out.BodyWriter())
			if contentType == jsonType {
				_ = encoder.Encode(rows)
				return
			}
			for _, row := range rows {
				if encoder.Encode(row) != nil {
					return
				}
			}
		}}, nil
	})
}
