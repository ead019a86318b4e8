// Package httpapi serves the HTTP API.
//
// A route names the permission that it needs, decodes its request, calls one command or query, and encodes
// the answer. Who has a permission is for package auth to say.
package httpapi

import (
	"context"
	"errors"
	"net/http"
	"reflect"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/api"
	agentapi "github.com/firelane-lte/firelane/control/internal/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/pcrf"
)

// Routes serves one engine.
type Routes struct {
	// PCRF, if set before any call, tells explanations what the radio has.
	PCRF *pcrf.Server

	api    huma.API
	engine *engine.Engine
	limits limits
}

// Register adds the engine's routes to a server, and guards every route with its tokens.
// An engine with no agent beside it also lists bearers, sites and admission events, by asking its agents.
func Register(server *agentapi.Server, e *engine.Engine, alone bool) *Routes {
	r := &Routes{api: server.API, engine: e}
	r.api.OpenAPI().Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer"}}
	r.api.OpenAPI().Security = []map[string][]string{{"token": {}}}
	r.api.OpenAPI().Components.Schemas.RegisterTypeAlias(reflect.TypeFor[model.Incident](), reflect.TypeFor[api.Incident]())
	server.SetGuard(r.guard)
	routeAccess(r)
	routeRecords(r)
	routeUsers(r)
	routeAlarms(r)
	routeUplifts(r)
	routeIncidents(r)
	routePolicy(r)
	routeStream(r)
	routeReports(r)
	routeNetwork(r, alone)
	return r
}

// route describes an operation. Its pattern is a method and a path under /v1.
func route(id, pattern, summary string, needs auth.Permission) huma.Operation {
	method, path, _ := strings.Cut(pattern, " ")
	tag, _, _ := strings.Cut(path[1:], "/")
	return huma.Operation{
		OperationID: id, Method: method, Path: "/v1" + path, Summary: summary, Tags: []string{tag},
		MaxBodyBytes: agentapi.MaxBody, BodyReadTimeout: time.Minute,
		Metadata: map[string]any{permissionKey: needs}, Extensions: map[string]any{rolesKey: needs.Roles()},
	}
}

// The parts of an input are exported, because huma skips what is not. An idempotency key's fingerprint
// is made of the whole input, so the names and order of its fields are part of the stored format.
type (
	// ByID names a record in the path.
	ByID struct {
		ID string `path:"id"`
	}
	withID[T any] struct {
		ByID
		Body T
	}
	withUser struct {
		ByID
		User string `path:"user_id"`
	}
	body[T any] struct{ Body T }
)

// handle serves an operation whose answer is JSON.
func handle[In, Out any](r *Routes, op huma.Operation, do func(context.Context, auth.Caller, *In) (Out, error)) {
	huma.Register(r.api, op, func(ctx context.Context, in *In) (*body[Out], error) {
		out, err := do(ctx, callOf(ctx).caller, in)
		return &body[Out]{out}, problem(err)
	})
}

// read serves an operation that only reads the state.
func read[In, Out any](r *Routes, op huma.Operation, find func(*state.State, auth.Caller, *In) (Out, error)) {
	handle(r, op, func(ctx context.Context, caller auth.Caller, in *In) (Out, error) {
		return engine.Read(ctx, r.engine, func(s *state.State) (Out, error) { return find(s, caller, in) })
	})
}

// list is [read] for a query that cannot fail.
func list[In, Out any](r *Routes, op huma.Operation, find func(*state.State, auth.Caller, *In) Out) {
	read(r, op, func(s *state.State, caller auth.Caller, in *In) (Out, error) { return find(s, caller, in), nil })
}

// write serves an operation that changes something, once for each idempotency key.
func write[In, Out any](r *Routes, op huma.Operation, do func(context.Context, engine.Request, auth.Caller, *In) (Out, error)) {
	op.Parameters = append(op.Parameters, &huma.Param{
		Name: idempotencyHeader, In: "header", Schema: &huma.Schema{Type: huma.TypeString},
		Description: "Any text. A repeat within 24 hours changes nothing, and gets the first result.",
	})
	handle(r, op, func(ctx context.Context, caller auth.Caller, in *In) (Out, error) {
		request := engine.Request{By: caller.Author(), Urgent: isUrgent(&op), Bulk: op.Extensions[bulkKey] != nil}
		if key := callOf(ctx).idempotencyKey; key != "" {
			request = request.Once(key, op.OperationID+string(model.JSON(in)))
		}
		return do(ctx, request, caller, in)
	})
}

// executor is [engine.Execute], or one of its kind.
type executor[Out any] func(context.Context, *engine.Engine, engine.Request, func(*state.Tx) (Out, error)) (api.Outcome[Out], error)

// execute serves an operation that is one command.
func execute[In, Out any](r *Routes, op huma.Operation, run executor[Out], do func(*state.Tx, auth.Caller, *In) (Out, error)) {
	write(r, op, func(ctx context.Context, request engine.Request, caller auth.Caller, in *In) (api.Outcome[Out], error) {
		return run(ctx, r.engine, request, func(tx *state.Tx) (Out, error) { return do(tx, caller, in) })
	})
}

// change is [execute] for most commands: it answers once agents enforce the change.
func change[In, Out any](r *Routes, op huma.Operation, do func(*state.Tx, auth.Caller, *In) (Out, error)) {
	execute(r, op, engine.Execute[Out], do)
}

// statuses gives each kind of error its HTTP status. The first that fits counts.
var statuses = []struct {
	kind   error
	status int
}{
	{store.ErrDiskFull, http.StatusInsufficientStorage},
	{engine.ErrUnavailable, http.StatusServiceUnavailable},
	{model.ErrInvalid, http.StatusUnprocessableEntity},
	{engine.ErrKeyReused, http.StatusUnprocessableEntity},
	{model.ErrNotFound, http.StatusNotFound},
	{model.ErrConflict, http.StatusConflict},
	{auth.ErrForbidden, http.StatusForbidden},
	{engine.ErrAgentSilent, http.StatusGatewayTimeout},
	{engine.ErrAgentFailed, http.StatusBadGateway},
}

// problem turns an error into a problem document (RFC 9457).
func problem(err error) error {
	if err == nil {
		return nil
	}
	status := http.StatusInternalServerError
	for _, known := range statuses {
		if errors.Is(err, known.kind) {
			status = known.status
			break
		}
	}
	if status == http.StatusServiceUnavailable {
		return huma.ErrorWithHeaders(huma.NewError(status, err.Error()), http.Header{"Retry-After": {"1"}})
	}
	return huma.NewError(status, err.Error())
}
