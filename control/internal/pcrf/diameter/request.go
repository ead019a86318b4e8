package diameter

import (
	"errors"
	"io"
	"slices"
	"strings"
	"time"
)

// Request is a peer's request, which must be answered exactly once, from any goroutine.
type Request struct {
	*Message
	Conn *Conn
}

// Succeed answers with success.
func (r *Request) Succeed(avps ...AVP) { r.send(r.answer(Success, avps)) }

// Refuse answers with a fault.
func (r *Request) Refuse(fault *Fault) {
	r.Conn.server.Log.Debug("Diameter request refused", "peer", r.Conn.Host, "command", r.Command, "why", fault)
	r.send(r.refusal(fault))
}

func (r *Request) send(data []byte) {
	select {
	case r.Conn.outbox <- outgoing{data, true}:
	case <-r.Conn.closed:
	}
}

func (r *Request) refusal(fault *Fault, avps ...AVP) []byte {
	return r.answer(fault.Result, slices.Concat(avps, []AVP{ErrorMessage.Text(fault.text)}, fault.failed))
}

func (r *Request) answer(result Result, avps []AVP) []byte {
	m := Message{Command: r.Command, Application: r.Application, flags: r.flags & flagProxiable, hopByHop: r.hopByHop, endToEnd: r.endToEnd}
	g := r.Read()
	echo := func(kind Attribute, least, most int) {
		if found := g.All(kind); len(found) > 0 && len(found[0].Data) >= least && len(found[0].Data) <= most {
			m.AVPs = append(m.AVPs, AVP{kind, found[0].Data})
		}
	}
	echo(SessionID, 1, 2*MaxText)
	if result.isProtocolError() {
		m.flags |= flagError
	} else if r.Command == CreditControl || r.Command == AA {
		m.AVPs = append(m.AVPs, AuthApplicationID.Uint(r.Application))
	}
	m.AVPs = append(append(m.AVPs, r.Conn.server.origin()...), result.avp())
	// Open5GS cannot place even a refusal without these.
	echo(CCRequestType, 4, 4)
	echo(CCRequestNumber, 4, 4)
	m.AVPs = append(m.AVPs, avps...)
	for _, proxy := range g.All(ProxyInfo) {
		if _, fault := splitAVPs(proxy.Data); fault == nil {
			m.AVPs = append(m.AVPs, proxy)
		}
	}
	return m.bytes()
}

// refuseAndEnd answers the request after which the connection cannot go on, if err is a [Fault].
func (c *Conn) refuseAndEnd(m *Message, err error) {
	var fault *Fault
	if !errors.As(err, &fault) || !m.isRequest() {
		return
	}
	var avps []AVP
	if m.Command == capabilitiesExchange && !fault.Result.isProtocolError() {
		avps = c.capabilities()
	}
	if c.write((&Request{m, c}).refusal(fault, avps...)) != nil {
		return
	}
	// Closing a socket with bytes unread resets it, and the peer might then never see the answer.
	if half, ok := c.socket.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		_ = c.socket.SetReadDeadline(time.Now().Add(200 * time.Millisecond))
		_, _ = io.CopyN(io.Discard, c.socket, MaxMessage)
	}
}

func (c *Conn) serve(r *Request) {
	handle := c.server.Handlers[Route{r.Application, r.Command}]
	if r.Application == 0 {
		handle = baseHandlers[r.Command]
	} else if !slices.Contains(c.applications, r.Application) {
		r.Refuse(Faultf(ApplicationUnsupported, "application %d was not agreed on for this connection", r.Application))
		return
	}
	if handle == nil {
		r.Refuse(Faultf(CommandUnsupported, "application %d has no command %d here", r.Application, r.Command))
		return
	}
	if fault := r.check(); fault != nil {
		r.Refuse(fault)
		return
	}
	if g := r.Read(); g.Uint(OriginStateID, 0) > c.State() && strings.EqualFold(g.Text(OriginHost), c.Host) {
		c.state.Store(g.Uint(OriginStateID, 0))
		c.server.StateRose(c)
	}
	handle(r)
}

var baseHandlers = map[uint32]func(*Request){
	capabilitiesExchange: func(r *Request) { r.Succeed(r.Conn.capabilities()...) },
	deviceWatchdog:       func(r *Request) { r.Succeed() },
	disconnectPeer: func(r *Request) {
		c := r.Conn
		defer r.Succeed() // only once no new request can choose this connection
		if !c.leaving.Swap(true) {
			c.server.Changed(c)
			// It is for the peer to close, once it has its answers.
			time.AfterFunc(3*time.Second, func() { c.close(errors.New("it asked to disconnect")) })
		}
	},
}
