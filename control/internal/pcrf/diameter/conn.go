package diameter

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// A peer that has this many requests unanswered, or their answers unread, is not read from.
	maxUnanswered = 2048
	writeTimeout  = 10 * time.Second
)

// ErrClosed means that the connection ended before the answer came.
var ErrClosed = errors.New("the connection is closed")

// Conn is a connection to a listed peer. Nothing that it does waits for another.
type Conn struct {
	// Host is the peer's name as it is listed. Product is what it calls its software.
	Host, Product string

	server       *Server
	socket       net.Conn
	applications []uint32
	state        atomic.Uint32
	heard        atomic.Int64 // when, as time since began
	began        time.Time
	leaving      atomic.Bool

	unanswered chan struct{}
	outbox     chan outgoing
	closed     chan struct{}
	closing    sync.Once

	mu       sync.Mutex
	hopByHop uint32
	waiting  map[uint32]chan *Message
}

type outgoing struct {
	data   []byte
	answer bool
}

func newConn(server *Server, socket net.Conn) *Conn {
	return &Conn{
		server: server, socket: socket, began: time.Now(), hopByHop: rand.Uint32(), waiting: map[uint32]chan *Message{},
		unanswered: make(chan struct{}, maxUnanswered), closed: make(chan struct{}),
	}
}

// State returns the peer's Origin-State-Id, or 0.
func (c *Conn) State() uint32 { return c.state.Load() }

// Age returns how long ago the peer connected.
func (c *Conn) Age() time.Duration { return time.Since(c.began) }

func (c *Conn) close(why error) {
	c.closing.Do(func() {
		close(c.closed)
		_ = c.socket.Close()
		if c.Host != "" {
			c.server.Log.Info("Diameter peer disconnected", "peer", c.Host, "why", why)
		}
	})
}

func (c *Conn) write(data []byte) error {
	_ = c.socket.SetWriteDeadline(time.Now().Add(writeTimeout)) // if it fails, so does the write
	_, err := c.socket.Write(data)
	return err
}

// writeAll gives each message a write of its own, which SCTP keeps as its boundary.
func (c *Conn) writeAll() {
	for {
		select {
		case <-c.closed:
			return
		case next := <-c.outbox:
			if err := c.write(next.data); err != nil {
				c.close(err)
			}
			if next.answer {
				<-c.unanswered
			}
		}
	}
}

func (c *Conn) readAll(stream *bufio.Reader) error {
	for {
		m, err := ReadMessage(stream)
		if err != nil {
			c.finishAnswers()
			c.refuseAndEnd(m, err)
			return err
		}
		c.heard.Store(int64(c.Age()))
		if !m.isRequest() {
			c.deliver(m)
			continue
		}
		select {
		case c.unanswered <- struct{}{}:
			c.serve(&Request{Message: m, Conn: c})
		case <-c.closed:
			return ErrClosed
		}
	}
}

// finishAnswers gives the requests that are under way a moment to be answered.
func (c *Conn) finishAnswers() {
	for limit := time.Now().Add(2 * time.Second); len(c.unanswered) > 0 && time.Now().Before(limit); {
		select {
		case <-c.closed:
			return
		case <-time.After(time.Millisecond):
		}
	}
}

func (c *Conn) deliver(answer *Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if waiter := c.waiting[answer.hopByHop]; waiter != nil {
		delete(c.waiting, answer.hopByHop)
		waiter <- answer
	}
}

// Ask sends a request, to which it adds the session, if any, and our origin, and returns the answer.
func (c *Conn) Ask(ctx context.Context, application, command uint32, session string, avps ...AVP) (*Message, error) {
	m := &Message{Command: command, Application: application, flags: flagRequest, endToEnd: c.server.endToEnd.Add(1)}
	if session != "" {
		m.flags, m.AVPs = flagRequest|flagProxiable, []AVP{SessionID.Text(session), AuthApplicationID.Uint(application)}
	}
	m.AVPs = slices.Concat(m.AVPs, c.server.origin(), avps)
	waiter := make(chan *Message, 1)
	c.mu.Lock()
	c.hopByHop++
	m.hopByHop = c.hopByHop
	c.waiting[m.hopByHop] = waiter
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.waiting, m.hopByHop)
	}()
	for outbox, request := c.outbox, (outgoing{data: m.bytes()}); ; outbox = nil {
		select {
		case outbox <- request:
		case answer := <-waiter:
			return answer, nil
		case <-c.closed:
			return nil, ErrClosed
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Answers reports whether the peer answers a watchdog request in time.
func (c *Conn) Answers(patience time.Duration) bool {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	_, err := c.Ask(ctx, 0, deviceWatchdog, "")
	return err == nil
}

// watch follows RFC 3539: a request after one silent interval, and the end after two more.
func (c *Conn) watch() {
	silence := func() time.Duration { return c.Age() - time.Duration(c.heard.Load()) }
	for {
		interval := c.server.Watchdog
		interval += rand.N(2*interval/15) - interval/15
		select {
		case <-c.closed:
			return
		case <-time.After(interval - silence()):
		}
		if silence() >= interval && !c.Answers(2*interval) && silence() >= 2*interval {
			c.close(fmt.Errorf("it has been silent for %s", silence().Round(time.Second)))
		}
	}
}

// leave tells the peer to send no more, and answers what it had sent by then.
func (c *Conn) leave() {
	const rebooting = 0
	c.leaving.Store(true)
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_, _ = c.Ask(ctx, 0, disconnectPeer, "", DisconnectCause.Uint(rebooting)) // we leave whatever it says
	c.finishAnswers()
	c.close(errors.New("we are stopping"))
}
