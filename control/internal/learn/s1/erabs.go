package s1

import (
	"cmp"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/nas"
	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
	"github.com/firelane-lte/firelane/control/internal/sessions"
)

// coreLead is how long after the core has shown a tunnel S1AP may still be speaking of the same one.
const coreLead = time.Minute

func (c *connection) keepRequests(m *s1ap.Message) {
	erabs := m.ERABs
	if len(erabs) == 0 && m.AMBR != nil {
		erabs = []s1ap.ERAB{{}}
	}
	for _, erab := range erabs {
		r := request{procedure: m.Procedure, id: erab.ID, qos: erab.QoS, ambr: m.AMBR, downlink: erab.Endpoint, seq: c.edit.Clock.Seq()}
		if m.FromMME() {
			r.uplink, r.downlink = erab.Endpoint, eps.Endpoint{}
		}
		// A message that is really ciphered will hardly name both the bearer and its QCI.
		message := nas.Decode(erab.NAS, false, c.Ciphered)
		if message.Type != nas.Other && message.EBI == erab.ID && erab.QoS != nil && (message.QCI == erab.QoS.QCI || message.Type == nas.ModifyRequest) {
			r.nas, c.NewTMSI = message, cmp.Or(message.TMSI, c.NewTMSI)
		}
		c.requests.put(r)
	}
}

// recognise finds the UE that already holds the requested uplink tunnels. A gateway gives a tunnel out again
// once its bearer has gone, so a holder counts only if nothing says that the tunnel is a new one.
func (c *connection) recognise(granted []request, procedure s1ap.Procedure) *sessions.UEContext {
	ue := c.UE
	for _, r := range granted {
		f := c.edit.Tunnels.ByUplink(r.uplink)
		if f == nil || f.EBI != r.id || ue != nil && !f.UE.MayBe(ue.IMSI) {
			continue
		}
		justCreated := f.InCore() && !f.OnRadio() && c.edit.Flows.SeenWithin(f, coreLead)
		isNew := procedure == s1ap.ERABSetup || c.emm.attaching && !f.InCore() || !f.UE.MayBe(c.IMSI)
		if justCreated || !isNew {
			ue = c.edit.UEs.Merge(ue, f.UE)
		}
	}
	if ue == nil && c.source != nil {
		return c.source.UE
	}
	return ue
}

// setUpERABs makes the connection its UE's serving one. Every procedure but an E-RAB Setup names all that the UE has.
func (c *connection) setUpERABs(granted []request, procedure s1ap.Procedure) {
	c.Inherit()
	ue := c.edit.UEs.Accept(c.Connection, c.recognise(granted, procedure))
	c.source = nil
	for _, r := range granted {
		c.apply(r, procedure == s1ap.ERABSetup || c.emm.attaching)
	}
	c.emm.attaching = false
	if procedure == s1ap.ERABSetup {
		return
	}
	for _, f := range slices.Clone(ue.Flows) {
		// An eNodeB may answer a later E-RAB Setup while it still waits for the UE to take its context.
		overtook := procedure == s1ap.InitialContextSetup && f.RadioSeq > granted[0].seq
		if !overtook && !slices.ContainsFunc(granted, func(r request) bool { return r.id == f.EBI }) {
			lostByRadio(c.edit, f)
		}
	}
}

// apply carries out one granted request. Unless the bearer is new, another uplink means that it has moved to another S-GW.
func (c *connection) apply(r request, isNew bool) {
	f := c.UE.ByEBI(r.id)
	if r.uplink.Valid() {
		earlier := f
		if earlier == nil && r.qos == nil {
			return
		}
		if f = c.edit.Flows.Ensure(c.UE, r.id, r.uplink); f != nil && !f.OnRadio() && !f.InCore() && earlier != nil && (!isNew || r.qos == nil) {
			f.Succeed(earlier)
			f.RadioSeq, r.downlink = c.edit.Clock.Seq(), cmp.Or(r.downlink, eps.EndpointOf(earlier.Downlink.Tunnel))
		}
		for _, other := range slices.Clone(c.UE.Flows) {
			if other != f && other.EBI == r.id {
				lostByRadio(c.edit, other)
			}
		}
	}
	if f == nil {
		return
	}
	c.edit.Flows.Refresh(f)
	c.edit.Connections.SetUEAMBR(c.Connection, r.ambr)
	if r.qos != nil {
		c.edit.Flows.SetRadioQoS(f, *r.qos)
	}
	if r.downlink.Valid() {
		c.edit.Tunnels.SetDownlink(f, r.downlink)
		f.MovedByCore, f.RadioSeq = false, max(f.RadioSeq, 1)
	}
	applyESM(c.edit, f, r.nas)
}

// lostByRadio takes the news that the radio no longer has a bearer. If the core has shown it, the core decides on its end.
func lostByRadio(edit *sessions.Editor, f *sessions.FlowContext) {
	if f.InCore() {
		edit.Tunnels.SetIdle(f)
	} else {
		edit.Flows.Remove(f)
	}
}

func (c *connection) drop(ids []uint8) {
	for _, id := range ids {
		if f := c.UE.ByEBI(id); f != nil {
			lostByRadio(c.edit, f)
		}
	}
}

// releaseERABs takes the answer to an E-RAB Release Command. Its lists are optional, so with none it is for all that was commanded.
func (c *connection) releaseERABs(m *s1ap.Message) {
	answered, released := c.requests.answer(&s1ap.Message{Procedure: m.Procedure, ERABs: m.ERABs}), m.Dropped
	for _, id := range released {
		r, _ := c.requests.take(m.Procedure, id)
		answered = append(answered, r)
	}
	if len(m.ERABs)+len(released) == 0 {
		answered = c.requests.takeAll(m.Procedure)
		for _, r := range answered {
			released = append(released, r.id)
		}
	}
	for _, r := range answered {
		c.edit.Connections.SetUEAMBR(c.Connection, r.ambr)
	}
	c.edit.Flows.RemoveWhere(c.UE, func(f *sessions.FlowContext) bool { return slices.Contains(released, f.EBI) && f.OnRadio() })
}
