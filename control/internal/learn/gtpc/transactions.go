package gtpc

import (
	"hash/maphash"
	"net/netip"
	"time"

	"github.com/firelane-lte/firelane/control/internal/aging"
	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// The bounds on what waits. An aging map keeps an entry for one to two lifetimes, and twice its limit of them.
const (
	requestLifetime  = time.Minute
	maxRequests      = 1 << 16 // a request takes up to two entries
	answeredLifetime = 30 * time.Second
	maxAnswered      = 1 << 18
)

type request struct {
	*gtpv2.Message
	source, destination netip.Addr
	// sender is the requester's end of the control tunnel, where that is known.
	sender qos.Tunnel
	// digest is the same for a retransmission, and seq is the editor's number of the message.
	digest, seq uint64
}

// receiver returns the side that the request was sent to.
func (r *request) receiver() sessions.Side {
	if r.Type.FromGateway() {
		return sessions.PeerSide
	}
	return sessions.GatewaySide
}

// requestKey finds a request from its response. That normally goes back the way the request came, but some
// nodes answer from another address, so a request is also kept under the control tunnel of its sender.
type requestKey struct {
	requester, responder netip.Addr
	teid, sequence       uint32
	kind                 gtpv2.Type
}

func (r *request) byPath() requestKey {
	return requestKey{requester: r.source, responder: r.destination, sequence: r.Sequence, kind: r.Type}
}

func (r *request) bySender() requestKey {
	return requestKey{requester: r.sender.Address, teid: r.sender.TEID, sequence: r.Sequence, kind: r.Type}
}

// transactions pairs responses with their requests, and knows the retransmissions of both.
type transactions struct {
	seed    maphash.Seed
	waiting aging.Map[requestKey, *request]
	// answered holds a digest of each request and of each response.
	answered            aging.Map[uint64, struct{}]
	repeated, unmatched uint64
}

func newTransactions() *transactions {
	return &transactions{
		seed:     maphash.MakeSeed(),
		waiting:  aging.Map[requestKey, *request]{Lifetime: requestLifetime, Limit: maxRequests},
		answered: aging.Map[uint64, struct{}]{Lifetime: answeredLifetime, Limit: maxAnswered},
	}
}

func (t *transactions) advance(now time.Time) {
	t.waiting.Advance(now)
	t.answered.Advance(now)
}

func (t *transactions) len() int { return t.waiting.Len() + t.answered.Len() }

// isRepeat reports, and counts, a request that is waiting or has been answered.
func (t *transactions) isRepeat(r *request) bool {
	_, answered := t.answered.Get(r.digest)
	if waiting, ok := t.waiting.Get(r.byPath()); answered || ok && waiting.digest == r.digest {
		t.repeated++
		return true
	}
	return false
}

func (t *transactions) begin(r *request) {
	t.waiting.Put(r.byPath(), r)
	if r.sender.Valid() {
		t.waiting.Put(r.bySender(), r)
	}
}

// end removes and returns the request that a response answers, or nil.
func (t *transactions) end(m Message) *request {
	bySender := requestKey{requester: m.Destination, teid: m.TEID, sequence: m.Sequence, kind: m.Type - 1}
	byPath := requestKey{requester: m.Destination, responder: m.Source, sequence: m.Sequence, kind: m.Type - 1}
	r, _ := t.waiting.Get(byPath)
	if r == nil || r.sender.Valid() && r.sender.TEID != m.TEID {
		if other, ok := t.waiting.Get(bySender); ok {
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
			t.repeated++
		} else {
			t.unmatched++
		}
		return nil
	}
	for _, key := range [...]requestKey{r.byPath(), r.bySender()} {
		if held, _ := t.waiting.Get(key); held == r {
			t.waiting.Delete(key)
		}
	}
	t.answered.Put(r.digest, struct{}{})
	t.answered.Put(digest, struct{}{})
	return r
}
