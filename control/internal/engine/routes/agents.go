package routes

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/link"
	"github.com/firelane-lte/firelane/internal/wire"
)

const linesType = "application/x-ndjson"

// AgentBearer is a bearer, and the agent that enforces it.
type AgentBearer struct {
	wire.Bearer
	Agent string `json:"agent"`
}

// AgentSite is a site, and the agent that shapes it.
type AgentSite struct {
	wire.Site
	Agent string `json:"agent"`
}

// AgentEvent is an admission event, and the agent that numbered it.
type AgentEvent struct {
	wire.AdmissionEvent
	Agent string `json:"agent"`
}

type gatherInput struct {
	Agent  string `query:"agent" doc:"Only this agent, by name"`
	Site   string `query:"site"`
	IMSI   string `query:"imsi"`
	Limit  int    `query:"limit" minimum:"0" doc:"At most this many; 0 for all"`
	Follow bool   `query:"follow" hidden:"true"`
}

func (r *Routes) routeAgents(alone bool) {
	handle(r, route("list-agents", "GET /agents", "List the agents that this engine has heard in the last day", networkAdmin),
		func(context.Context, engine.Caller, *struct{}) (Page[link.Agent], error) {
			return Page[link.Agent]{Items: r.engine.Agents()}, nil
		})
	if !alone {
		return
	}
	gather(r, route("list-bearers", "GET /bearers", "List every connected agent's bearers", networkAdmin), link.Bearers,
		func(answer link.Answer, _ *gatherInput) (rows []AgentBearer) {
			for _, bearer := range answer.Bearers {
				rows = append(rows, AgentBearer{bearer, answer.Agent.Name})
			}
			return rows
		})
	gather(r, route("list-sites", "GET /sites", "List every connected agent's sites", networkAdmin), link.Sites,
		func(answer link.Answer, in *gatherInput) (rows []AgentSite) {
			for _, site := range answer.Sites {
				if in.Site == "" || in.Site == site.Name {
					rows = append(rows, AgentSite{site, answer.Agent.Name})
				}
			}
			return rows
		})
	gather(r, route("list-admission-events", "GET /admission/events", "List every connected agent's recent admission events", networkAdmin), link.Admission,
		func(answer link.Answer, in *gatherInput) (rows []AgentEvent) {
			for _, event := range answer.Admission {
				if (in.Site == "" || in.Site == event.Site) && (in.IMSI == "" || in.IMSI == event.IMSI) {
					rows = append(rows, AgentEvent{event, answer.Agent.Name})
				}
			}
			return rows
		})
}

// gather serves what the agents answer, in the form of an agent's own route. Rather than a list that
// silently lacks a connected agent's rows, it gives none.
func gather[Row any](r *Routes, op huma.Operation, topic link.Topic, rowsOf func(link.Answer, *gatherInput) []Row) {
	if op.Responses = answers[Row](r, linesType); topic == link.Sites {
		op.Responses = answers[[]Row](r, "application/json")
	}
	huma.Register(r.api, op, func(ctx context.Context, in *gatherInput) (*huma.StreamResponse, error) {
		if in.Follow {
			return nil, invalid("an engine follows events with firelane watch, at /v1/events")
		}
		question := link.Question{Topic: topic, Site: in.Site}
		if in.IMSI != "" {
			question.IMSIs = []string{in.IMSI}
		}
		answers, silent, err := r.engine.Ask(ctx, question, flushPatience)
		if err != nil {
			return nil, refusal(err)
		}
		unwanted := func(name string) bool { return in.Agent != "" && in.Agent != name }
		answers = slices.DeleteFunc(answers, func(answer link.Answer) bool { return unwanted(answer.Agent.Name) })
		for _, agent := range silent {
			if agent.Connected && !unwanted(agent.Name) {
				return nil, huma.Error504GatewayTimeout("the agent " + agent.Name + " did not answer")
			}
		}
		if in.Agent != "" && len(answers) == 0 {
			return nil, absent("connected agent", in.Agent)
		}
		rows := []Row{}
		for _, answer := range answers {
			if answer.Error != "" {
				return nil, huma.Error502BadGateway("agent " + answer.Agent.Name + ": " + answer.Error)
			}
			rows = append(rows, rowsOf(answer, in)...)
		}
		if in.Limit > 0 {
			rows = rows[:min(len(rows), in.Limit)]
		}
		return &huma.StreamResponse{Body: func(out huma.Context) {
			// Writing fails only if the caller has gone.
			encoder := json.NewEncoder(out.BodyWriter())
			if topic == link.Sites {
				out.SetHeader("Content-Type", "application/json")
				_ = encoder.Encode(rows)
				return
			}
			out.SetHeader("Content-Type", linesType)
			for _, row := range rows {
				if encoder.Encode(row) != nil {
					return
				}
			}
		}}, nil
	})
}
