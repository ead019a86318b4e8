package diameter

import (
	"bufio"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	// Past either limit the oldest connection gives way, so that idle ones cannot keep a peer out.
	maxUngreeted = 256
	maxPerPeer   = 64
)

// Route is a command of an application.
type Route struct{ Application, Command uint32 }

// Server answers the peers that connect to it. Its fields must not change once it serves.
type Server struct {
	Host, Realm string
	// Peers maps each listed host, in lower case, to the networks that it may connect from. None means any.
	Peers map[string][]netip.Prefix
	// Watchdog is RFC 3539's Tw.
	Watchdog time.Duration
	// Handlers get a connection's requests one at a time, in order, and may answer later.
	Handlers map[Route]func(*Request)
	// Changed is called when a connection opens or ends, and StateRose when a request raises its Origin-State-Id.
	Changed, StateRose func(*Conn)
	Log                *slog.Logger

	endToEnd atomic.Uint32
	mu       sync.Mutex
	conns    map[string][]*Conn // by host, oldest first; under "" until the peer has named itself
}

func (s *Server) origin() []AVP { return []AVP{OriginHost.Text(s.Host), OriginRealm.Text(s.Realm)} }

// Conns returns the connections on which a peer takes requests, oldest first.
func (s *Server) Conns(host string) []*Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.conns[host]), func(c *Conn) bool { return c.leaving.Load() })
}

// Serves reports whether an application was agreed on for the connection.
func (c *Conn) Serves(application uint32) bool { return slices.Contains(c.applications, application) }

// Serve accepts peers until ctx ends, and then takes leave of each.
func (s *Server) Serve(ctx context.Context, listeners ...net.Listener) {
	s.endToEnd.Store(uint32(time.Now().Unix())<<20 | rand.Uint32N(1<<20))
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
					if err := s.run(ctx, newConn(s, socket)); errors.As(err, new(*Fault)) {
						refusals.Do(func() { s.Log.Warn("Diameter peer refused", "from", socket.RemoteAddr(), "why", err) })
					}
				})
			}
		})
	}
	all.Wait()
}

func (s *Server) run(ctx context.Context, c *Conn) (err error) {
	defer func() { c.close(err) }()
	stream := bufio.NewReader(c.socket)
	s.add("", c, maxUngreeted)
	spare := context.AfterFunc(ctx, func() { _ = c.socket.Close() })
	answer, err := c.greet(stream)
	spare()
	s.remove("", c)
	if err != nil {
		return err
	}
	c.outbox = make(chan outgoing, 2*maxUnanswered)
	c.outbox <- outgoing{data: answer}
	s.add(c.Host, c, maxPerPeer)
	s.Log.Info("Diameter peer connected", "peer", c.Host, "from", c.socket.RemoteAddr())
	s.Changed(c)
	go c.writeAll()
	go c.watch()
	defer context.AfterFunc(ctx, c.leave)()
	err = c.readAll(stream)
	s.remove(c.Host, c)
	s.Changed(c)
	return err
}

func (s *Server) add(host string, c *Conn, limit int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conns == nil {
		s.conns = map[string][]*Conn{}
	}
	if s.conns[host] = append(s.conns[host], c); len(s.conns[host]) > limit {
		_ = s.conns[host][0].socket.Close()
		s.conns[host] = s.conns[host][1:]
	}
}

func (s *Server) remove(host string, c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns[host] = slices.DeleteFunc(s.conns[host], func(other *Conn) bool { return other == c })
}
