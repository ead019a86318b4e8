// Package peer is the responder's side of Diameter's connections (RFC 6733): capabilities exchange,
// watchdogs, disconnection, and noticing that a peer has restarted. The adapters for Gx and Rx stand on it.
package peer

import (
	"bufio"
	"context"
	"errors"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/firelane-lte/firelane/control/internal/proto/diameter"
)

const (
	// Past either limit the oldest connection gives way, so that idle ones cannot keep a peer out.
	maxUnnamed = 256
	maxPerPeer = 64
)

// Route is a command of an application.
type Route struct{ Application, Command uint32 }

// Node answers the peers that connect to it. Its fields must not change once it serves.
type Node struct {
	Origin diameter.Origin
	// Peers maps each listed host, in lower case, to the networks that it may connect from. None means any.
	Peers map[string][]netip.Prefix
	// Watchdog is RFC 3539's Tw.
	Watchdog time.Duration
	// Handlers get a connection's requests one at a time, in order, and may answer later.
	Handlers map[Route]func(*Request)
	// Changed is called when a connection opens or ends.
	Changed func()
	// Restarted is called with a peer's Origin-State-Id, which says that it has lost the sessions that began
	// under a lower one. It is called for one peer ten times a second at most, and only once AwaitSessions
	// has reported that the stored sessions are there to be ended.
	Restarted     func(peer string, state uint32)
	AwaitSessions func() bool
	Log           *slog.Logger

	restarts restartWatcher
	endToEnd atomic.Uint32
	lastConn atomic.Uint64
	mu       sync.Mutex
	conns    map[string][]*Conn // by host, oldest first; under "" until the peer has named itself
}

// usable returns the connections on which a peer takes requests, oldest first.
func (n *Node) usable(host string) []*Conn {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(n.conns[host]), func(c *Conn) bool { return c.disconnecting.Load() })
}

// Connected returns the peers that take requests, in order.
func (n *Node) Connected() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(n.Peers)), func(host string) bool { return len(n.usable(host)) == 0 })
}

func (n *Node) changed(c *Conn) {
	n.Changed()
	n.restarts.note(c.host, c.state.Load())
}

// Serve accepts peers until ctx ends, and then sends each a Disconnect-Peer-Request.
func (n *Node) Serve(ctx context.Context, listeners ...net.Listener) {
	n.restarts.check = n.checkRestart
	n.endToEnd.Store(uint32(time.Now().Unix())<<20 | rand.Uint32N(1<<20))
	var all sync.WaitGroup
	refusals := &rate.Sometimes{First: 10, Interval: 10 * time.Second}
	for _, listener := range listeners {
		context.AfterFunc(ctx, func() { _ = listener.Close() })
		all.Go(func() {
			for ctx.Err() == nil {
				socket, err := listener.Accept()
				if err != nil {
					time.Sleep(20 * time.Millisecond) // out of descriptors, or closed
					continue
				}
				all.Go(func() {
					if err := n.run(ctx, newConn(n, socket)); errors.As(err, new(*diameter.Fault)) {
						refusals.Do(func() { n.Log.Warn("Diameter peer refused", "from", socket.RemoteAddr(), "why", err) })
					}
				})
			}
		})
	}
	all.Wait()
}

func (n *Node) run(ctx context.Context, c *Conn) (err error) {
	defer func() { c.close(err) }()
	stream := bufio.NewReader(c.socket)
	n.add("", c, maxUnnamed)
	spare := context.AfterFunc(ctx, func() { _ = c.socket.Close() })
	answer, err := c.exchangeCapabilities(stream)
	spare()
	n.remove("", c)
	if err != nil {
		return err
	}
	c.outbox = make(chan outgoing, 2*maxUnanswered)
	c.outbox <- outgoing{data: answer}
	n.add(c.host, c, maxPerPeer)
	n.Log.Info("Diameter peer connected", "peer", c.host, "from", c.socket.RemoteAddr())
	n.changed(c)
	go c.writeAll()
	go c.watch()
	defer context.AfterFunc(ctx, c.disconnect)()
	err = c.readAll(stream)
	n.remove(c.host, c)
	n.changed(c)
	return err
}

func (n *Node) add(host string, c *Conn, limit int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.conns == nil {
		n.conns = map[string][]*Conn{}
	}
	if n.conns[host] = append(n.conns[host], c); len(n.conns[host]) > limit {
		_ = n.conns[host][0].socket.Close()
		n.conns[host] = n.conns[host][1:]
	}
}

func (n *Node) remove(host string, c *Conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.conns[host] = slices.DeleteFunc(n.conns[host], func(other *Conn) bool { return other == c })
}
