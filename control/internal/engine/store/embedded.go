package store

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"golang.org/x/sys/unix"
)

// ErrDiskFull means that a write was refused before any of it was made.
var ErrDiskFull = errors.New("the store's disk is full, so nothing was changed: free some space and try again")

const (
	// formatMarker is an empty file whose name ends in the format, so that it can be neither torn
	// by a crash nor refused by a full disk.
	formatMarker = "format-"
	// Ordinary writes leave this much of the disk for emergencies.
	diskReserve = 1 << 20
	diskMinimum = 64 << 10
)

// embedded is a NATS server inside this process.
type embedded struct {
	server *server.Server
	dir    string
}

// CheckFormat returns [ErrNewerFormat] if a later release wrote the embedded store in dir. It changes nothing.
func CheckFormat(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, entry := range entries {
		number, isMarker := strings.CutPrefix(entry.Name(), formatMarker)
		if format, _ := strconv.Atoi(number); isMarker && format > Format {
			return fmt.Errorf("%s: %w (its format is %d, ours %d)", dir, ErrNewerFormat, format, Format)
		}
	}
	return nil
}

func startEmbedded(options Options) (*embedded, *nats.Conn, error) {
	if err := CheckFormat(options.Dir); err != nil {
		return nil, nil, err
	}
	if err := os.MkdirAll(options.Dir, 0o700); err != nil {
		return nil, nil, err
	}
	if err := os.WriteFile(filepath.Join(options.Dir, formatMarker+strconv.Itoa(Format)), nil, 0o600); err != nil {
		return nil, nil, err
	}
	owner := &server.User{Username: rand.Text(), Password: rand.Text()}
	settings, err := embeddedSettings(options, owner)
	if err != nil {
		return nil, nil, err
	}
	inner, err := server.NewServer(settings)
	if err != nil {
		return nil, nil, err
	}
	log := &serverLog{Logger: options.Logger, fatal: make(chan error, 1)}
	inner.SetLogger(log, false, false)
	inner.Start()
	e := &embedded{server: inner, dir: options.Dir}
	select {
	case err = <-log.fatal:
	default:
		if !inner.ReadyForConnections(10 * time.Second) {
			err = errors.New("the embedded NATS server did not start")
		}
	}
	var conn *nats.Conn
	if err == nil {
		conn, err = nats.Connect("", nats.InProcessServer(inner), nats.UserInfo(owner.Username, owner.Password),
			nats.MaxReconnects(-1), nats.ReconnectWait(100*time.Millisecond), nats.SyncQueueLen(inboxLength))
	}
	if err != nil {
		e.stop()
		return nil, nil, err
	}
	return e, conn, nil
}

func embeddedSettings(options Options, owner *server.User) (*server.Options, error) {
	settings := &server.Options{
		ServerName: "firelane",
		DontListen: options.Listen == "",
		NoSigs:     true,
		JetStream:  true,
		StoreDir:   options.Dir,
		SyncAlways: true,
		// The default is a share of what was free at the start, which would outlast a full disk.
		JetStreamMaxStore:      1 << 50,
		DisableJetStreamBanner: true,
		Users:                  []*server.User{owner},
	}
	if options.Listen == "" {
		return settings, nil
	}
	address, err := net.ResolveTCPAddr("tcp", options.Listen)
	if err != nil {
		return nil, err
	}
	if settings.Port = address.Port; address.IP != nil {
		settings.Host = address.IP.String()
	}
	if options.TLS != nil {
		settings.TLSConfig, settings.TLSTimeout = options.TLS, 5
		settings.TLSVerify = options.TLS.ClientCAs != nil
	}
	// An agent can neither read the log, which holds the roster, nor pose as an engine.
	settings.Users = append(settings.Users, &server.User{
		Username: options.User, Password: options.Password,
		Permissions: &server.Permissions{
			Publish:   &server.SubjectPermission{Allow: []string{"firelane.up.>"}},
			Subscribe: &server.SubjectPermission{Allow: []string{"firelane.down.>"}},
		},
	})
	return settings, nil
}

// hasRoom refuses a write that might not fit, because a stream that has failed a write takes no more.
func (e *embedded) hasRoom(size int, urgent bool) error {
	var disk unix.Statfs_t
	if err := unix.Statfs(e.dir, &disk); err != nil {
		return err
	}
	needed := uint64(size) + diskReserve
	if urgent {
		needed = uint64(size) + diskMinimum
	}
	if disk.Bavail*uint64(disk.Bsize) < needed {
		return ErrDiskFull
	}
	return nil
}

func (e *embedded) stop() {
	e.server.Shutdown()
	e.server.WaitForShutdown()
}

// serverLog passes on what matters of the server's log, and keeps a fatal error from ending the process.
type serverLog struct {
	*slog.Logger
	fatal chan error
}

func (l *serverLog) Noticef(string, ...any) {}
func (l *serverLog) Debugf(string, ...any)  {}
func (l *serverLog) Tracef(string, ...any)  {}

func (l *serverLog) Warnf(format string, values ...any) {
	// The passwords are in memory only, where the server expects them in its config file.
	if !strings.HasPrefix(format, "Plaintext passwords") {
		l.Warn("embedded NATS", "said", fmt.Sprintf(format, values...))
	}
}

func (l *serverLog) Errorf(format string, values ...any) {
	l.Error("embedded NATS", "said", fmt.Sprintf(format, values...))
}

func (l *serverLog) Fatalf(format string, values ...any) {
	select {
	case l.fatal <- fmt.Errorf(format, values...):
	default:
	}
}
