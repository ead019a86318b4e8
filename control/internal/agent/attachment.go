package agent

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// keepAttached has the data plane repair itself whenever a link changes, and every few seconds in any case.
// It calls retry as often as the latter.
func keepAttached(ctx context.Context, plane Plane, log *slog.Logger, retry func()) {
	changed := make(chan struct{}, 1)
	if links, err := watchLinks(changed); err != nil {
		log.Warn("link events cannot be read; interfaces are checked every few seconds", "error", err)
	} else {
		defer links.Close()
	}
	ticker := time.NewTicker(2 * time.Second)
	defer ticker.Stop()
	for lastFault := ""; ; {
		select {
		case <-ctx.Done():
			return
		case <-changed:
			time.Sleep(20 * time.Millisecond) // events come in bursts, and a repair can cause more
		case <-ticker.C:
			retry()
		}
		if err := plane.Repair(); err != nil && err.Error() != lastFault {
			lastFault = err.Error()
			log.Error("an interface is not attached", "error", err)
		} else if err == nil && lastFault != "" {
			lastFault = ""
			log.Info("every interface is attached again")
		}
	}
}

// watchLinks signals each link event until the file is closed. What the event says does not matter,
// so an overrun of the socket's buffer is one more event.
func watchLinks(changed chan<- struct{}) (*os.File, error) {
	socket, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	if err := unix.Bind(socket, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK}); err != nil {
		unix.Close(socket)
		return nil, err
	}
	links := os.NewFile(uintptr(socket), "link events")
	go func() {
		for start := make([]byte, 1); ; {
			if _, err := links.Read(start); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
			select {
			case changed <- struct{}{}:
			default:
			}
		}
	}()
	return links, nil
}
