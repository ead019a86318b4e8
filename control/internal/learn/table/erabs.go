package table

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/nas"
	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
)

// offer is what a request says of one E-RAB, while it waits for its answer.
type offer struct {
	procedure        s1ap.Procedure
	id               uint8
	uplink, downlink eps.Endpoint
	qos              *eps.QoS
	// ambr is the UE-AMBR that came with the request.
	ambr *eps.Rates
	nas  nas.Message
	step uint64
}

// propose keeps a request's offers. A connection has at most one for each procedure and E-RAB.
func (t *Table) propose(c *connection, m *s1ap.Message) {
	erabs := m.ERABs
	if len(erabs) == 0 && m.AMBR != nil {
		erabs = []s1ap.ERAB{{}}
	}
	for _, erab := range erabs {
		o := offer{procedure: m.Procedure, id: erab.ID, qos: erab.QoS, ambr: m.AMBR, downlink: erab.Endpoint, step: t.step}
		if m.FromMME() {
			o.uplink, o.downlink = erab.Endpoint, eps.Endpoint{}
		}
		// A message that is really ciphered will hardly name both the bearer and its QCI.
		message := nas.Decode(erab.NAS, false, c.ciphered)
		if message.Type != nas.Other && message.EBI == erab.ID && erab.QoS != nil && (message.QCI == erab.QoS.QCI || message.Type == nas.ModifyRequest) {
			o.nas, c.newTMSI = message, cmp.Or(message.TMSI, c.newTMSI)
		}
		c.keep(o)
	}
}

func (c *connection) keep(o offer) {
	c.take(o.procedure, o.id)
	c.offers = append(c.offers, o)
}

func (c *connection) take(procedure s1ap.Procedure, id uint8) (offer, bool) {
	at := slices.IndexFunc(c.offers, func(o offer) bool { return o.procedure == procedure && o.id == id })
	if at < 0 {
		return offer{}, false
	}
	o := c.offers[at]
	if c.offers = slices.Delete(c.offers, at, at+1); len(c.offers) == 0 {
		c.offers = nil
	}
	return o, true
}

// withdraw removes and returns all the offers of a procedure.
func (c *connection) withdraw(procedure s1ap.Procedure) (taken []offer) {
	var kept []offer
	for _, o := range c.offers {
		if o.procedure == procedure {
			taken = append(taken, o)
		} else {
			kept = append(kept, o)
		}
	}
	c.offers = kept
	return taken
}

// answer returns the offers that a response grants, with the eNodeB's tunnels.
func (c *connection) answer(m *s1ap.Message) (granted []offer) {
	for _, id := range m.Dropped {
		c.take(m.Procedure, id)
	}
	for _, erab := range m.ERABs {
		if o, ok := c.take(m.Procedure, erab.ID); ok {
			o.downlink = cmp.Or(erab.Endpoint, o.downlink)
			granted = append(granted, o)
		}
	}
	return granted
}

// recognise finds the UE that already holds the offered uplink tunnels. A gateway gives a tunnel out again
// once its bearer has gone, so a holder counts only if nothing says that the tunnel is a new one.
func (t *Table) recognise(c *connection, offers []offer, procedure s1ap.Procedure) *UE {
	ue := c.ue
	for _, o := range offers {
		b := holder(&t.uplinks, o.uplink)
		if b == nil || b.EBI != o.id || ue != nil && !b.ue.mayBe(ue.IMSI) {
			continue
		}
		justCreated := b.inCore() && b.radioStep == 0 && t.seenWithin(b, requestLifetime)
		isNew := procedure == s1ap.ERABSetup || c.attaching && !b.inCore() || !b.ue.mayBe(c.imsi)
		if justCreated || !isNew {
			ue = t.merge(ue, b.ue)
		}
	}
	if ue == nil && c.source != nil {
		return c.source.ue
	}
	return ue
}

// claim returns the UE that the MME has accepted on a connection, and makes the connection its serving one.
func (t *Table) claim(c *connection, ue *UE) *UE {
	imsi := c.imsi
	if ue == nil && imsi == "" && c.tmsi != 0 {
		ue = t.byTMSI.get(c.tmsi)
		imsi, _ = t.departed.Get(c.tmsi)
	}
	ue = t.identify(ue, imsi)
	t.serve(c, ue)
	if c.challenged {
		ue.ciphered = c.ciphered
	}
	c.ciphered, c.source, c.tmsi, c.newTMSI = ue.ciphered, nil, cmp.Or(c.newTMSI, c.tmsi), 0
	t.setTMSI(ue, c.tmsi)
	t.setCell(ue, c.cell)
	t.setUEAMBR(c, c.ambr)
	return ue
}

// grant sets up E-RABs. Every procedure but an E-RAB Setup names all that the UE has.
func (t *Table) grant(c *connection, granted []offer, procedure s1ap.Procedure) {
	c.inherit()
	ue := t.claim(c, t.recognise(c, granted, procedure))
	for _, o := range granted {
		t.apply(c, o, procedure == s1ap.ERABSetup || c.attaching)
	}
	c.attaching = false
	if procedure == s1ap.ERABSetup {
		return
	}
	for _, b := range slices.Clone(ue.Bearers) {
		// An eNodeB may answer a later E-RAB Setup while it still waits for the UE to take its context.
		overtook := procedure == s1ap.InitialContextSetup && b.radioStep > granted[0].step
		if !overtook && !slices.ContainsFunc(granted, func(o offer) bool { return o.id == b.EBI }) {
			t.unserve(b)
		}
	}
}

// apply carries out one offer. Unless the bearer is new, another uplink means that it has moved to another S-GW.
func (t *Table) apply(c *connection, o offer, isNew bool) {
	b := c.ue.bearer(o.id)
	if o.uplink.Valid() {
		earlier := b
		if earlier == nil && o.qos == nil {
			return
		}
		if b = t.place(c.ue, o.id, o.uplink); b != nil && b.radioStep == 0 && !b.inCore() && earlier != nil && (!isNew || o.qos == nil) {
			b.APN, b.AMBR, b.linkedEBI, b.QoS, b.radioStep = earlier.APN, earlier.AMBR, earlier.linkedEBI, earlier.QoS, t.step
			o.downlink = cmp.Or(o.downlink, endpointOf(earlier.Downlink))
		}
		for _, other := range slices.Clone(c.ue.Bearers) {
			if other != b && other.EBI == o.id {
				t.unserve(other)
			}
		}
	}
	if b == nil {
		return
	}
	t.refresh(b)
	t.setUEAMBR(c, o.ambr)
	if o.qos != nil {
		t.setRadioQoS(b, *o.qos)
	}
	if o.downlink.Valid() {
		t.setDownlink(b, o.downlink)
		b.movedByCore, b.radioStep = false, max(b.radioStep, 1)
	}
	t.applyNAS(b, o.nas)
}

func (t *Table) modify(c *connection, granted []offer) {
	for _, o := range granted {
		if c.ue != nil {
			t.apply(c, o, false)
		}
	}
}

// unserve takes the news that the radio no longer has a bearer. If GTPv2-C knows it, that decides on its end.
func (t *Table) unserve(b *Bearer) {
	if b.inCore() {
		t.idle(b)
	} else {
		t.remove(b)
	}
}

func (t *Table) drop(ue *UE, ids []uint8) {
	for _, id := range ids {
		if b := ue.bearer(id); b != nil {
			t.unserve(b)
		}
	}
}

// releaseERABs takes the answer to an E-RAB Release Command. Its lists are optional, so with none it is for all that was commanded.
func (t *Table) releaseERABs(c *connection, m *s1ap.Message) {
	answered, released := c.answer(&s1ap.Message{Procedure: m.Procedure, ERABs: m.ERABs}), m.Dropped
	for _, id := range released {
		o, _ := c.take(m.Procedure, id)
		answered = append(answered, o)
	}
	if len(m.ERABs)+len(released) == 0 {
		answered = c.withdraw(m.Procedure)
		for _, o := range answered {
			released = append(released, o.id)
		}
	}
	for _, o := range answered {
		t.setUEAMBR(c, o.ambr)
	}
	t.removeWhere(c.ue, func(b *Bearer) bool { return slices.Contains(released, b.EBI) && b.radioStep != 0 })
}

func (t *Table) setUEAMBR(c *connection, ambr *eps.Rates) {
	if ambr == nil {
		return
	}
	if c.ambr = ambr; c.isServing() {
		c.ue.AMBR = *ambr
		t.touch(c.ue)
	}
}
