// Package httpapi serves the HTTP API.
//
// A route names the permission that it needs, decodes its request, calls one command or query, and encodes
// the answer. Who has a permission is for package auth to say.
package httpapi

import (
	"context"
	"net/http"
	"net/netip"
	"reflect"
	"sync"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/pcrf"
	"github.com/firelane-lte/firelane/internal/wire"
)

// maxBody bounds a request's body in bytes, where its route sets no other limit.
const maxBody = 2 << 20

// Server holds the routes of one process. Set its fields and add its routes before anything serves Mux.
type Server struct {
	Mux *http.ServeMux
	// PCRF, if set, tells explanations what the radio has.
	PCRF *pcrf.Server
	// Documents, if set, returns those of the agent in this process, among which are the capacity tokens.
	Documents func(key string) []byte

	api huma.API
	// engine is nil in an agent that runs alone.
	engine *engine.Engine
	limits limits

	version, configFile string
	observing           bool

	mu        sync.RWMutex
	reporters []func(context.Context, *wire.Status)
}

// New returns a server with the status route.
func New(version, configFile string) *Server {
	settings := huma.DefaultConfig("Firelane", version)
	// The docs page loads scripts from the internet, and the hooks add a $schema field to every answer.
	settings.OpenAPIPath, settings.DocsPath, settings.SchemasPath, settings.CreateHooks = openAPIPath, "", "", nil
	settings.Components.Schemas.RegisterTypeAlias(reflect.TypeFor[netip.Addr](), reflect.TypeFor[string]())
	settings.Components.Schemas.RegisterTypeAlias(reflect.TypeFor[model.Incident](), reflect.TypeFor[api.Incident]())
	settings.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer"}}
	settings.Security = []map[string][]string{{"token": {}}}
	s := &Server{Mux: http.NewServeMux(), version: version, configFile: configFile}
	s.api = humago.New(s.Mux, settings)
	s.api.UseMiddleware(s.guard)
	routeStatus(s)
	return s
}

// SayObserving has every answer say that nothing is enforced.
func (s *Server) SayObserving() { s.observing = true }

// RouteEngine serves an engine, and has it check every token.
// An engine with no agent beside it also lists bearers, sites and admission events, by asking its agents.
func (s *Server) RouteEngine(e *engine.Engine, alone bool) {
	s.engine = e
	routeAccess(s)
	routeRecords(s)
	routeUsers(s)
	routeAlarms(s)
	routeUplifts(s)
	routeIncidents(s)
	routePolicy(s)
	routeStream(s)
	routeReports(s)
	routeNetwork(s, alone)
}
