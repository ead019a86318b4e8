package peer

import (
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/internal/proto/diameter"
)

// Request is a peer's request, which must be answered exactly once, from any goroutine.
type Request struct {
	*diameter.Message
	Conn *Conn
}

// Succeed answers with success.
func (r *Request) Succeed(avps ...diameter.AVP) {
	r.send(r.Conn.node.Origin.Answer(r.Message, diameter.Success, avps...).Bytes())
}

// Refuse answers with a [diameter.Fault], or with the result that stands for an error of package pcc.
func (r *Request) Refuse(err error) {
	r.Conn.node.Log.Debug("Diameter request refused", "peer", r.Conn.host, "command", r.Command, "why", err)
	r.send(r.Conn.node.Origin.Refusal(r.Message, faultOf(err)).Bytes())
}

// Reply refuses if there is an error, and otherwise succeeds with the AVPs.
func (r *Request) Reply(err error, avps ...diameter.AVP) {
	if err != nil {
		r.Refuse(err)
	} else {
		r.Succeed(avps...)
	}
}

func (r *Request) send(data []byte) {
	select {
	case r.Conn.outbox <- outgoing{data, true}:
	case <-r.Conn.closed:
	}
}

// refuseAndEnd answers the request after which the connection cannot go on, if err is a [diameter.Fault].
func (c *Conn) refuseAndEnd(m *diameter.Message, err error) {
	var fault *diameter.Fault
	if !errors.As(err, &fault) || !m.IsRequest() {
		return
	}
	var avps []diameter.AVP
	if m.Command == diameter.CapabilitiesExchange && !fault.Result.IsProtocolError() {
		avps = c.capabilities()
	}
	if c.write(c.node.Origin.Refusal(m, fault, avps...).Bytes()) != nil {
		return
	}
	// Closing a socket with bytes unread resets it, and the peer might then never see the answer.
	if half, ok := c.socket.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		_ = c.socket.SetReadDeadline(time.Now().Add(200 * time.Millisecond))
		_, _ = io.CopyN(io.Discard, c.socket, diameter.MaxMessage)
	}
}

func (c *Conn) serve(r *Request) {
	handle := c.node.Handlers[Route{r.Application, r.Command}]
	if r.Application == 0 {
		handle = baseHandlers[r.Command]
	} else if !slices.Contains(c.applications, r.Application) {
		r.Refuse(diameter.Faultf(diameter.ApplicationUnsupported, "application %d was not agreed on for this connection", r.Application))
		return
	}
	if handle == nil {
		r.Refuse(diameter.Faultf(diameter.CommandUnsupported, "application %d has no command %d here", r.Application, r.Command))
		return
	}
	if fault := r.Check(); fault != nil {
		r.Refuse(fault)
		return
	}
	if g := r.Read(); g.Uint(diameter.OriginStateID, 0) > c.state.Load() && strings.EqualFold(g.Text(diameter.OriginHost), c.host) {
		c.state.Store(g.Uint(diameter.OriginStateID, 0))
		c.node.restarts.note(c.host, c.state.Load())
	}
	handle(r)
}

var baseHandlers = map[uint32]func(*Request){
	diameter.CapabilitiesExchange: func(r *Request) { r.Succeed(r.Conn.capabilities()...) },
	diameter.DeviceWatchdog:       func(r *Request) { r.Succeed() },
	diameter.DisconnectPeer: func(r *Request) {
		c := r.Conn
		defer r.Succeed() // only once no new request can choose this connection
		if !c.disconnecting.Swap(true) {
			c.node.changed(c)
			// It is for the peer to close, once it has its answers.
			time.AfterFunc(3*time.Second, func() { c.close(errors.New("it asked to disconnect")) })
		}
	},
}
