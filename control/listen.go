package control

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/wire"
)

// startListener serves the socket's routes on TCP. Those under /v1 need a token there, and the rest do not.
func startListener(ctx context.Context, p *process) error {
	if p.config.Listen == "" {
		return nil
	}
	server := &http.Server{
		Handler: p.server.RequireToken(p.server.Mux), BaseContext: func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
		ErrorLog: slog.NewLogLogger(p.log.Handler(), slog.LevelDebug), // a stranger's failed handshake is no news
	}
	scheme := "http"
	if p.config.TLS.Key != "" {
		var err error
		if server.TLSConfig, err = p.listenerTLS(); err != nil {
			return err
		}
		scheme = "https"
	}
	var state atomic.Pointer[wire.Component]
	state.Store(&wire.Component{Name: "listen", Detail: "it is starting"})
	p.server.AddStatus(func(_ context.Context, status *wire.Status) {
		status.Components = append(status.Components, *state.Load())
	})
	serve := func() error {
		listener, err := net.Listen("tcp", p.config.Listen)
		if err != nil {
			return err
		}
		defer listener.Close()
		state.Store(&wire.Component{Name: "listen", Ready: true, Detail: fmt.Sprintf("%s://%s", scheme, listener.Addr())})
		if scheme == "https" {
			return server.ServeTLS(listener, "", "")
		}
		return server.Serve(listener)
	}
	// An address that is taken, or not up yet, is no reason to stop enforcing.
	p.spawn(func() error {
		for err := serve(); !errors.Is(err, http.ErrServerClosed) && ctx.Err() == nil; err = serve() {
			if was := state.Swap(&wire.Component{Name: "listen", Detail: err.Error()}); was.Detail != err.Error() {
				p.log.Error("cannot listen, and will try again", "error", err)
			}
			select {
			case <-ctx.Done():
			case <-time.After(time.Second):
			}
		}
		return nil
	})
	p.spawn(func() error {
		<-ctx.Done()
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
		defer cancel()
		_ = server.Shutdown(grace) // Close cuts off whoever outstays the grace
		return server.Close()
	})
	return nil
}

// listenerTLS reads the certificate now, and again on each reload, so that a renewal needs no restart.
func (p *process) listenerTLS() (*tls.Config, error) {
	var certificate atomic.Pointer[tls.Certificate]
	load := func(settings *config.Config) (commit func(), err error) {
		pair, err := settings.TLS.Load()
		if err != nil {
			return nil, fmt.Errorf("tls: %w", err)
		}
		return func() { certificate.Store(pair) }, nil
	}
	commit, err := load(p.config)
	if err != nil {
		return nil, err
	}
	commit()
	p.onReload(load)
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return certificate.Load(), nil },
	}, nil
}
