package engine

import (
	"context"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/command"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
)

// Access makes and checks tokens and webhooks, which hold secrets.
type Access struct{ Engine *Engine }

// Authenticate returns the holder of a token, or false if it is unknown, revoked or expired.
func (a Access) Authenticate(ctx context.Context, text string) (caller auth.Caller, good bool, err error) {
	for attempt := 0; attempt < 2 && !good && err == nil; attempt++ {
		if attempt > 0 {
			a.Engine.Refresh(ctx) // another engine may have just made it
		}
		good, err = Peek(ctx, a.Engine, func(s *state.State) (good bool, _ error) {
			if token := s.Tokens.Get(auth.TokenID(text)); token.Matches(text) {
				caller, good = token.Holder(s.Records, time.Now())
			}
			return good, nil
		})
	}
	return caller, good, err
}

// CreateToken makes a token. Its secret is kept out of the result that is stored for retries.
func (a Access) CreateToken(ctx context.Context, request Request, caller auth.Caller, asked api.TokenRequest) (api.Outcome[api.NewToken], error) {
	var secret string
	outcome, err := Commit(ctx, a.Engine, request, func(tx *state.Tx) (made api.NewToken, err error) {
		made.TokenInfo, secret, err = command.CreateToken(tx, caller, asked)
		return made, err
	})
	if outcome.Changed {
		outcome.Result.Secret = secret
	} else {
		outcome.Warnings = append(outcome.Warnings, "this token was made before, and cannot be shown again: revoke it and make another")
	}
	return outcome, err
}

// CreateWebhook has events posted to a URL.
func (a Access) CreateWebhook(ctx context.Context, request Request, caller auth.Caller, asked api.WebhookRequest) (api.Outcome[api.WebhookView], error) {
	return Commit(ctx, a.Engine, request, func(tx *state.Tx) (api.WebhookView, error) {
		return command.CreateWebhook(tx, caller, asked, a.Engine.options.WebhookNetworks)
	})
}

// LastDelivery returns nil if this engine has not tried the webhook since it started.
func (a Access) LastDelivery(webhook string) *api.Delivery {
	if i, _, _ := a.Engine.current(); i != nil {
		return i.webhooks.LastDelivery(webhook)
	}
	return nil
}
