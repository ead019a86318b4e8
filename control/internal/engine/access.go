package engine

import (
	"context"
	"errors"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/command"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// ErrBadToken means that a token is missing, was never made, or is no longer good.
var ErrBadToken = errors.New("this token is unknown, revoked or expired")

// Access makes and checks tokens and webhooks, which hold secrets.
type Access struct {
	// Engine is nil in an agent that runs alone, which can only authenticate.
	Engine *Engine
	// Documents returns those of the agent in this process, if there is one.
	Documents func(key string) []byte
}

// Authenticate returns the holder of a token. While there is no store to ask, an agent knows the capacity tokens that it was last sent.
func (a Access) Authenticate(ctx context.Context, text string) (auth.Caller, error) {
	if a.Documents != nil && (a.Engine == nil || a.Engine.Conn() == nil) {
		if caller, good := auth.AuthenticateAtAgent(a.Documents, text, time.Now()); good {
			return caller, nil
		}
	}
	switch {
	case a.Engine == nil:
		return auth.Caller{}, model.Errorf(ErrBadToken, "an agent alone knows no tokens but the capacity tokens that its engine has sent it: ask its engine, or use its socket")
	case text == "":
		return auth.Caller{}, model.Errorf(ErrBadToken, "this call needs the header Authorization: Bearer TOKEN")
	}
	find := func(s *state.State) (auth.Caller, error) {
		if token := s.Tokens.Get(auth.TokenID(text)); token.Matches(text) {
			if caller, good := token.Holder(s.Records, time.Now()); good {
				return caller, nil
			}
		}
		return auth.Caller{}, ErrBadToken
	}
	caller, err := Peek(ctx, a.Engine, find)
	if errors.Is(err, ErrBadToken) {
		a.Engine.Refresh(ctx) // another engine may have just made it
		return Peek(ctx, a.Engine, find)
	}
	return caller, err
}

// CreateToken makes a token. Its secret is kept out of the result that is stored for retries.
func (a Access) CreateToken(ctx context.Context, request Request, caller auth.Caller, asked api.TokenRequest) (api.Outcome[api.NewToken], error) {
	var secret string
	outcome, err := Commit(ctx, a.Engine, request, func(tx *state.Tx) (made api.NewToken, err error) {
		made.TokenInfo, secret, err = command.CreateToken(tx, caller, asked)
		return made, err
	})
	if err == nil && outcome.Result.Role == api.RoleCapacity {
		outcome.Warnings = a.Engine.confirm(ctx, 1)
	}
	if outcome.Changed {
		outcome.Result.Secret = secret
	} else {
		outcome.Warnings = append(outcome.Warnings, "this token was made before, and cannot be shown again: revoke it and make another")
	}
	return outcome, err
}

// RevokeToken deletes a token. Agents check a capacity token by themselves, so it warns of those that still have one.
func (a Access) RevokeToken(ctx context.Context, request Request, caller auth.Caller, id string) (api.Outcome[api.TokenInfo], error) {
	outcome, err := Commit(ctx, a.Engine, request, func(tx *state.Tx) (api.TokenInfo, error) { return command.RevokeToken(tx, caller, id) })
	if err == nil && outcome.Result.Role == api.RoleCapacity {
		outcome.Warnings = a.Engine.confirm(ctx, 1)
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
