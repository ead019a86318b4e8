package httpapi

import (
	"context"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/command"
	"github.com/firelane-lte/firelane/control/internal/engine/query"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
)

type policyInput struct {
	Name    string `query:"name" default:"policy" maxLength:"4096" doc:"What errors call the file"`
	RawBody []byte `contentType:"application/yaml"`
}

func routePolicy(s *Server) {
	list(s, route("get-policy", "GET /policy", "Get the policy file", auth.ReadPolicy),
		func(all *state.State, _ auth.Caller, _ *struct{}) api.PolicyFile { return query.PolicyFile(all) })
	read(s, route("check-policy", "POST /policy/check", "Say what a policy file would change", auth.ManagePolicy),
		func(all *state.State, _ auth.Caller, in *policyInput) (api.Difference, error) {
			_, difference, err := query.ComparePolicy(all, in.Name, in.RawBody, time.Now())
			return difference, err
		})
	change(s, bulk(route("put-policy", "PUT /policy", "Put a policy file in force", auth.ManagePolicy)),
		func(tx *state.Tx, _ auth.Caller, in *policyInput) (api.Difference, error) {
			return command.PutPolicy(tx, in.Name, in.RawBody)
		})
	change(s, bulk(route("reset-policy", "DELETE /policy", "Go back to the policy that ships", auth.ManagePolicy)),
		func(tx *state.Tx, _ auth.Caller, _ *struct{}) (api.Difference, error) {
			return command.ResetPolicy(tx), nil
		})
	handle(s, route("explain", "GET /users/{id}/explanation", "Say which rule gave a user which result", auth.ReadOwn),
		func(ctx context.Context, caller auth.Caller, in *ByID) (api.Explained, error) {
			return engine.Network{Engine: s.engine}.Explain(ctx, caller, in.ID, s.PCRF.Reach)
		})
}
