package s1

import (
	"cmp"

	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
	"github.com/firelane-lte/firelane/control/internal/sessions"
)

// connection is a UE's S1 connection with the procedures that are under way on it.
// Until the MME gives it a bearer, what the UE says of itself is only a claim.
type connection struct {
	*sessions.Connection
	machine *Machine
	edit    *sessions.Editor

	requests requests
	emm      emm
	// source is the connection that a handover comes from. isSource says that another connection may point to this one.
	source   *sessions.Connection
	isSource bool
}

// Pending implements [sessions.Procedures].
func (c *connection) Pending() bool {
	return len(c.requests) > 0 || c.source != nil || c.isSource || c.emm.attaching || c.emm.askedIMSI || c.emm.detaching
}

func (c *connection) handle(m Message) {
	if m.Cell.Known() {
		c.Cell, c.Association.Cell = m.Cell, m.Cell
		if c.Serving() {
			c.edit.UEs.SetCell(c.UE, m.Cell)
		}
	}
	c.TMSI = cmp.Or(m.TMSI, c.TMSI)
	c.emm.mayAttach = c.emm.mayAttach || m.Procedure == s1ap.InitialUEMessage
	if m.NAS != nil {
		c.readNAS(m.NAS, !m.FromMME())
	}
	switch m.Kind {
	case s1ap.Initiating:
		c.initiated(m)
	case s1ap.Successful:
		c.succeeded(m.Message)
	case s1ap.Unsuccessful:
		c.machine.counters.Rejected++
		c.requests.takeAll(m.Procedure)
		if m.Procedure == s1ap.HandoverAllocation || m.Procedure == s1ap.PathSwitch && !c.Serving() {
			c.edit.Connections.Close(c.Connection)
		}
	}
}

func (c *connection) initiated(m Message) {
	switch m.Procedure {
	case s1ap.HandoverPreparation, s1ap.HandoverAllocation, s1ap.PathSwitch:
		c.machine.findSource(c, m)
	case s1ap.HandoverNotification:
		c.completeHandover()
	case s1ap.ERABRelease:
		for _, id := range m.Dropped {
			c.requests.put(request{procedure: m.Procedure, id: id, ambr: m.AMBR})
		}
		return
	case s1ap.ERABReleaseIndication:
		c.drop(m.Dropped)
		return
	}
	c.keepRequests(m.Message)
}

func (c *connection) succeeded(m *s1ap.Message) {
	switch m.Procedure {
	case s1ap.InitialContextSetup, s1ap.ERABSetup:
		if granted := c.requests.answer(m); len(granted) > 0 {
			c.setUpERABs(granted, m.Procedure)
		} else if len(m.ERABs) > 0 {
			c.machine.counters.Unmatched++
		}
		if m.Procedure == s1ap.InitialContextSetup {
			c.drop(m.Dropped)
		}
	case s1ap.ERABModify, s1ap.ERABModification:
		for _, r := range c.requests.answer(m) {
			if c.UE != nil {
				c.apply(r, false)
			}
		}
		c.drop(m.Dropped)
	case s1ap.ERABRelease:
		c.releaseERABs(m)
	case s1ap.ContextModification:
		for _, r := range c.requests.takeAll(m.Procedure) {
			c.edit.Connections.SetUEAMBR(c.Connection, r.ambr)
		}
	case s1ap.HandoverAllocation:
		c.prepareTarget(m)
	case s1ap.HandoverPreparation:
		c.forward(m.ERABs)
	case s1ap.PathSwitch:
		c.switchPath(m)
	}
}
