package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/internal/wire"
)

const (
	permissionKey = "permission"
	// These extensions show in the OpenAPI description.
	rolesKey  = "x-roles"
	urgentKey = "x-never-throttled"
	bulkKey   = "x-yields-to-emergencies"

	idempotencyHeader = "Idempotency-Key"
	openAPIPath       = "/v1/openapi"
	agentTag          = "Agent"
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
// such a route.
func (s *Server) RequireToken(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if !strings.HasPrefix(request.URL.Path+"/", "/v1/") {
			next.ServeHTTP(w, request)
			return
		}
		w.Header().Set("Cache-Control", "no-store")
		caller, refusal := s.authenticate(request.Context(), request.Header.Get("Authorization"))
		// The description is the one route that the guard does not see.
		if refusal == nil && strings.HasPrefix(request.URL.Path, openAPIPath) {
			if err := caller.Check(auth.ReadOwn); err != nil {
				refusal = huma.Error403Forbidden(err.Error())
			}
		}
		if refusal == nil {
			next.ServeHTTP(w, request.WithContext(context.WithValue(request.Context(), callKey{}, call{caller: caller})))
			return
		}
		w.Header().Set("WWW-Authenticate", `Bearer realm="firelane"`)
		w.Header().Set("Content-Type", "application/problem+json")
		w.WriteHeader(refusal.GetStatus())
		_ = json.NewEncoder(w).Encode(refusal) // fails only if the caller has gone
	})
}

func (s *Server) authenticate(ctx context.Context, authorization string) (auth.Caller, huma.StatusError) {
	scheme, token, _ := strings.Cut(authorization, " ")
	if token = strings.TrimSpace(token); !strings.EqualFold(scheme, "Bearer") {
		token = ""
	}
	caller, err := engine.Access{Engine: s.engine, Documents: s.Documents}.Authenticate(ctx, token)
	switch {
	case errors.Is(err, engine.ErrBadToken):
		return caller, huma.Error401Unauthorized(err.Error())
	case err != nil:
		return caller, huma.Error503ServiceUnavailable(engine.ErrUnavailable.Error()) // a stranger is not told why
	}
	return caller, nil
}

// guard runs before every operation, and calls next if the caller may go on.
func (s *Server) guard(ctx huma.Context, next func(huma.Context)) {
	if s.observing {
		ctx.SetHeader(wire.ModeHeader, wire.ModeObserve)
	}
	op, caller := ctx.Operation(), callOf(ctx.Context()).caller
	refuse := func(status int, message string) { _ = huma.WriteErr(s.api, ctx, status, message) } // fails only if the caller has gone
	needs, _ := op.Metadata[permissionKey].(auth.Permission)
	switch forbidden := caller.Check(needs); {
	case caller == auth.Caller{}:
		refuse(http.StatusUnauthorized, "this call needs a token")
	case forbidden != nil:
		refuse(http.StatusForbidden, forbidden.Error())
	case !isUrgent(op) && caller != auth.Owner && !s.limits.allow(caller.Token):
		ctx.SetHeader("Retry-After", "1")
		refuse(http.StatusTooManyRequests, fmt.Sprintf("a token may make %d requests a second", requestsPerSecond))
	default:
		// A write finds out by itself that it is behind, and the agent's routes must not wait for the store.
		if ctx.Method() == http.MethodGet && !slices.Contains(op.Tags, agentTag) {
			s.engine.Refresh(ctx.Context())
		}
		next(huma.WithValue(ctx, callKey{}, call{caller, ctx.Header(idempotencyHeader)}))
	}
}
