package httpapi

import (
	"context"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// route describes an operation. Its pattern is a method and a path under /v1.
func route(id, pattern, summary string, needs auth.Permission) huma.Operation {
	method, path, _ := strings.Cut(pattern, " ")
	tag, _, _ := strings.Cut(path[1:], "/")
	return huma.Operation{
		OperationID: id, Method: method, Path: "/v1" + path, Summary: summary, Tags: []string{tag},
		MaxBodyBytes: maxBody, BodyReadTimeout: time.Minute,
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
func handle[In, Out any](s *Server, op huma.Operation, do func(context.Context, auth.Caller, *In) (Out, error)) {
	huma.Register(s.api, op, func(ctx context.Context, in *In) (*body[Out], error) {
		out, err := do(ctx, callOf(ctx).caller, in)
		return &body[Out]{out}, problem(err)
	})
}

// read serves an operation that only reads the state.
func read[In, Out any](s *Server, op huma.Operation, find func(*state.State, auth.Caller, *In) (Out, error)) {
	handle(s, op, func(ctx context.Context, caller auth.Caller, in *In) (Out, error) {
		return engine.Read(ctx, s.engine, func(all *state.State) (Out, error) { return find(all, caller, in) })
	})
}

// list is [read] for a query that cannot fail.
func list[In, Out any](s *Server, op huma.Operation, find func(*state.State, auth.Caller, *In) Out) {
	read(s, op, func(all *state.State, caller auth.Caller, in *In) (Out, error) { return find(all, caller, in), nil })
}

// write serves an operation that changes something, once for each idempotency key.
func write[In, Out any](s *Server, op huma.Operation, do func(context.Context, engine.Request, auth.Caller, *In) (Out, error)) {
	op.Parameters = append(op.Parameters, &huma.Param{
		Name: idempotencyHeader, In: "header", Schema: &huma.Schema{Type: huma.TypeString},
		Description: "Any text. A repeat within 24 hours changes nothing, and gets the first result.",
	})
	handle(s, op, func(ctx context.Context, caller auth.Caller, in *In) (Out, error) {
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
func execute[In, Out any](s *Server, op huma.Operation, run executor[Out], do func(*state.Tx, auth.Caller, *In) (Out, error)) {
	write(s, op, func(ctx context.Context, request engine.Request, caller auth.Caller, in *In) (api.Outcome[Out], error) {
		return run(ctx, s.engine, request, func(tx *state.Tx) (Out, error) { return do(tx, caller, in) })
	})
}

// change is [execute] for most commands: it answers once agents enforce the change.
func change[In, Out any](s *Server, op huma.Operation, do func(*state.Tx, auth.Caller, *In) (Out, error)) {
	execute(s, op, engine.Execute[Out], do)
}
