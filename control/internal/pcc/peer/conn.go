package peer

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/firelane-lte/firelane/control/internal/proto/diameter"
)

const (
	// A peer that has this many requests unanswered, or their answers unread, is not read from.
	maxUnanswered = 2048
	writeTimeout  = 10 * time.Second
)

var errClosed = errors.New("the connection is closed")

// Conn is a connection to a listed peer. Nothing that it does waits for another.
type Conn struct {
	// host is the peer's name as it is listed, and product what it calls its software.
	host, product string

	id            uint64
	node          *Node
	socket        net.Conn
	applications  []uint32
	state         atomic.Uint32 // the peer's Origin-State-Id, or 0
	heard         atomic.Int64  // when, as time since began
	began         time.Time
	disconnecting atomic.Bool

	unanswered chan struct{}
	outbox     chan outgoing
	closed     chan struct{}
	closing    sync.Once

	mu       sync.Mutex
	hopByHop uint32
	waiting  map[uint32]chan *diameter.Message
}

type outgoing struct {
	data   []byte
	answer bool
}

func newConn(node *Node, socket net.Conn) *Conn {
	return &Conn{
		id: node.lastConn.Add(1), node: node, socket: socket, began: time.Now(), hopByHop: rand.Uint32(), waiting: map[uint32]chan *diameter.Message{},
		unanswered: make(chan struct{}, maxUnanswered), closed: make(chan struct{}),
	}
}

func (c *Conn) age() time.Duration { return time.Since(c.began) }

// IsOpen5GS knows Open5GS by its Diameter stack, which is all that it names.
func (c *Conn) IsOpen5GS() bool { return strings.EqualFold(c.product, "freeDiameter") }

func (c *Conn) close(why error) {
	c.closing.Do(func() {
		close(c.closed)
		_ = c.socket.Close()
		if c.host != "" {
			c.node.Log.Info("Diameter peer disconnected", "peer", c.host, "why", why)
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
		m, err := diameter.ReadMessage(stream)
		if err != nil {
			c.finishAnswers()
			c.refuseAndEnd(m, err)
			return err
		}
		c.heard.Store(int64(c.age()))
		if !m.IsRequest() {
			c.deliver(m)
			continue
		}
		select {
		case c.unanswered <- struct{}{}:
			c.serve(&Request{Message: m, Conn: c})
		case <-c.closed:
			return errClosed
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

func (c *Conn) deliver(answer *diameter.Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if waiter := c.waiting[answer.HopByHop]; waiter != nil {
		delete(c.waiting, answer.HopByHop)
		waiter <- answer
	}
}

// request sends a request, and returns the answer.
func (c *Conn) request(ctx context.Context, application, command uint32, session string, avps ...diameter.AVP) (*diameter.Message, error) {
	m := c.node.Origin.Request(application, command, session, avps...)
	m.EndToEnd = c.node.endToEnd.Add(1)
	waiter := make(chan *diameter.Message, 1)
	c.mu.Lock()
	c.hopByHop++
	m.HopByHop = c.hopByHop
	c.waiting[m.HopByHop] = waiter
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.waiting, m.HopByHop)
	}()
	for outbox, request := c.outbox, (outgoing{data: m.Bytes()}); ; outbox = nil {
		select {
		case outbox <- request:
		case answer := <-waiter:
			return answer, nil
		case <-c.closed:
			return nil, errClosed
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// answers reports whether the peer answers a watchdog request in time.
func (c *Conn) answers(timeout time.Duration) bool {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	_, err := c.request(ctx, 0, diameter.DeviceWatchdog, "")
	return err == nil
}

// watch follows RFC 3539: a request after one silent interval, and the end after two more.
func (c *Conn) watch() {
	silence := func() time.Duration { return c.age() - time.Duration(c.heard.Load()) }
	for {
		interval := c.node.Watchdog
		interval += rand.N(2*interval/15) - interval/15
		select {
		case <-c.closed:
			return
		case <-time.After(interval - silence()):
		}
		if silence() >= interval && !c.answers(2*interval) && silence() >= 2*interval {
			c.close(fmt.Errorf("it has been silent for %s", silence().Round(time.Second)))
		}
	}
}

// disconnect tells the peer to send no more, and answers what it had sent by then.
func (c *Conn) disconnect() {
	const rebooting = 0
	c.disconnecting.Store(true)
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_, _ = c.request(ctx, 0, diameter.DisconnectPeer, "", diameter.DisconnectCause.Uint(rebooting)) // we close whatever it says
	c.finishAnswers()
	c.close(errors.New("we are stopping"))
}
