package client

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/internal/wire"
)

// Stop sends SIGTERM to the process that answers on a state directory's socket, if one does, and waits for it to end.
func Stop(stateDir string) error {
	const timeout = 30 * time.Second
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	err = wire.WithSocket(stateDir, func(address string) error { return unix.Connect(socket, &unix.SockaddrUnix{Name: address}) })
	owner, ownerErr := unix.GetsockoptUcred(socket, unix.SOL_SOCKET, unix.SO_PEERCRED)
	unix.Close(socket)
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ECONNREFUSED) {
		return nil
	} else if err := cmp.Or(err, ownerErr); err != nil {
		return New(stateDir).explain(err)
	}
	// An owner in another PID namespace shows as 0, which this refuses.
	process, err := unix.PidfdOpen(int(owner.Pid), 0)
	if err == nil {
		defer unix.Close(process)
		err = unix.PidfdSendSignal(process, unix.SIGTERM, nil, 0)
	}
	if err != nil {
		return fmt.Errorf("stop the process that runs with %s: %w", stateDir, err)
	}
	for deadline := time.Now().Add(timeout); time.Now().Before(deadline); {
		if ended, _ := unix.Poll([]unix.PollFd{{Fd: int32(process), Events: unix.POLLIN}}, 100); ended > 0 {
			return nil
		}
	}
	return fmt.Errorf("process %d still runs with %s, %s after it was told to stop", owner.Pid, stateDir, timeout)
}
