package s1

import (
	"cmp"

	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
)

// prepareTarget takes the target's consent to an S1 handover. A known UE stays where it is until the Handover Notify.
func (c *connection) prepareTarget(m *s1ap.Message) {
	granted := c.requests.answer(m)
	if len(granted) == 0 {
		return
	}
	if ue := c.recognise(granted, m.Procedure); ue != nil {
		c.edit.Connections.Bind(c.Connection, ue)
	} else {
		c.Provisional = true
		c.setUpERABs(granted, m.Procedure)
	}
	for _, r := range granted {
		r.procedure = s1ap.HandoverNotification
		c.requests.put(r)
	}
	c.forward(m.ERABs)
}

func (c *connection) completeHandover() {
	c.Provisional = false
	if granted := c.requests.takeAll(s1ap.HandoverNotification); len(granted) > 0 {
		c.setUpERABs(granted, s1ap.HandoverNotification)
	}
}

func (c *connection) forward(erabs []s1ap.ERAB) {
	for _, erab := range erabs {
		if f := c.UE.ByEBI(erab.ID); f != nil {
			for _, endpoint := range erab.Forwarding {
				c.edit.Tunnels.AddForwarding(f, endpoint)
			}
		}
	}
}

// switchPath ends an X2 handover. Its messages carry no QoS, so they move only a UE that is known.
func (c *connection) switchPath(m *s1ap.Message) {
	for _, id := range m.Dropped {
		c.requests.take(m.Procedure, id)
	}
	granted, source := c.requests.takeAll(m.Procedure), c.source
	for i := range granted {
		r := &granted[i]
		r.ambr = m.AMBR
		for _, erab := range m.ERABs {
			if erab.ID == r.id {
				r.uplink = erab.Endpoint
			}
		}
		// By now the core has shown the new tunnel.
		if f := c.edit.Tunnels.ByDownlink(r.downlink); source == nil && f != nil && f.EBI == r.id && f.MovedByCore && c.edit.Flows.SeenWithin(f, coreLead) {
			c.edit.Connections.Bind(c.Connection, cmp.Or(c.UE, f.UE))
		}
	}
	if len(granted) == 0 || c.recognise(granted, m.Procedure) == nil {
		for _, r := range granted {
			c.edit.Tunnels.ReleaseDownlink(r.downlink)
		}
		return
	}
	c.setUpERABs(granted, m.Procedure)
	if source != nil && source != c.Connection { // the source eNodeB is released over X2
		c.edit.Connections.Close(source)
	}
}
