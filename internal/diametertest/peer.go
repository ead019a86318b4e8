// Package diametertest is a gateway and an application for tests of the PCRF. It is built on
// go-diameter's codec, and so shares no code with what it tests. Only tests may import it.
package diametertest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
)

// Patience is how long a peer waits for a message.
const Patience = 10 * time.Second

// ErrClosed means that the other end closed the connection.
var ErrClosed = errors.New("the connection was closed")

// Peer is one connection. It answers watchdogs by itself, and queues other requests.
type Peer struct {
	Host string
	Conn net.Conn
	// Requests must be answered with [Peer.Answer].
	Requests chan Message
	// Closed is closed with the connection.
	Closed chan struct{}
	// Deaf stops it from answering watchdogs, and Watchdogs counts them.
	Deaf      atomic.Bool
	Watchdogs atomic.Int32

	mu      sync.Mutex
	waiting map[uint32]chan Message
}

// New starts to read a connection. It gives each message that arrives to observe, which may be nil.
func New(conn net.Conn, host string, observe func([]byte)) *Peer {
	p := &Peer{Host: host, Conn: conn, Requests: make(chan Message, 4096), Closed: make(chan struct{}), waiting: map[uint32]chan Message{}}
	go func() {
		defer close(p.Closed)
		for {
			var data bytes.Buffer
			if _, err := io.CopyN(&data, conn, 4); err != nil {
				return
			}
			if _, err := io.CopyN(&data, conn, int64(binary.BigEndian.Uint32(data.Bytes())&0xffffff)-4); err != nil {
				return
			}
			if observe != nil {
				observe(data.Bytes())
			}
			p.take(parse(data.Bytes()))
		}
	}()
	return p
}

func (p *Peer) take(m Message) {
	switch {
	case m.CommandFlags&diam.RequestFlag == 0:
		p.mu.Lock()
		defer p.mu.Unlock()
		if waiter := p.waiting[m.HopByHopID]; waiter != nil {
			delete(p.waiting, m.HopByHopID)
			waiter <- m
		}
	case m.CommandCode != diam.DeviceWatchdog:
		p.Requests <- m
	case !p.Deaf.Load():
		defer p.Watchdogs.Add(1)
		_ = p.Answer(m, diam.Success) // a closed connection shows in Closed
	}
}

// Exchange sends the bytes of a request, and returns its answer.
func (p *Peer) Exchange(request []byte) (Message, error) {
	waiter := make(chan Message, 1)
	p.mu.Lock()
	p.waiting[binary.BigEndian.Uint32(request[12:])] = waiter
	p.mu.Unlock()
	if _, err := p.Conn.Write(request); err != nil {
		return Message{}, err
	}
	return p.await(waiter)
}

// Next returns the next request.
func (p *Peer) Next() (Message, error) { return p.await(p.Requests) }

func (p *Peer) await(from chan Message) (Message, error) {
	select {
	case m := <-from:
		return m, nil
	case <-p.Closed:
		if len(from) > 0 {
			return <-from, nil
		}
		return Message{}, ErrClosed
	case <-time.After(Patience):
		return Message{}, errors.New("no message came")
	}
}

// Answer answers a request.
func (p *Peer) Answer(request Message, result uint32, avps ...*diam.AVP) error {
	header := request.Header
	header.CommandFlags &^= diam.RequestFlag
	_, err := p.Conn.Write(p.encode(header, request.Text(avp.SessionID), append(avps, Uint(avp.ResultCode, result))))
	return err
}
