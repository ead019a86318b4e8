package httpapi

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/internal/wire"
)

// ServeSocket answers on the state directory's socket until ctx ends, with the rights of a network administrator.
// The caller holds the directory's lock.
func (s *Server) ServeSocket(ctx context.Context, stateDir string) error {
	listener, err := listenPrivately(stateDir)
	if err != nil {
		return fmt.Errorf("listen in %s: %w", stateDir, err)
	}
	defer os.Remove(filepath.Join(stateDir, wire.SocketName))
	server := &http.Server{
		Handler: s.Mux, ReadHeaderTimeout: 10 * time.Second,
		BaseContext: func(net.Listener) context.Context { return context.WithValue(ctx, callKey{}, call{caller: auth.Owner}) },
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
