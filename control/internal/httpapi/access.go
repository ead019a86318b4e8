package httpapi

import (
	"context"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/command"
	"github.com/firelane-lte/firelane/control/internal/engine/query"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
)

func routeAccess(s *Server) {
	access := engine.Access{Engine: s.engine}
	handle(s, route("who-am-i", "GET /me", "Say whose token this is", auth.ReadOwn),
		func(_ context.Context, caller auth.Caller, _ *struct{}) (api.Caller, error) {
			return api.Caller(caller), nil
		})

	list(s, route("list-tokens", "GET /tokens", "List tokens", auth.ManageAccess), query.Tokens)
	write(s, route("create-token", "POST /tokens", "Make a token", auth.ManageAccess),
		func(ctx context.Context, request engine.Request, caller auth.Caller, in *body[api.TokenRequest]) (api.Outcome[api.NewToken], error) {
			return access.CreateToken(ctx, request, caller, in.Body)
		})
	write(s, route("revoke-token", "DELETE /tokens/{id}", "Revoke a token", auth.ManageAccess),
		func(ctx context.Context, request engine.Request, caller auth.Caller, in *ByID) (api.Outcome[api.TokenInfo], error) {
			return access.RevokeToken(ctx, request, caller, in.ID)
		})

	list(s, route("list-webhooks", "GET /webhooks", "List webhooks", auth.ManageAccess),
		func(all *state.State, caller auth.Caller, in *query.Paging) api.Page[api.WebhookView] {
			return query.Webhooks(all, caller, in, access.LastDelivery)
		})
	write(s, route("create-webhook", "POST /webhooks", "Have events posted to a URL", auth.ManageAccess),
		func(ctx context.Context, request engine.Request, caller auth.Caller, in *body[api.WebhookRequest]) (api.Outcome[api.WebhookView], error) {
			return access.CreateWebhook(ctx, request, caller, in.Body)
		})
	execute(s, route("delete-webhook", "DELETE /webhooks/{id}", "Delete a webhook", auth.ManageAccess), engine.Commit,
		func(tx *state.Tx, caller auth.Caller, in *ByID) (api.WebhookInfo, error) {
			return command.DeleteWebhook(tx, caller, in.ID)
		})
}
