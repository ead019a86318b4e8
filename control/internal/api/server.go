// Package api serves the HTTP API.
package api

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"sync"
	"syscall"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/firelane-lte/firelane/internal/wire"
)

// Server holds the routes of one process. Register routes before anything serves Mux.
type Server struct {
	API huma.API
	Mux *http.ServeMux

	version, configFile string
	observing           bool

	mu        sync.RWMutex
	guard     Guard
	reporters []func(context.Context, *wire.Status)
}

// Guard runs before every operation, and calls next if the caller may go on.
type Guard func(ctx huma.Context, next func(huma.Context))

// Access is what one of the agent's operations asks of its caller.
type Access string

// The kinds of access.
const (
	AccessRead  Access = "read"  // sees the whole network's bearers, sites or events
	AccessAdmin Access = "admin" // changes them
)

const accessKey = "access"

// MaxBody bounds a request's body in bytes, where its route sets no other limit.
const MaxBody = 2 << 20

// AccessOf returns what an operation asks, or "" for one that this package did not describe.
func AccessOf(operation *huma.Operation) Access {
	access, _ := operation.Metadata[accessKey].(Access)
	return access
}

func operation(id, method, path, summary string) huma.Operation {
	access := AccessAdmin
	if method == http.MethodGet {
		access = AccessRead
	}
	return huma.Operation{
		OperationID: id, Method: method, Path: path, Summary: summary, Tags: []string{"Agent"},
		Metadata: map[string]any{accessKey: access}, MaxBodyBytes: MaxBody,
	}
}

// New returns a server with the status route.
func New(version, configFile string) *Server {
	settings := huma.DefaultConfig("Firelane", version)
	// The docs page loads scripts from the internet, and the hooks add a $schema field to every answer.
	settings.OpenAPIPath, settings.DocsPath, settings.SchemasPath, settings.CreateHooks = "/v1/openapi", "", "", nil
	settings.Components.Schemas.RegisterTypeAlias(reflect.TypeFor[netip.Addr](), reflect.TypeFor[string]())
	s := &Server{Mux: http.NewServeMux(), version: version, configFile: configFile}
	s.API = humago.New(s.Mux, settings)
	s.guard = s.onlyLocal
	s.API.UseMiddleware(func(ctx huma.Context, next func(huma.Context)) {
		s.mu.RLock()
		guard := s.guard
		s.mu.RUnlock()
		if s.observing {
			ctx.SetHeader(wire.ModeHeader, wire.ModeObserve)
		}
		guard(ctx, next)
	})
	s.routeStatus()
	return s
}

// SayObserving has every answer say that nothing is enforced. Call it before anything serves Mux.
func (s *Server) SayObserving() { s.observing = true }

// SetGuard replaces the guard that admits only callers on the socket.
func (s *Server) SetGuard(guard Guard) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.guard = guard
}

func (s *Server) onlyLocal(ctx huma.Context, next func(huma.Context)) {
	if !Local(ctx.Context()) {
		_ = huma.WriteErr(s.API, ctx, http.StatusUnauthorized, "this call needs a token") // fails only if the caller has gone
		return
	}
	next(ctx)
}

type localKey struct{}

// Local reports whether a request came over the state directory's socket, and so from the network administrator.
func Local(ctx context.Context) bool { return ctx.Value(localKey{}) != nil }

// ServeSocket answers on the state directory's socket until ctx ends. The caller holds the directory's lock.
func (s *Server) ServeSocket(ctx context.Context, stateDir string) error {
	listener, err := listenPrivately(stateDir)
	if err != nil {
		return fmt.Errorf("listen in %s: %w", stateDir, err)
	}
	defer os.Remove(filepath.Join(stateDir, wire.SocketName))
	server := &http.Server{
		Handler: s.Mux, ReadHeaderTimeout: 10 * time.Second,
		BaseContext: func(net.Listener) context.Context { return context.WithValue(ctx, localKey{}, true) },
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	_ = server.Shutdown(grace) // Close cuts off whoever outstays the grace
	return server.Close()
}

func listenPrivately(stateDir string) (listener net.Listener, err error) {
	if err := os.Remove(filepath.Join(stateDir, wire.SocketName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	err = wire.WithSocket(stateDir, func(address string) error {
		listener, err = (&net.ListenConfig{Control: ownerOnly}).Listen(context.Background(), "unix", address)
		return err
	})
	if socket, ok := listener.(*net.UnixListener); ok {
		socket.SetUnlinkOnClose(false) // a long path's address names a descriptor that is closed by now
	}
	return listener, err
}

// ownerOnly sets the mode that bind gives the file, so that there is no moment at which others can connect.
func ownerOnly(_, _ string, socket syscall.RawConn) error {
	var err error
	controlErr := socket.Control(func(descriptor uintptr) { err = syscall.Fchmod(int(descriptor), 0o600) })
	return errors.Join(controlErr, err)
}
