// Package gtpc follows GTPv2-C on S11, S4 and S5/S8, and turns its accepted requests into changes of sessions.
// It has no clock, network or lock of its own.
package gtpc

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"net/netip"

	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Message is a GTPv2-C message and the packet that it came in.
type Message struct {
	*gtpv2.Message
	Source, Destination netip.Addr
	// Raw is the message's bytes, by which a retransmission is known.
	Raw []byte
}

// Counters are a machine's totals.
type Counters struct {
	// Repeated counts retransmissions, and Unmatched the responses to requests that were not seen.
	Repeated, Unmatched uint64
	// Rejected counts the requests that were refused, and Restarts the restarts of nodes.
	Rejected, Restarts uint64
}

// leg names the interfaces of the one stretch of a bearer that a role enforces.
type leg struct {
	peers                     []gtpv2.Interface
	gateway, uplink, downlink gtpv2.Interface
}

var (
	// An SGSN shares the S-GW's control tunnel with the MME, and can hand its bearers over.
	accessLeg = leg{[]gtpv2.Interface{gtpv2.S11MME, gtpv2.S4CSGSN}, gtpv2.S11SGW, gtpv2.S1USGW, gtpv2.S1UENodeB}
	coreLeg   = leg{[]gtpv2.Interface{gtpv2.S5CSGW}, gtpv2.S5CPGW, gtpv2.S5UPGW, gtpv2.S5USGW}
)

// Machine is the state machine of GTPv2-C.
type Machine struct {
	edit         *sessions.Editor
	leg          *leg
	seed         maphash.Seed
	transactions *transactions
	recoveries   *recoveries
	transits     *transits

	rejected, restarts uint64
}

// New returns a machine that changes UEs through an editor. The caller flushes that after each message.
func New(editor *sessions.Editor) *Machine {
	m := &Machine{
		edit: editor, leg: &accessLeg, seed: maphash.MakeSeed(),
		transactions: newTransactions(), recoveries: newRecoveries(), transits: newTransits(editor.Role(), editor.Host.NoteTransit),
	}
	if editor.Role() == qos.RolePGW {
		m.leg = &coreLeg
	}
	return m
}

// Advance forgets what has waited too long by the editor's clock.
func (m *Machine) Advance() { m.transactions.advance(m.edit.Clock.Now()) }

// Counters returns the totals so far.
func (m *Machine) Counters() Counters {
	return Counters{m.transactions.repeated, m.transactions.unmatched, m.rejected, m.restarts}
}

// Waiting counts the entries that expire by themselves in a minute or two.
func (m *Machine) Waiting() int { return m.transactions.len() }

// Handle takes a message. A request counts once its response has accepted it.
func (m *Machine) Handle(message Message) {
	m.edit.Clock.NextMessage()
	node, observer := message.Source, message.Destination
	if message.HasRecovery && m.recoveries.note(node, observer, message.Recovery, m.edit.Clock.Now()) {
		// A restart ends the bearers between the two nodes (TS 23.007, clause 18).
		m.restarted(node, func(f *sessions.FlowContext) bool {
			gateway, peer := f.Control[sessions.GatewaySide], f.Control[sessions.PeerSide]
			return gateway.At(node) && peer.At(observer) || peer.At(node) && gateway.At(observer) || f.Anchor == node && !gateway.At(node)
		})
	}
	switch {
	case message.Type.IsRequest():
		m.request(message)
	case message.Type.IsResponse():
		m.response(message)
	}
}

func (m *Machine) restarted(node netip.Addr, lost func(*sessions.FlowContext) bool) {
	m.restarts++
	if !m.edit.Controls.DependsOn(node) {
		return
	}
	if ended := m.edit.RemoveEverywhere(lost); ended > 0 {
		m.edit.Host.Warn(fmt.Sprintf("%s has restarted, which ended %d bearers", node, ended))
	}
}

func (m *Machine) request(message Message) {
	r := &request{Message: message.Message, source: message.Source, destination: message.Destination, seq: m.edit.Clock.Seq()}
	// A node that restarts counts its sequence numbers and TEIDs from the start again, so a new request may be the very bytes of an old one.
	r.digest = maphash.Bytes(m.seed, message.Raw) ^ maphash.Comparable(m.seed, r.byPath()) ^
		maphash.Comparable(m.seed, m.recoveries.restarts(r.source, r.destination))
	if m.transactions.isRepeat(r) {
		return
	}
	r.sender = m.senderOf(r)
	m.transactions.begin(r)
	m.eachProposedDownlink(r, m.edit.Tunnels.AddForwarding)
}

// senderOf returns the requester's end of the control tunnel, as the request announces it or as it is known.
func (m *Machine) senderOf(r *request) qos.Tunnel {
	side, end := r.receiver(), qos.Tunnel{Address: r.destination, TEID: r.TEID}
	if announced := r.FTEIDs.On(gtpv2.S11MME, gtpv2.S4CSGSN, gtpv2.S5CSGW); side == sessions.GatewaySide && announced.Valid() {
		return announced.Tunnel(r.source)
	}
	if f := m.edit.Controls.Owner(side, end).Find(func(f *sessions.FlowContext) bool { return f.Control[side].Is(end) }); f != nil {
		return f.Control[side.Other()].Tunnel
	}
	return qos.Tunnel{}
}

func (m *Machine) response(message Message) {
	r := m.transactions.end(message)
	if r == nil {
		return
	}
	m.eachProposedDownlink(r, m.edit.Tunnels.RemoveForwarding)
	x := &exchange{request: r, response: message.Message, edit: m.edit, leg: m.leg}
	x.ends[r.receiver()] = qos.Tunnel{Address: r.destination, TEID: r.TEID}
	x.ends[r.receiver().Other()] = qos.Tunnel{Address: message.Destination, TEID: message.TEID}
	if x.ends[sessions.GatewaySide].TEID == 0 && r.Type.FromGateway() {
		x.ends[sessions.GatewaySide] = r.sender
	}
	x.ue = m.edit.Controls.Owner(sessions.GatewaySide, x.ends[sessions.GatewaySide])
	if message.Cause.Accepted() {
		m.accept(x)
		return
	}
	m.rejected++
	if message.Cause == gtpv2.ContextNotFound && (r.Type == gtpv2.DeleteSession || r.Type == gtpv2.DeleteBearer) {
		x.each(func(f *sessions.FlowContext) {
			if x.deletes(f) {
				m.edit.Expiry.ExpireSoon(f)
			}
		})
	}
}

// accept carries out an accepted request. One on the other leg finds neither a UE nor F-TEIDs of this leg.
func (m *Machine) accept(x *exchange) {
	m.transits.note(x.Message)
	m.transits.note(x.response)
	switch x.Type {
	case gtpv2.CreateSession:
		x.createSession(m.transits.last)
	case gtpv2.CreateBearer:
		x.createBearers()
	case gtpv2.ModifyBearer, gtpv2.ModifyAccessBearers:
		x.modifyBearers()
	case gtpv2.UpdateBearer:
		x.updateBearers()
	case gtpv2.DeleteSession, gtpv2.DeleteBearer:
		x.deleteBearers()
	case gtpv2.ReleaseAccessBearers:
		if !x.atPGW() {
			x.each(m.edit.Tunnels.SetIdle)
			x.each(m.edit.Flows.Refresh)
		}
	case gtpv2.CreateForwarding:
		x.createForwarding()
	case gtpv2.DeleteForwarding:
		x.each(m.edit.Tunnels.EndForwarding)
	case gtpv2.PGWRestartNotification:
		m.restarted(x.Node, func(f *sessions.FlowContext) bool {
			return f.Anchor == x.Node && f.Control[sessions.GatewaySide].At(x.source)
		})
	}
	if x.ue != nil {
		m.edit.UEs.SetCell(x.ue, cmp.Or(x.Cell, x.response.Cell))
	}
}
