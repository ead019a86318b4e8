// Package mme plays an MME on S11, so that a real S-GW can be driven with no radio, S1AP or SCTP.
//
// It attaches UEs, moves them through idle and handover, answers the core's bearer requests, and
// keeps each UE's bearers as the MME sees them. All methods are safe for concurrent use.
package mme

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/internal/gtpc"
)

// The retransmission timer and count, T3 and N3 of TS 29.274.
const (
	responseTimeout = 3 * time.Second
	attempts        = 3
)

// aboveTheCoresTEIDs keeps the TEIDs that we count from meeting those that we copy from the P-GW.
const aboveTheCoresTEIDs = 1 << 28

// MME is one S11 endpoint.
type MME struct {
	conn     *net.UDPConn
	address  netip.Addr
	sgw, pgw netip.Addr
	done     chan struct{}

	mu sync.Mutex
	// changed is closed and replaced after each message from the core.
	changed      chan struct{}
	sequence     uint32
	lastTEID     uint32
	pending      map[uint32]*transaction
	answered     map[uint32][]byte
	ues          map[uint32]*UE
	requests     []Request
	refusalCause uint8
}

// transaction is a request of ours that awaits its response.
type transaction struct {
	// accept runs under the lock before the next message is read, which may depend on it.
	accept func(gtpc.IEs)
	result chan error
}

// RejectedError is a response whose cause is not an acceptance.
type RejectedError struct{ Cause uint8 }

func (e RejectedError) Error() string { return fmt.Sprintf("rejected with GTPv2-C cause %d", e.Cause) }

// New serves S11 on a socket, which it takes over. The addresses are the gateways' GTP-C ones.
func New(conn *net.UDPConn, sgw, pgw netip.Addr) *MME {
	m := &MME{
		conn: conn, address: conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), sgw: sgw, pgw: pgw,
		done: make(chan struct{}), changed: make(chan struct{}), lastTEID: aboveTheCoresTEIDs,
		pending: map[uint32]*transaction{}, answered: map[uint32][]byte{}, ues: map[uint32]*UE{},
	}
	go m.serve()
	return m
}

// Close stops the MME. It detaches nobody.
func (m *MME) Close() {
	_ = m.conn.Close()
	<-m.done
}

func (m *MME) serve() {
	defer close(m.done)
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := m.conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		arrival := time.Now()
		message, err := gtpc.Parse(buffer[:n])
		if err != nil {
			continue
		}
		if reply := m.receive(message, arrival); reply != nil {
			_, _ = m.conn.WriteToUDPAddrPort(reply, from) // the core asks again if this is lost
		}
	}
}

func (m *MME) receive(message gtpc.Message, arrival time.Time) (reply []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	close(m.changed)
	m.changed = make(chan struct{})
	switch message.Type {
	case gtpc.EchoRequest:
		return gtpc.Message{Type: gtpc.EchoResponse, Sequence: message.Sequence, IEs: gtpc.IEs{gtpc.Recovery(1)}}.Bytes()
	case gtpc.CreateBearerRequest, gtpc.UpdateBearerRequest, gtpc.DeleteBearerRequest, gtpc.DownlinkDataNotification:
		if m.answered[message.Sequence] == nil {
			m.answered[message.Sequence] = m.answer(message, arrival).Bytes()
		}
		return m.answered[message.Sequence]
	}
	if waiting := m.pending[message.Sequence]; waiting != nil {
		delete(m.pending, message.Sequence)
		waiting.result <- waiting.conclude(message.IEs)
	}
	return nil
}

func (t *transaction) conclude(response gtpc.IEs) error {
	if cause := response.Find(gtpc.TypeCause, 0).Byte(); cause < gtpc.Accepted || cause >= gtpc.ContextNotFound {
		return RejectedError{cause}
	}
	t.accept(response)
	return nil
}

// ask sends a request to the S-GW and calls accept with the response, unless that is a rejection.
func (m *MME) ask(ctx context.Context, request gtpc.Message, accept func(gtpc.IEs)) error {
	waiting := &transaction{accept, make(chan error, 1)}
	m.mu.Lock()
	m.sequence++
	request.Sequence = m.sequence
	m.pending[request.Sequence] = waiting
	m.mu.Unlock()
	defer func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.pending, request.Sequence)
	}()
	for range attempts {
		if _, err := m.conn.WriteToUDPAddrPort(request.Bytes(), netip.AddrPortFrom(m.sgw, gtpc.Port)); err != nil {
			return err
		}
		select {
		case err := <-waiting.result:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(responseTimeout):
		}
	}
	return errors.New("the S-GW did not answer")
}

// await returns once ready, which runs under the lock, is true.
func (m *MME) await(ctx context.Context, ready func() bool) error {
	for {
		m.mu.Lock()
		done, changed := ready(), m.changed
		m.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// newTEID needs the lock.
func (m *MME) newTEID() uint32 {
	m.lastTEID++
	return m.lastTEID
}
