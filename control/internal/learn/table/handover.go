package table

import (
	"cmp"

	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
)

// admit takes the target's consent to an S1 handover. A known UE stays where it is until it arrives.
func (t *Table) admit(c *connection, m *s1ap.Message) {
	granted := c.answer(m)
	if len(granted) == 0 {
		return
	}
	if ue := t.recognise(c, granted, m.Procedure); ue != nil {
		t.bind(c, ue)
	} else {
		c.provisional = true
		t.grant(c, granted, m.Procedure)
	}
	for _, o := range granted {
		o.procedure = s1ap.HandoverNotification
		c.keep(o)
	}
	t.forwardAll(c.ue, m.ERABs)
}

func (t *Table) arrive(c *connection) {
	c.provisional = false
	if granted := c.withdraw(s1ap.HandoverNotification); len(granted) > 0 {
		t.grant(c, granted, s1ap.HandoverNotification)
	}
}

func (t *Table) forwardAll(ue *UE, erabs []s1ap.ERAB) {
	for _, erab := range erabs {
		if b := ue.bearer(erab.ID); b != nil {
			for _, endpoint := range erab.Forwarding {
				t.forward(b, endpoint)
			}
		}
	}
}

// switchPath ends an X2 handover. Its messages carry no QoS, so they move only a UE that is known.
func (t *Table) switchPath(c *connection, m *s1ap.Message) {
	for _, id := range m.Dropped {
		c.take(m.Procedure, id)
	}
	granted, source := c.withdraw(m.Procedure), c.source
	for i := range granted {
		o := &granted[i]
		o.ambr = m.AMBR
		for _, erab := range m.ERABs {
			if erab.ID == o.id {
				o.uplink = erab.Endpoint
			}
		}
		// By now S11 has shown the new tunnel.
		if b := holder(&t.downlinks, o.downlink); source == nil && b != nil && b.EBI == o.id && b.movedByCore && t.seenWithin(b, requestLifetime) {
			t.bind(c, cmp.Or(c.ue, b.ue))
		}
	}
	if len(granted) == 0 || t.recognise(c, granted, m.Procedure) == nil {
		for _, o := range granted {
			t.giveToStranger(o.downlink)
		}
		return
	}
	t.grant(c, granted, m.Procedure)
	if source != nil && source != c { // the source eNodeB is released over X2
		t.close(source)
	}
}
