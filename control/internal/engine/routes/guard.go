package routes

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"golang.org/x/time/rate"

	"github.com/firelane-lte/firelane/control/internal/api"
	"github.com/firelane-lte/firelane/control/internal/engine"
)

const (
	rolesKey          = "x-roles"
	urgentKey         = "x-never-throttled"
	bulkKey           = "x-yields-to-emergencies"
	idempotencyHeader = "Idempotency-Key"

	// Each token's allowance on each engine.
	requestsPerSecond = 100
	requestBurst      = 500
	streamsPerToken   = 64
)

// Allow opens an operation to some roles. One that names none is the network administrator's.
func Allow(op huma.Operation, roles ...engine.Role) huma.Operation {
	return extended(op, rolesKey, roles)
}

// urgent exempts an operation from the rate limit, and lets its write go first.
func urgent(op huma.Operation) huma.Operation { return extended(op, urgentKey, true) }

func isUrgent(op *huma.Operation) bool { return op.Extensions[urgentKey] != nil }

// bulk marks an operation whose write is an [engine.Request.Bulk].
func bulk(op huma.Operation) huma.Operation { return extended(op, bulkKey, true) }

func extended(op huma.Operation, key string, value any) huma.Operation {
	extensions := map[string]any{key: value}
	maps.Copy(extensions, op.Extensions)
	op.Extensions = extensions
	return op
}

func rolesOf(op *huma.Operation) []engine.Role {
	if roles, _ := op.Extensions[rolesKey].([]engine.Role); len(roles) > 0 {
		return roles
	}
	return networkAdmin
}

// call is what the guard knows of a request.
type call struct {
	caller         engine.Caller
	operation      *huma.Operation
	idempotencyKey string
}

type callKey struct{}

func callOf(ctx context.Context) call {
	c, _ := ctx.Value(callKey{}).(call)
	return c
}

// CallerOf returns whom a request to an operation is from.
func CallerOf(ctx context.Context) engine.Caller { return callOf(ctx).caller }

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

const badToken = "this token is unknown, revoked or expired"

func (r *Routes) authenticate(ctx context.Context, authorization string) (engine.Caller, huma.StatusError) {
	scheme, token, _ := strings.Cut(authorization, " ")
	switch token = strings.TrimSpace(token); {
	case r == nil:
		return engine.Caller{}, huma.Error401Unauthorized("an agent alone knows no tokens: ask its engine, or use its socket")
	case !strings.EqualFold(scheme, "Bearer") || token == "":
		return engine.Caller{}, huma.Error401Unauthorized("this call needs the header Authorization: Bearer TOKEN")
	}
	for attempt := range 2 {
		if attempt > 0 {
			r.engine.Refresh(ctx) // another engine may have just made it
		}
		caller, err := engine.Peek(ctx, r.engine, func(s *engine.State) (engine.Caller, error) {
			caller, _ := s.Authenticate(token, time.Now())
			return caller, nil
		})
		if err != nil {
			return caller, huma.Error503ServiceUnavailable(engine.ErrUnavailable.Error()) // a stranger is not told why
		} else if caller.Role != "" {
			return caller, nil
		}
	}
	return engine.Caller{}, huma.Error401Unauthorized(badToken)
}

// stillHolds reports whether a caller's token is as good as when it was presented.
func (r *Routes) stillHolds(ctx context.Context, caller engine.Caller) bool {
	if caller == engine.Owner {
		return true
	}
	holds, _ := engine.Peek(ctx, r.engine, func(s *engine.State) (bool, error) {
		_, holds := s.Holder(caller.Token, time.Now())
		return holds, nil
	})
	return holds
}

func (r *Routes) guard(ctx huma.Context, next func(huma.Context)) {
	c := call{CallerOf(ctx.Context()), ctx.Operation(), ctx.Header(idempotencyHeader)}
	if api.Local(ctx.Context()) {
		c.caller = engine.Owner
	}
	refuse := func(status int, message string) { _ = huma.WriteErr(r.api, ctx, status, message) } // fails only if the caller has gone
	switch {
	case c.caller.Role == "":
		refuse(http.StatusUnauthorized, "this call needs a token")
	case !slices.Contains(rolesOf(c.operation), c.caller.Role):
		refuse(http.StatusForbidden, fmt.Sprintf("the role %s may not do this", c.caller.Role))
	case !isUrgent(c.operation) && c.caller != engine.Owner && !r.limits.allow(c.caller.Token):
		ctx.SetHeader("Retry-After", "1")
		refuse(http.StatusTooManyRequests, fmt.Sprintf("a token may make %d requests a second", requestsPerSecond))
	default:
		// A write finds out by itself that it is behind, and the agent's routes must not wait for the store.
		if ctx.Method() == http.MethodGet && api.AccessOf(c.operation) == "" {
			r.engine.Refresh(ctx.Context())
		}
		next(huma.WithValue(ctx, callKey{}, c))
	}
}

// limits holds what each token has used of its allowance.
type limits struct {
	mu       sync.Mutex
	requests map[string]*rate.Limiter
	streams  map[string]int
	swept    time.Time
}

func (l *limits) allow(token string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.swept) > time.Minute {
		l.swept = time.Now()
		maps.DeleteFunc(l.requests, func(_ string, limiter *rate.Limiter) bool { return limiter.Tokens() >= requestBurst })
	}
	if l.requests == nil {
		l.requests = map[string]*rate.Limiter{}
	}
	if l.requests[token] == nil {
		l.requests[token] = rate.NewLimiter(requestsPerSecond, requestBurst)
	}
	return l.requests[token].Allow()
}

// countStreams adds to a token's open streams, unless that would take it past its limit.
func (l *limits) countStreams(token string, more int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.streams == nil {
		l.streams = map[string]int{}
	}
	if l.streams[token]+more > streamsPerToken {
		return false
	}
	if l.streams[token] += more; l.streams[token] == 0 {
		delete(l.streams, token)
	}
	return true
}
