package httpapi

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	agentapi "github.com/firelane-lte/firelane/control/internal/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
)

const (
	permissionKey = "permission"
	// These extensions show in the OpenAPI description.
	rolesKey  = "x-roles"
	urgentKey = "x-never-throttled"
	bulkKey   = "x-yields-to-emergencies"

	idempotencyHeader = "Idempotency-Key"
)

// urgent exempts an operation from the rate limit, and lets its write go first.
func urgent(op huma.Operation) huma.Operation {
	op.Extensions[urgentKey] = true
	return op
}

func isUrgent(op *huma.Operation) bool { return op.Extensions[urgentKey] != nil }

// bulk marks an operation whose write is an [engine.Request.Bulk].
func bulk(op huma.Operation) huma.Operation {
	op.Extensions[bulkKey] = true
	return op
}

// call is what the guard knows of a request.
type call struct {
	caller         auth.Caller
	idempotencyKey string
}

type callKey struct{}

func callOf(ctx context.Context) call {
	c, _ := ctx.Value(callKey{}).(call)
	return c
}

// RequireToken answers 401 to a request under /v1 that has no good token, whether or not there is
// such a route. Without an engine, where r is nil, no token is good.
func (r *Routes) RequireToken(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if !strings.HasPrefix(request.URL.Path+"/", "/v1/") {
			next.ServeHTTP(w, request)
			return
		}
		w.Header().Set("Cache-Control", "no-store")
		caller, problem := r.authenticate(request.Context(), request.Header.Get("Authorization"))
		if problem == nil {
			next.ServeHTTP(w, request.WithContext(context.WithValue(request.Context(), callKey{}, call{caller: caller})))
			return
		}
		w.Header().Set("WWW-Authenticate", `Bearer realm="firelane"`)
		w.Header().Set("Content-Type", "application/problem+json")
		w.WriteHeader(problem.GetStatus())
		_ = json.NewEncoder(w).Encode(problem) // fails only if the caller has gone
	})
}

func (r *Routes) authenticate(ctx context.Context, authorization string) (auth.Caller, huma.StatusError) {
	scheme, token, _ := strings.Cut(authorization, " ")
	switch token = strings.TrimSpace(token); {
	case r == nil:
		return auth.Caller{}, huma.Error401Unauthorized("an agent alone knows no tokens: ask its engine, or use its socket")
	case !strings.EqualFold(scheme, "Bearer") || token == "":
		return auth.Caller{}, huma.Error401Unauthorized("this call needs the header Authorization: Bearer TOKEN")
	}
	caller, good, err := engine.Access{Engine: r.engine}.Authenticate(ctx, token)
	if err != nil {
		return caller, huma.Error503ServiceUnavailable(engine.ErrUnavailable.Error()) // a stranger is not told why
	} else if !good {
		return caller, huma.Error401Unauthorized(engine.ErrBadToken.Error())
	}
	return caller, nil
}

func (r *Routes) guard(ctx huma.Context, next func(huma.Context)) {
	c := call{callOf(ctx.Context()).caller, ctx.Header(idempotencyHeader)}
	if agentapi.Local(ctx.Context()) {
		c.caller = auth.Owner
	}
	refuse := func(status int, message string) { _ = huma.WriteErr(r.api, ctx, status, message) } // fails only if the caller has gone
	needs, _ := ctx.Operation().Metadata[permissionKey].(auth.Permission)
	switch forbidden := c.caller.Check(needs); {
	case c.caller.Role == "":
		refuse(http.StatusUnauthorized, "this call needs a token")
	case forbidden != nil:
		refuse(http.StatusForbidden, forbidden.Error())
	case !isUrgent(ctx.Operation()) && c.caller != auth.Owner && !r.limits.allow(c.caller.Token):
		ctx.SetHeader("Retry-After", "1")
		refuse(http.StatusTooManyRequests, fmt.Sprintf("a token may make %d requests a second", requestsPerSecond))
	default:
		// A write finds out by itself that it is behind, and the agent's routes must not wait for the store.
		if ctx.Method() == http.MethodGet && agentapi.AccessOf(ctx.Operation()) == "" {
			r.engine.Refresh(ctx.Context())
		}
		next(huma.WithValue(ctx, callKey{}, c))
	}
}
