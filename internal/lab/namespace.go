// Package lab makes throw-away hosts for the tests, the benchmarks and the demo, and runs
// Firelane on them.
//
// A host is a network namespace with no name, held by a thread of this process. The kernel
// takes it away, with its links, programs and pins, however the process ends.
package lab

import (
	"errors"
	"fmt"
	"runtime"
	"sync"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Namespace is a throw-away host. Its loopback is up, and it has a /sys of its own,
// on which no bpffs is mounted at first. Its methods are safe for concurrent use.
type Namespace struct {
	// Netlink acts on the namespace from any goroutine.
	Netlink *netlink.Handle

	handle  netns.NsHandle
	jobs    chan func()
	closing chan struct{}
	close   sync.Once
}

// NewNamespace makes a namespace. It needs root.
func NewNamespace() (*Namespace, error) {
	ns := &Namespace{handle: netns.None(), jobs: make(chan func()), closing: make(chan struct{})}
	onDisposableThread(func() {
		for {
			select {
			case job := <-ns.jobs:
				job()
			case <-ns.closing:
				return
			}
		}
	})
	if err := ns.DoMounted(ns.create); err != nil {
		ns.Close()
		if errors.Is(err, unix.EPERM) {
			return nil, fmt.Errorf("making a network namespace needs root, so run this with sudo: %w", err)
		}
		return nil, fmt.Errorf("make a network namespace: %w", err)
	}
	return ns, nil
}

func (ns *Namespace) create() (err error) {
	if err := unix.Unshare(unix.CLONE_NEWNET | unix.CLONE_NEWNS); err != nil {
		return err
	}
	// Mounts made here must not spread to the real host.
	if err := unix.Mount("", "/", "", unix.MS_SLAVE|unix.MS_REC, ""); err != nil {
		return fmt.Errorf("make the mounts private: %w", err)
	}
	// A sysfs shows the links of the namespace that mounted it.
	if err := unix.Mount("sysfs", "/sys", "sysfs", 0, ""); err != nil {
		return fmt.Errorf("mount /sys: %w", err)
	}
	if ns.handle, err = netns.Get(); err != nil {
		return err
	}
	if ns.Netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return err
	}
	return ns.SetUp("lo")
}

// onDisposableThread starts work on a thread that ends with it, so that no other goroutine
// inherits its namespaces.
func onDisposableThread(work func()) {
	locked := make(chan struct{})
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() == unix.Getpid() {
			// The main thread cannot end, and /proc/self speaks for it. Hold it while another is found.
			onDisposableThread(work)
			runtime.UnlockOSThread()
			close(locked)
			return
		}
		close(locked)
		work()
	}()
	<-locked
}

// Close kills the namespace's processes and lets go of it. It lasts until its sockets are closed too.
func (ns *Namespace) Close() {
	ns.close.Do(func() {
		close(ns.closing)
		if ns.Netlink != nil {
			ns.Netlink.Close()
		}
		if ns.handle.IsOpen() {
			_ = unix.Close(int(ns.handle))
		}
	})
}

// FD returns the descriptor of the network namespace, which is valid until Close.
func (ns *Namespace) FD() int { return int(ns.handle) }

// Do calls work on this goroutine, inside the network namespace. Sockets that it opens stay there.
// Goroutines that it starts are outside, and the files that it sees are the real host's.
func (ns *Namespace) Do(work func() error) error {
	runtime.LockOSThread()
	home, err := netns.Get()
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer home.Close()
	if err := netns.Set(ns.handle); err != nil {
		runtime.UnlockOSThread()
		return fmt.Errorf("enter the namespace: %w", err)
	}
	defer func() {
		if err := netns.Set(home); err != nil {
			panic(fmt.Sprintf("lab: cannot leave a namespace: %v", err))
		}
		runtime.UnlockOSThread()
	}()
	return work()
}

// DoMounted is like Do, but work also sees the namespace's own /sys and mounts, as its processes do.
// It runs on another goroutine, one call at a time, so it must not call t.Fatal, DoMounted or Start.
func (ns *Namespace) DoMounted(work func() error) error {
	result := make(chan error, 1)
	select {
	case ns.jobs <- func() { result <- work() }:
		return <-result
	case <-ns.closing:
		return errors.New("the namespace is closed")
	}
}
