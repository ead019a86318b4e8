package sessions

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// maxContextFlows leaves room for each of 15 bearers on two gateways.
const maxContextFlows = 32

// Flows adds flows to UEs, changes their QoS and removes them.
type Flows struct {
	clock    *Clock
	changes  *Changes
	tunnels  *Tunnels
	controls *Controls
	// makeRoom reports whether one more flow fits.
	makeRoom func() bool
	warn     func(string)

	count                  int
	refused, disagreements uint64
}

// Ensure returns the UE's flow with an EBI and an uplink, and adds it if need be. It returns nil if there is no room.
func (s *Flows) Ensure(ue *UEContext, ebi uint8, uplink eps.Endpoint) *FlowContext {
	f := s.tunnels.ByUplink(uplink)
	if f == nil || f.UE != ue || f.EBI != ebi {
		s.Vacate(uplink, ue)
		if len(ue.Flows) >= maxContextFlows {
			s.Remove(ue.Flows[0])
		}
		if !s.makeRoom() {
			s.refused++
			return nil
		}
		f = &FlowContext{UE: ue}
		f.EBI = ebi
		ue.Flows = append(ue.Flows, f)
		s.count++
		s.tunnels.SetUplink(f, uplink)
	}
	s.Refresh(f)
	return f
}

// Vacate removes whatever holds an uplink that a gateway has given out anew, since its deletion was missed.
// Another UE's default bearer takes its session with it.
func (s *Flows) Vacate(uplink eps.Endpoint, taker *UEContext) {
	for old := s.tunnels.ByUplink(uplink); old != nil; old = s.tunnels.ByUplink(uplink) {
		if old.UE != taker {
			s.RemoveStale(old.UE, func(f *FlowContext) bool { return f.SessionID == old.EBI && f != old && f.Control == old.Control })
		}
		s.Remove(old)
	}
}

// Remove ends a flow.
func (s *Flows) Remove(f *FlowContext) {
	s.tunnels.SetIdle(f)
	s.tunnels.EndForwarding(f)
	s.tunnels.SetUplink(f, eps.Endpoint{})
	s.controls.Set(f, Control{})
	s.controls.SetAnchor(f, netip.Addr{})
	f.UE.Flows = without(f.UE.Flows, f)
	s.count--
}

// RemoveWhere ends the flows of a UE that match. The UE may be nil.
func (s *Flows) RemoveWhere(ue *UEContext, matches func(*FlowContext) bool) {
	for f := ue.Find(matches); f != nil; f = ue.Find(matches) {
		s.Remove(f)
	}
}

// RemoveStale is RemoveWhere for flows whose tunnels or room another UE is about to take. Their end is applied first.
func (s *Flows) RemoveStale(ue *UEContext, matches func(*FlowContext) bool) {
	ue.yielded = true
	s.RemoveWhere(ue, matches)
}

// Refresh notes that signalling has named a flow, which puts off its expiry and marks its UE as changed.
func (s *Flows) Refresh(f *FlowContext) {
	f.seen = s.clock.now.Unix()
	s.changes.Mark(f.UE)
}

// SeenWithin reports whether there has been a sign of a flow so recently.
func (s *Flows) SeenWithin(f *FlowContext, age time.Duration) bool {
	return s.clock.now.Unix()-f.seen <= int64(age/time.Second)
}

// SetSessionAMBR changes the APN-AMBR of every flow that shares it with f. It does nothing with nil.
func (s *Flows) SetSessionAMBR(f *FlowContext, ambr *eps.Rates) {
	if ambr == nil {
		return
	}
	for _, sibling := range f.UE.Flows {
		if sibling == f || sibling.InSession(f.SessionID) || (f.APN != "" && strings.EqualFold(f.APN, sibling.APN)) {
			sibling.setAMBR(*ambr)
		}
	}
	s.changes.Mark(f.UE)
}

// SetCoreQoS takes the QoS that the core asked for at a [Clock.Seq].
// If the radio has been given the QoS since, that was this request being passed on, and is what the radio uses.
func (s *Flows) SetCoreQoS(f *FlowContext, given eps.QoS, requested uint64) {
	switch {
	case f.RadioSeq > requested:
		s.compare(f, given, f.qos())
	case !f.OnRadio() || given != f.coreQoS:
		f.setQoS(given)
	}
	f.coreQoS = given
}

// SetRadioQoS takes the QoS that the radio was given, which prevails over the core's.
func (s *Flows) SetRadioQoS(f *FlowContext, given eps.QoS) {
	if f.coreQoS != (eps.QoS{}) && f.qos() == f.coreQoS {
		s.compare(f, f.coreQoS, given)
	}
	f.setQoS(given)
	f.RadioSeq = s.clock.seq
}

func (s *Flows) compare(f *FlowContext, core, radio eps.QoS) {
	if radio.GBR == (eps.Rates{}) && radio.MBR == (eps.Rates{}) { // the radio is not told a non-GBR flow's MBR
		core.MBR = radio.MBR
	}
	if core != radio {
		s.disagreements++
		s.warn(fmt.Sprintf("GTPv2-C and S1AP disagree on the bearer at %s: %s against %s; S1AP's is kept, since the eNodeB uses it",
			f.Uplink.Tunnel, describe(core), describe(radio)))
	}
}

func describe(q eps.QoS) string {
	return fmt.Sprintf("QCI %d, ARP %d (may pre-empt %t, pre-emptable %t), GBR %s/%s and MBR %s/%s up/down", q.QCI, q.ARP.Level,
		q.ARP.MayPreempt, q.ARP.Preemptable, q.GBR[qos.Uplink], q.GBR[qos.Downlink], q.MBR[qos.Uplink], q.MBR[qos.Downlink])
}

// restore adds a decoded flow to its UE, and takes its tunnels from whichever flows have them.
func (s *Flows) restore(f *FlowContext) {
	stored := *f
	f.Uplink.Tunnel, f.OtherUplink, f.Downlink.Tunnel, f.Forwarding = qos.Tunnel{}, netip.Addr{}, qos.Tunnel{}, nil
	f.Control, f.Anchor = Control{}, netip.Addr{}
	uplink := eps.NewEndpoint(stored.Uplink.Address.AsSlice(), stored.OtherUplink.AsSlice(), stored.Uplink.TEID)
	s.Vacate(uplink, f.UE)
	f.UE.Flows = append(f.UE.Flows, f)
	s.count++
	if s.tunnels.SetUplink(f, uplink); f.OtherUplink.IsValid() && f.OtherUplink == stored.Uplink.Address {
		f.Uplink.Address, f.OtherUplink = f.OtherUplink, f.Uplink.Address
	}
	s.tunnels.SetDownlink(f, eps.EndpointOf(stored.Downlink.Tunnel))
	for _, tunnel := range stored.Forwarding {
		s.tunnels.AddForwarding(f, eps.EndpointOf(tunnel))
	}
	s.controls.Set(f, stored.Control)
	s.controls.SetAnchor(f, stored.Anchor)
	f.MovedByCore, f.forwardedAt = stored.MovedByCore, stored.forwardedAt
}

func anyFlow(*FlowContext) bool { return true }
