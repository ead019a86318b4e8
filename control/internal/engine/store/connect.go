package store

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

// Options say where the store is. With no Servers it is embedded, in Dir.
type Options struct {
	Dir    string
	Listen string // embedded: where agents on other hosts may connect

	Servers         []string
	Replicas        int    // of an outside store that does not exist yet; 0 is 3 on a cluster, else 1
	CredentialsFile string // a NATS .creds file

	// For an outside store, what we present. For Listen, what agents must present, and what they are shown.
	User, Password string
	TLS            *tls.Config

	Logger *slog.Logger
}

// Dial connects to outside servers. It does not wait for them, and it reconnects for ever.
func Dial(options Options, name string) (*nats.Conn, error) {
	logger := options.Logger
	settings := []nats.Option{
		nats.Name(name),
		nats.RetryOnFailedConnect(true),
		nats.MaxReconnects(-1),
		nats.SyncQueueLen(inboxLength),
		nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(250 * time.Millisecond),
		nats.ReconnectJitter(100*time.Millisecond, 250*time.Millisecond),
		nats.PingInterval(2 * time.Second),
		nats.ReconnectBufSize(-1), // a write that was reported as failed must not be sent minutes later
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				logger.Warn("lost the connection to NATS", "error", err)
			}
		}),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			logger.Warn("NATS reported a fault", "error", err)
		}),
	}
	if options.TLS != nil {
		settings = append(settings, nats.Secure(options.TLS))
	}
	if options.CredentialsFile != "" {
		settings = append(settings, nats.UserCredentials(options.CredentialsFile))
	}
	if options.User != "" {
		settings = append(settings, nats.UserInfo(options.User, options.Password))
	}
	conn, err := nats.Connect(strings.Join(options.Servers, ","), settings...)
	if err != nil {
		return nil, fmt.Errorf("connecting to NATS: %w", err)
	}
	return conn, nil
}

// Unreachable returns why a connection is down, or nil if it is up.
func Unreachable(conn *nats.Conn) error {
	if conn.IsConnected() {
		return nil
	}
	if err := conn.LastError(); err != nil {
		return fmt.Errorf("no connection to NATS: %w", err)
	}
	return fmt.Errorf("no connection to NATS: %w", nats.ErrNoServers)
}

// ErrUnavailable means that the engine cannot use its store. Enforcement goes on without it.
var ErrUnavailable = errors.New("the engine is unavailable")

// Unavailable returns an [ErrUnavailable] with its cause.
func Unavailable(cause error) error { return fmt.Errorf("%w: %w", ErrUnavailable, cause) }
