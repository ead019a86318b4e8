package routes

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

const maxTokens = 1_000_000

// TokenRequest makes a token.
type TokenRequest struct {
	Name        string      `json:"name" minLength:"1" doc:"Who holds it, as the history will say"`
	Role        engine.Role `json:"role" enum:"network-admin,agency-admin,dispatcher,responder,application"`
	Agency      string      `json:"agency,omitempty" doc:"If absent, the caller's, or a responder's own"`
	AllAgencies bool        `json:"all_agencies,omitempty" doc:"For a dispatcher or an application that serves every agency"`
	User        string      `json:"user_id,omitempty" doc:"Who a responder is"`
	Seconds     int         `json:"seconds,omitempty" minimum:"0" maximum:"315360000" doc:"If absent, it lasts until it is revoked"`
}

// NewToken is a token as it is shown once.
type NewToken struct {
	engine.TokenInfo
	Secret string `json:"token,omitempty" doc:"What its holder presents. It is not stored, so a retry lacks it"`
}

func (r *Routes) routeTokens() {
	handle(r, route("who-am-i", "GET /me", "Say whose token this is", everyone), func(_ context.Context, caller engine.Caller, _ *struct{}) (engine.Caller, error) {
		return caller, nil
	})
	look(r, route("list-tokens", "GET /tokens", "List tokens", admins), func(s *engine.State, caller engine.Caller, in *Filter) (Page[engine.TokenInfo], error) {
		return paged(s.Tokens.Keys(), in.Paging, func(id string) (engine.TokenInfo, bool) {
			token := s.Tokens.Get(id).TokenInfo
			return token, caller.Covers(token.Agency) && in.matches(token.Agency, func() []string { return []string{id, token.Name, token.User} })
		}), nil
	})
	handle(r, retryable(route("create-token", "POST /tokens", "Make a token", admins)), r.createToken)
	handle(r, retryable(route("revoke-token", "DELETE /tokens/{id}", "Revoke a token", admins)),
		func(ctx context.Context, caller engine.Caller, in *ByID) (Outcome[engine.TokenInfo], error) {
			return write(ctx, r, in, func(tx *engine.Tx) (engine.TokenInfo, error) {
				token := tx.Tokens.Get(in.ID)
				if token == nil || !caller.Covers(token.Agency) {
					return engine.TokenInfo{}, absent("token", in.ID)
				}
				revoke(tx, token)
				return token.TokenInfo, nil
			})
		})
}

func (r *Routes) createToken(ctx context.Context, caller engine.Caller, in *body[TokenRequest]) (Outcome[NewToken], error) {
	var secret string // kept out of the result, which is stored for retries
	outcome, err := write(ctx, r, in, func(tx *engine.Tx) (NewToken, error) {
		holder, err := holderFor(tx.State, caller, in.Body)
		if err != nil {
			return NewToken{}, err
		}
		info := engine.TokenInfo{Caller: holder, Created: tx.Now}
		if in.Body.Seconds > 0 {
			info.Expires = tx.Now.Add(time.Duration(in.Body.Seconds) * time.Second)
		}
		var token engine.Token
		token, secret = engine.NewToken(info)
		tx.Tokens.Put(tx, token.Token, token)
		noteToken(tx, token.TokenInfo, "created")
		return NewToken{TokenInfo: token.TokenInfo}, nil
	})
	if outcome.Changed {
		outcome.Result.Secret = secret
	} else {
		outcome.Warnings = append(outcome.Warnings, "this token was made before, and cannot be shown again: revoke it and make another")
	}
	return outcome, err
}

func holderFor(s *engine.State, caller engine.Caller, asked TokenRequest) (holder engine.Caller, err error) {
	holder = engine.Caller{Name: asked.Name, Role: asked.Role, User: asked.User, AllAgencies: asked.AllAgencies || asked.Role == engine.NetworkAdmin}
	if err := policy.CheckText(asked.Name); err != nil {
		return holder, invalid("name: %v", err)
	}
	switch {
	case holder.AllAgencies && caller.Role != engine.NetworkAdmin:
		return holder, forbidden("only a network administrator may make a token for every agency")
	case s.Tokens.Len() >= maxTokens:
		return holder, conflict("there are %d tokens, which is the limit: revoke some", maxTokens)
	case (asked.Role == engine.Responder) != (asked.User != ""):
		return holder, invalid("a responder's token, and no other, names a user")
	case holder.AllAgencies && (asked.Agency != "" || asked.Role == engine.AgencyAdmin || asked.Role == engine.Responder):
		return holder, invalid("a token is for one agency or for all; a network-admin's is for all, and an agency-admin's or a responder's for one")
	case holder.AllAgencies:
		return holder, nil
	case asked.Role == engine.Responder:
		user, err := find[*policy.User](s, caller, asked.User)
		if err != nil || cmp.Or(asked.Agency, user.Agency) != user.Agency {
			return holder, invalid("%v in that agency", absent(policy.KindUser, asked.User))
		}
		holder.Agency = user.Agency
		return holder, nil
	case cmp.Or(asked.Agency, caller.Agency) == "":
		return holder, invalid("name the token's agency; users for whom none was named are in %q", policy.DefaultAgency)
	}
	holder.Agency, err = agencyFor(s, caller, asked.Agency, nil)
	return holder, err
}

func revoke(tx *engine.Tx, token *engine.Token) {
	tx.Tokens.Delete(tx, token.Token)
	noteToken(tx, token.TokenInfo, "revoked")
}

func noteToken(tx *engine.Tx, token engine.TokenInfo, verb string) {
	tx.Note(engine.Event{
		Type: "token." + verb, Agency: token.Agency, Subject: token.Token, After: engine.JSON(token),
		Summary: fmt.Sprintf("token of %s (%s) %s", token.Name, token.Role, verb),
	})
}
