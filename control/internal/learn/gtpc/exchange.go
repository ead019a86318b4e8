package gtpc

import (
	"time"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// radioSkew is how far apart the radio's signalling and GTPv2-C may show one stage of a procedure.
const radioSkew = 2 * time.Second

// exchange is a request with its response. It has a method for each procedure.
type exchange struct {
	*request
	response *gtpv2.Message
	edit     *sessions.Editor
	leg      *leg
	// ends are the control tunnel as the two headers show it, by side.
	ends [2]qos.Tunnel
	// ue is the owner of that tunnel, or nil.
	ue *sessions.UEContext
}

func (x *exchange) atPGW() bool { return x.leg == &coreLeg }

// holds reports whether a bearer is under the exchange's control tunnel. One that only the radio has shown may well be.
func (x *exchange) holds(f *sessions.FlowContext) bool {
	return !f.InCore() || f.Control[sessions.GatewaySide].Is(x.ends[sessions.GatewaySide])
}

func (x *exchange) bearer(ebi uint8) *sessions.FlowContext {
	return x.ue.Find(func(f *sessions.FlowContext) bool { return f.EBI == ebi && x.holds(f) })
}

// each visits the bearers that the exchange holds. visit must not add or remove any.
func (x *exchange) each(visit func(*sessions.FlowContext)) {
	if x.ue != nil {
		for _, f := range x.ue.Flows {
			if x.holds(f) {
				visit(f)
			}
		}
	}
}

// control returns the control tunnel as it was announced, or else as the headers show it.
func (x *exchange) control() sessions.Control {
	if f := x.ue.Find(func(f *sessions.FlowContext) bool { return f.InCore() && x.holds(f) }); f != nil {
		return f.Control
	}
	return sessions.Control{{Tunnel: x.ends[sessions.GatewaySide]}, {Tunnel: x.ends[sessions.PeerSide]}}
}

// accepts reports whether the response accepts one bearer. One that it does not name has the outcome of the whole.
func (x *exchange) accepts(ebi uint8) bool {
	const acceptedPartially = 17
	if context := x.response.Bearer(ebi); context != nil {
		return granted(context)
	}
	return x.response.Cause != acceptedPartially
}

func granted(context *gtpv2.Bearer) bool { return context.Cause == 0 || context.Cause.Accepted() }

// announced returns an end as its F-TEID gives it. Behind a NAT, packets show another address.
func announced(endpoint eps.Endpoint, seen qos.Tunnel) sessions.ControlEnd {
	if !endpoint.Valid() {
		return sessions.ControlEnd{Tunnel: seen}
	}
	end := sessions.ControlEnd{Tunnel: endpoint.Tunnel(seen.Address)}
	if end.Address != seen.Address {
		end.Via = seen.Address
	} else if endpoint.V4.IsValid() && endpoint.V6.IsValid() { // later messages may use the other family
		if end.Via = endpoint.V6; end.Via == end.Address {
			end.Via = endpoint.V4
		}
	}
	return end
}
