package table

import (
	"hash/maphash"
	"net/netip"

	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// GTPC is a GTPv2-C message and the packet that it came in.
type GTPC struct {
	*gtpv2.Message
	Source, Destination netip.Addr
	// Raw is the message's bytes, by which a retransmission is known.
	Raw []byte
}

// requestKey finds a request from its response. That normally goes back the way the request came, but some
// nodes answer from another address, so a request is also filed under the control tunnel of its sender.
type requestKey struct {
	requester, responder netip.Addr
	teid, sequence       uint32
	kind                 gtpv2.Type
}

type request struct {
	*gtpv2.Message
	source, destination netip.Addr
	// sender is the requester's end of the control tunnel, where that is known.
	sender       qos.Tunnel
	digest, step uint64
}

func (r *request) byPath() requestKey {
	return requestKey{requester: r.source, responder: r.destination, sequence: r.Sequence, kind: r.Type}
}

func (r *request) bySender() requestKey {
	return requestKey{requester: r.sender.Address, teid: r.sender.TEID, sequence: r.Sequence, kind: r.Type}
}

// receiver returns the side that the request was sent to.
func (r *request) receiver() int {
	if r.Type.FromGateway() {
		return peerSide
	}
	return gatewaySide
}

// exchange is a request with its response.
type exchange struct {
	*request
	response *gtpv2.Message
	// ends are the control tunnel as the two headers show it.
	ends [2]qos.Tunnel
	// ue is the owner of that tunnel, or nil.
	ue *UE
}

// GTPC takes a GTPv2-C message. A request counts once its response has accepted it.
func (t *Table) GTPC(m GTPC) {
	t.step++
	if m.HasRecovery {
		t.noteRecovery(m.Source, m.Destination, m.Recovery)
	}
	switch {
	case m.Type.IsRequest():
		t.request(m)
	case m.Type.IsResponse():
		t.response(m)
	}
}

func (t *Table) request(m GTPC) {
	r := &request{Message: m.Message, source: m.Source, destination: m.Destination, step: t.step}
	r.digest = maphash.Bytes(t.seed, m.Raw) ^ maphash.Comparable(t.seed, r.byPath()) ^ t.incarnation(m.Source, m.Destination)
	_, answered := t.answered.Get(r.digest)
	if waiting, ok := t.requests.Get(r.byPath()); answered || ok && waiting.digest == r.digest {
		t.Counters.Repeated++
		return
	}
	side, key := r.receiver(), qos.Tunnel{Address: m.Destination, TEID: m.TEID}
	if side == gatewaySide {
		r.sender = m.FTEIDs.On(gtpv2.S11MME, gtpv2.S4CSGSN, gtpv2.S5CSGW).Tunnel(m.Source)
	}
	if !r.sender.Valid() {
		if b := t.controls[side].get(key).find(func(b *Bearer) bool { return b.control[side].is(key) }); b != nil {
			r.sender = b.control[1-side].Tunnel
		}
	}
	t.requests.Put(r.byPath(), r)
	if r.sender.Valid() {
		t.requests.Put(r.bySender(), r)
	}
	t.eachProposed(r, t.forward)
}

// match finds and removes the request that a response answers.
func (t *Table) match(m GTPC) *request {
	bySender := requestKey{requester: m.Destination, teid: m.TEID, sequence: m.Sequence, kind: m.Type - 1}
	byPath := requestKey{requester: m.Destination, responder: m.Source, sequence: m.Sequence, kind: m.Type - 1}
	r, _ := t.requests.Get(byPath)
	if r == nil || r.sender.Valid() && r.sender.TEID != m.TEID {
		if other, ok := t.requests.Get(bySender); ok {
			r = other
		} else if m.Source == m.Destination && m.TEID != 0 { // the path says nothing, and the TEID is another's
			r = nil
		}
	}
	// No node answers itself by way of another. A UE behind a listed gateway's NAT can send both halves, though.
	if r != nil && m.Source == r.source && m.Source != m.Destination {
		r = nil
	}
	digest := maphash.Comparable(t.seed, byPath)
	if r == nil {
		if _, answered := t.answered.Get(digest); answered {
			t.Counters.Repeated++
		} else {
			t.Counters.Unmatched++
		}
		return nil
	}
	for _, key := range [...]requestKey{r.byPath(), r.bySender()} {
		if held, _ := t.requests.Get(key); held == r {
			t.requests.Delete(key)
		}
	}
	t.answered.Put(r.digest, struct{}{})
	t.answered.Put(digest, struct{}{})
	return r
}

func (t *Table) response(m GTPC) {
	r := t.match(m)
	if r == nil {
		return
	}
	t.eachProposed(r, t.endProposal)
	x := &exchange{request: r, response: m.Message}
	x.ends[r.receiver()] = qos.Tunnel{Address: r.destination, TEID: r.TEID}
	x.ends[1-r.receiver()] = qos.Tunnel{Address: m.Destination, TEID: m.TEID}
	if x.ends[gatewaySide].TEID == 0 && r.Type.FromGateway() {
		x.ends[gatewaySide] = r.sender
	}
	x.ue = t.controls[gatewaySide].get(x.ends[gatewaySide])
	if !m.Cause.Accepted() {
		t.Counters.Rejected++
		if m.Cause == gtpv2.ContextNotFound && (r.Type == gtpv2.DeleteSession || r.Type == gtpv2.DeleteBearer) {
			x.each(func(b *Bearer) {
				if x.deletes(b) {
					t.doubt(b)
				}
			})
		}
		return
	}
	t.noteTransit(x.Message)
	t.noteTransit(x.response)
	t.accept(x)
}

// holds reports whether a bearer is under the exchange's control tunnel. One that only S1AP has shown may well be.
func (x *exchange) holds(b *Bearer) bool {
	return !b.inCore() || b.control[gatewaySide].is(x.ends[gatewaySide])
}

func (x *exchange) bearer(ebi uint8) *Bearer {
	return x.ue.find(func(b *Bearer) bool { return b.EBI == ebi && x.holds(b) })
}

// each visits the bearers that the exchange holds. visit must not add or remove any.
func (x *exchange) each(visit func(*Bearer)) {
	if x.ue != nil {
		for _, b := range x.ue.Bearers {
			if x.holds(b) {
				visit(b)
			}
		}
	}
}

// control returns the control tunnel as it was announced, or else as the headers show it.
func (x *exchange) control() control {
	if b := x.ue.find(func(b *Bearer) bool { return b.inCore() && x.holds(b) }); b != nil {
		return b.control
	}
	return control{{Tunnel: x.ends[gatewaySide]}, {Tunnel: x.ends[peerSide]}}
}

// accepts reports whether the response accepts one bearer. One that it leaves out shares the fate of the whole.
func (x *exchange) accepts(ebi uint8) bool {
	const acceptedPartially = 17
	if context := x.response.Bearer(ebi); context != nil {
		return granted(context)
	}
	return x.response.Cause != acceptedPartially
}

func granted(context *gtpv2.Bearer) bool { return context.Cause == 0 || context.Cause.Accepted() }
