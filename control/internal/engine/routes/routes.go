// Package routes is the engine's part of the HTTP API, and the guard of all of it.
//
// A route states the roles that may call it, and its handler keeps the caller within their agency.
// What belongs to another agency looks absent.
package routes

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/internal/api"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/link"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/pcrf"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

const (
	// How long a change or a question waits for an agent in another process, and longer for each edit.
	agentPatience   = 2 * time.Second
	patiencePerEdit = 100 * time.Microsecond
)

// Routes serves one engine.
type Routes struct {
	// PCRF, if set before any call, tells explanations what the radio has.
	PCRF *pcrf.Server

	api     huma.API
	engine  *engine.Engine
	limits  limits
	flushes flushes
}

// Register adds the engine's routes to a server, and guards every route with its tokens.
// An engine with no agent beside it also lists bearers, sites and admission events, by asking its agents.
func Register(server *api.Server, e *engine.Engine, alone bool) *Routes {
	r := &Routes{api: server.API, engine: e}
	r.api.OpenAPI().Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer"}}
	r.api.OpenAPI().Security = []map[string][]string{{"token": {}}}
	server.SetGuard(r.guard)
	r.routeTokens()
	r.routeRecords()
	r.routeUsers()
	r.routeRoster()
	r.routeAlarms()
	r.routeUplifts()
	r.routeIncidents()
	r.routePolicy()
	r.routeWebhooks()
	r.routeStream()
	r.routeHistory()
	r.routeReports()
	r.routeAgents(alone)
	return r
}

// Who may call a route.
var (
	everyone     = engine.Roles
	staff        = []engine.Role{engine.NetworkAdmin, engine.AgencyAdmin, engine.Dispatcher, engine.Application}
	supervisors  = []engine.Role{engine.NetworkAdmin, engine.AgencyAdmin, engine.Dispatcher}
	admins       = []engine.Role{engine.NetworkAdmin, engine.AgencyAdmin}
	networkAdmin = []engine.Role{engine.NetworkAdmin}
)

// route describes an operation. Its pattern is a method and a path under /v1.
func route(id, pattern, summary string, roles []engine.Role) huma.Operation {
	method, path, _ := strings.Cut(pattern, " ")
	tag, _, _ := strings.Cut(path[1:], "/")
	return Allow(huma.Operation{
		OperationID: id, Method: method, Path: "/v1" + path, Summary: summary, Tags: []string{tag},
		MaxBodyBytes: api.MaxBody, BodyReadTimeout: time.Minute,
	}, roles...)
}

type body[T any] struct{ Body T }

// handle serves an operation whose answer is JSON.
func handle[In, Out any](r *Routes, op huma.Operation, do func(context.Context, engine.Caller, *In) (Out, error)) {
	huma.Register(r.api, op, func(ctx context.Context, in *In) (*body[Out], error) {
		out, err := do(ctx, CallerOf(ctx), in)
		return &body[Out]{out}, refusal(err)
	})
}

// look serves an operation that only reads the state.
func look[In, Out any](r *Routes, op huma.Operation, find func(*engine.State, engine.Caller, *In) (Out, error)) {
	handle(r, op, func(ctx context.Context, caller engine.Caller, in *In) (Out, error) {
		return engine.Read(ctx, r.engine, func(s *engine.State) (Out, error) { return find(s, caller, in) })
	})
}

// Outcome is the answer to a change.
type Outcome[T any] struct {
	Result   T        `json:"result"`
	Changed  bool     `json:"changed" doc:"False if it was so already, as on a retry"`
	Revision uint64   `json:"revision"`
	Raised   *int     `json:"raised,omitempty" doc:"On starting an emergency or a peril: the bearers of the user's devices that are raised"`
	Warnings []string `json:"warnings" doc:"With none, every agent enforces the change"`

	edits int
}

// change serves an operation that makes one step, and answers once agents enforce it.
func change[In, Out any](r *Routes, op huma.Operation, do func(*engine.Tx, engine.Caller, *In) (Out, error)) {
	handle(r, retryable(op), func(ctx context.Context, caller engine.Caller, in *In) (Outcome[Out], error) {
		outcome, err := write(ctx, r, in, func(tx *engine.Tx) (Out, error) { return do(tx, caller, in) })
		if err == nil {
			outcome.Warnings = r.confirm(ctx, outcome.edits)
		}
		return outcome, err
	})
}

func retryable(op huma.Operation) huma.Operation {
	op.Parameters = append(op.Parameters, &huma.Param{
		Name: idempotencyHeader, In: "header", Schema: &huma.Schema{Type: huma.TypeString},
		Description: "Any text. A repeat within 24 hours changes nothing, and gets the first result.",
	})
	return op
}

// write makes a step for the caller, once for each idempotency key. The input tells requests apart.
func write[Out any](ctx context.Context, r *Routes, input any, do func(*engine.Tx) (Out, error)) (Outcome[Out], error) {
	c := callOf(ctx)
	request := engine.Request{By: c.caller.Author(), Urgent: isUrgent(c.operation), Bulk: c.operation.Extensions[bulkKey] != nil}
	if c.idempotencyKey != "" {
		request.Key = engine.Hash(c.caller.Token + " " + c.idempotencyKey)
		request.Fingerprint = engine.Hash(c.operation.OperationID + string(engine.JSON(input)))
	}
	result, receipt, err := engine.Write(ctx, r.engine, request, do)
	return Outcome[Out]{Result: result, Changed: receipt.Edits > 0, Revision: receipt.Revision, Warnings: []string{}, edits: receipt.Edits}, err
}

// confirm waits until agents enforce all that has been written.
func (r *Routes) confirm(ctx context.Context, edits int) (warnings []string) {
	_, warnings = r.ask(ctx, link.Question{Topic: link.Raised}, agentPatience+time.Duration(edits)*patiencePerEdit)
	return warnings
}

func (r *Routes) ask(ctx context.Context, question link.Question, patience time.Duration) ([]link.Answer, []string) {
	return withWarnings(r.engine.Ask(ctx, question, patience))
}

// withWarnings returns the agents' answers, and a warning for each sort of trouble.
func withWarnings(answers []link.Answer, silent []link.Agent, err error) ([]link.Answer, []string) {
	const named = 5
	warnings := []string{}
	if err != nil {
		return nil, append(warnings, "no agent could be asked: "+err.Error())
	}
	for _, answer := range answers {
		if answer.Error != "" && len(warnings) < named {
			warnings = append(warnings, fmt.Sprintf("agent %s: %s", answer.Agent.Name, answer.Error))
		}
	}
	var names []string
	for _, agent := range silent[:min(len(silent), named)] {
		names = append(names, agent.Name)
	}
	if len(silent) > 0 {
		warnings = append(warnings, fmt.Sprintf("%s did not answer (%s); an agent catches up when it is back",
			engine.Plural(len(silent), "agent"), strings.Join(names, ", ")))
	} else if len(answers) == 0 {
		warnings = append(warnings, "no agent is connected")
	}
	return answers, warnings
}

func refusal(err error) error {
	if _, decided := errors.AsType[huma.StatusError](err); decided || err == nil {
		return err
	}
	status := http.StatusInternalServerError
	switch {
	case errors.Is(err, store.ErrDiskFull):
		status = http.StatusInsufficientStorage
	case errors.Is(err, engine.ErrUnavailable):
		return huma.ErrorWithHeaders(huma.Error503ServiceUnavailable(err.Error()), http.Header{"Retry-After": {"1"}})
	case errors.Is(err, policy.ErrInvalid), errors.Is(err, engine.ErrKeyReused):
		status = http.StatusUnprocessableEntity
	case errors.Is(err, policy.ErrNotFound):
		status = http.StatusNotFound
	case errors.Is(err, policy.ErrInUse):
		status = http.StatusConflict
	}
	return huma.NewError(status, err.Error())
}

func invalid(format string, args ...any) error {
	return huma.Error422UnprocessableEntity(fmt.Sprintf(format, args...))
}

func forbidden(format string, args ...any) error {
	return huma.Error403Forbidden(fmt.Sprintf(format, args...))
}

func conflict(format string, args ...any) error {
	return huma.Error409Conflict(fmt.Sprintf(format, args...))
}

func absent(kind policy.Kind, key string) error {
	return huma.Error404NotFound(fmt.Sprintf("there is no %s %.255q", kind, key))
}
