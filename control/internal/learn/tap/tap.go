// Package tap reads copies of the signalling that crosses some interfaces. It never sends, changes or delays a packet.
package tap

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"
)

// TickInterval is how often [Handler.Tick] is called, however busy or quiet the interfaces are.
const TickInterval = 100 * time.Millisecond

// Handler is called on the goroutine that runs the tap. A frame is good until the call returns.
type Handler interface {
	Frame(link layers.LinkType, frame []byte)
	Tick()
}

// Tap reads some interfaces, and follows each by its name when it is made anew.
type Tap struct {
	refused *ebpf.Map
	// links is a netlink socket that is told of changes to interfaces.
	links int

	mu      sync.Mutex // Status may be called beside Run, which alone changes what follows
	sockets []*socket
	missed  uint64
}

// Status is how a tap is doing.
type Status struct {
	// Missed counts the packets that the kernel dropped because the reader was behind.
	Missed uint64
	// Problems say which interfaces are not being read, and why.
	Problems []string
}

var errNoInterface = errors.New("there is no such interface")

// Open starts to queue the signalling of interfaces, which must all exist.
func Open(names []string) (*Tap, error) {
	links, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("watching the interfaces: %w", err)
	}
	t := &Tap{links: links}
	if err := t.open(names); err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

func (t *Tap) open(names []string) (err error) {
	if err := unix.Bind(t.links, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK}); err != nil {
		return fmt.Errorf("watching the interfaces: %w", err)
	}
	if t.refused, err = newFragmentMap(); err != nil {
		return fmt.Errorf("making the packet filter's map: %w", err)
	}
	for _, name := range names {
		s := &socket{name: name, fd: closed, timed: len(names) > 1, buffer: make([]byte, maxFrame), control: make([]byte, 64)}
		t.sockets = append(t.sockets, s)
		if err := t.attach(s); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// attach makes sure that a socket reads the interface that now has its name.
func (t *Tap) attach(s *socket) error {
	index, hardware, err := t.lookUp(s.name)
	if err == nil && s.bound(index) {
		return nil
	}
	t.missed += s.missed()
	if s.close(); err != nil {
		return err
	}
	return s.open(index, hardware, t.refused)
}

func (t *Tap) lookUp(name string) (index int, hardware uint16, err error) {
	if len(name) >= unix.IFNAMSIZ {
		return 0, 0, errNoInterface
	}
	request, err := unix.NewIfreq(name)
	if err == nil {
		err = unix.IoctlIfreq(t.links, unix.SIOCGIFINDEX, request)
	}
	if err == nil {
		index, err = int(request.Uint32()), unix.IoctlIfreq(t.links, unix.SIOCGIFHWADDR, request)
	}
	if errors.Is(err, unix.ENODEV) {
		return 0, 0, errNoInterface
	}
	return index, request.Uint16(), err
}

// Run gives out frames until ctx ends. Those of several interfaces come in the order in which the kernel saw them.
func (t *Tap) Run(ctx context.Context, handler Handler) error {
	waits := make([]unix.PollFd, len(t.sockets)+1)
	for nextTick := time.Now(); ; {
		if !time.Now().Before(nextTick) {
			select {
			case <-ctx.Done():
				t.drain(handler)
				return nil
			default:
			}
			nextTick = time.Now().Add(TickInterval)
			handler.Tick()
			t.followLinks(handler)
		}
		if t.giveOne(handler) {
			continue
		}
		waits[0] = unix.PollFd{Fd: int32(t.links), Events: unix.POLLIN}
		for i, s := range t.sockets {
			waits[i+1] = unix.PollFd{Fd: int32(s.fd), Events: unix.POLLIN}
		}
		if _, err := unix.Poll(waits, max(0, int(time.Until(nextTick).Milliseconds()))+1); err != nil && !errors.Is(err, unix.EINTR) {
			return fmt.Errorf("waiting for signalling: %w", err)
		}
		if waits[0].Revents != 0 {
			t.followLinks(handler)
		}
	}
}

// drain gives out what is queued, for at most a second.
func (t *Tap) drain(handler Handler) {
	for deadline := time.Now().Add(time.Second); time.Now().Before(deadline); {
		if !t.giveOne(handler) {
			return
		}
	}
}

func (t *Tap) giveOne(handler Handler) bool {
	var earliest *socket
	for _, s := range t.sockets {
		if s.fill(); s.head != nil && (earliest == nil || s.headTime < earliest.headTime) {
			earliest = s
		}
	}
	if earliest == nil {
		return false
	}
	handler.Frame(earliest.link, earliest.head)
	earliest.head = nil
	return true
}

// followLinks looks at every interface again if any has changed, or could not be read.
func (t *Tap) followLinks(handler Handler) {
	changed := false
	for discard := make([]byte, 1); ; changed = true {
		if _, err := unix.Read(t.links, discard); err != nil && !errors.Is(err, unix.ENOBUFS) {
			break
		}
	}
	if changed {
		t.drain(handler) // before a socket is closed on its last frames
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range t.sockets {
		if changed || s.problem != nil {
			s.problem = t.attach(s)
		}
	}
}

// Status may be called at any time before Close.
func (t *Tap) Status() (status Status) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range t.sockets {
		if t.missed += s.missed(); s.problem != nil {
			status.Problems = append(status.Problems, fmt.Sprintf("%s: %v", s.name, s.problem))
		}
	}
	status.Missed = t.missed
	return status
}

// Close ends a tap that is not running.
func (t *Tap) Close() {
	for _, s := range t.sockets {
		s.close()
	}
	t.refused.Close()
	unix.Close(t.links)
}
