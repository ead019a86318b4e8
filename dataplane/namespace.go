package dataplane

import (
	"path/filepath"
	"runtime"
	"slices"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// namespaceCookie names the thread's network namespace, as no other is named until the next boot. It is 0 if unknown.
func namespaceCookie() uint64 {
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0
	}
	defer unix.Close(socket)
	cookie, _ := unix.GetsockoptUint64(socket, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
	return cookie
}

// inNamespace runs work in the network namespace with a cookie, if it has a name or a thread.
func inNamespace(cookie uint64, work func() error) (found bool, err error) {
	named, _ := filepath.Glob("/run/netns/*") // these fail only for a bad pattern
	used, _ := filepath.Glob("/proc/[0-9]*/task/[0-9]*/ns/net")
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // never unlocked, so the thread is not used again
		for _, path := range slices.Concat(named, used) {
			handle, openErr := netns.GetFromPath(path)
			if openErr != nil {
				continue
			}
			found = netns.Set(handle) == nil && namespaceCookie() == cookie
			handle.Close()
			if found {
				err = work()
				return
			}
		}
	}()
	<-done
	return found, err
}
