package table

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
	"github.com/firelane-lte/firelane/control/internal/proto/sctp"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// S1AP is an S1AP message and the association that it came on.
type S1AP struct {
	*s1ap.Message
	Path sctp.Path
	// MMEAddresses are those of the MME's end. There is at least one.
	MMEAddresses []netip.Addr
}

// S1AP takes an S1AP message. A request counts once it is granted, E-RAB by E-RAB; a context's release cannot be refused.
func (t *Table) S1AP(m S1AP) {
	if t.options.Role == qos.RolePGW || !m.Procedure.Decoded() {
		return
	}
	t.step++
	switch m.Procedure {
	case s1ap.S1Setup:
		if m.Kind == s1ap.Initiating {
			t.setups.Put(m.Path, setup{m.ENodeB, m.MMEAddresses[0]})
		} else if m.Kind == s1ap.Successful && !m.Retained {
			t.setUp(m.Path, m.MMEAddresses)
		}
	case s1ap.Reset:
		t.reset(m)
	case s1ap.ContextRelease:
		if c := t.find(t.links[m.Path], m.IDs); c != nil {
			t.detach(c, m.Detach)
			t.close(c)
		}
	default:
		if c := t.connectionOf(m); c != nil {
			t.follow(c, m)
		}
	}
}

// FromWrongEnd reports whether a message's sender has been playing the other part on its association.
func (t *Table) FromWrongEnd(m S1AP) bool {
	if m.Procedure == s1ap.S1Setup && m.Kind == s1ap.Successful {
		asked, known := t.setups.Get(m.Path)
		return known && !slices.Contains(m.MMEAddresses, asked.mme)
	}
	l := t.links[m.Path]
	return l != nil && m.Procedure.Decoded() && m.Procedure != s1ap.Reset && !slices.Contains(m.MMEAddresses, l.mme)
}

func (t *Table) reset(m S1AP) {
	if m.Kind != s1ap.Initiating {
		return
	}
	if m.ResetAll {
		t.LinkClosed(m.Path)
	}
	for _, ids := range m.ResetSome {
		if c := t.find(t.links[m.Path], ids); c != nil {
			t.close(c)
		}
	}
}

// connectionOf finds or opens a message's connection. It may have begun before the table did.
func (t *Table) connectionOf(m S1AP) *connection {
	ids, l := m.IDs, t.links[m.Path]
	var c *connection
	switch initiating := m.Kind == s1ap.Initiating; {
	case m.Procedure == s1ap.HandoverAllocation && initiating:
		if !ids.HasMME {
			return nil
		}
	case m.Procedure == s1ap.HandoverAllocation:
		if c = t.find(l, s1ap.IDs{MME: ids.MME, HasMME: ids.HasMME}); c == nil {
			return nil
		}
	case !ids.HasENodeB:
		return nil
	case m.Procedure == s1ap.InitialUEMessage:
	case m.Procedure == s1ap.PathSwitch && initiating:
		// The MME's ID is the source's. Some eNodeBs switch a path that is already theirs.
		if c = t.find(l, ids); c != nil && !c.isServing() {
			c = nil
		}
		ids.HasMME = false
	case m.FromMME() && m.Procedure != s1ap.PathSwitch:
		c = t.find(l, ids)
	default:
		// The eNodeB's own ID is enough, and simulators get the other one wrong.
		c = t.find(l, s1ap.IDs{ENodeB: ids.ENodeB, HasENodeB: true})
	}
	if c == nil {
		c = t.open(m.Path, m.MMEAddresses[0])
	}
	t.name(c, ids)
	return c
}

func (t *Table) follow(c *connection, m S1AP) {
	if m.Cell.Known() {
		c.cell, c.link.cell = m.Cell, m.Cell
		if c.isServing() {
			t.setCell(c.ue, m.Cell)
		}
	}
	c.tmsi = cmp.Or(m.TMSI, c.tmsi)
	c.mayAttach = c.mayAttach || m.Procedure == s1ap.InitialUEMessage
	if m.NAS != nil {
		t.readNAS(c, m.NAS, !m.FromMME())
	}
	switch m.Kind {
	case s1ap.Initiating:
		t.initiated(c, m)
	case s1ap.Successful:
		t.succeeded(c, m)
	case s1ap.Unsuccessful:
		t.Counters.Rejected++
		c.withdraw(m.Procedure)
		if m.Procedure == s1ap.HandoverAllocation || m.Procedure == s1ap.PathSwitch && !c.isServing() {
			t.close(c)
		}
	}
}

func (t *Table) initiated(c *connection, m S1AP) {
	switch m.Procedure {
	case s1ap.HandoverPreparation:
		// With a change of S-GW, the container is all that the two sides of a handover have in common.
		t.handovers.Put(maphash.Bytes(t.seed, m.Container), c)
		c.isSource = true
	case s1ap.HandoverAllocation:
		digest := maphash.Bytes(t.seed, m.Container)
		c.source, _ = t.handovers.Get(digest)
		t.handovers.Delete(digest)
	case s1ap.PathSwitch:
		for _, address := range m.MMEAddresses {
			c.source = cmp.Or(c.source, t.serving.get(mmeKey{address, m.MME}))
		}
		if c.source != nil {
			c.source.isSource = true
		}
	case s1ap.HandoverNotification:
		t.arrive(c)
	case s1ap.ERABRelease:
		for _, id := range m.Dropped {
			c.keep(offer{procedure: m.Procedure, id: id, ambr: m.AMBR})
		}
		return
	case s1ap.ERABReleaseIndication:
		t.drop(c.ue, m.Dropped)
		return
	}
	t.propose(c, m.Message)
}

func (t *Table) succeeded(c *connection, m S1AP) {
	switch m.Procedure {
	case s1ap.InitialContextSetup, s1ap.ERABSetup:
		if granted := c.answer(m.Message); len(granted) > 0 {
			t.grant(c, granted, m.Procedure)
		} else if len(m.ERABs) > 0 {
			t.Counters.Unmatched++
		}
		if m.Procedure == s1ap.InitialContextSetup {
			t.drop(c.ue, m.Dropped)
		}
	case s1ap.ERABModify, s1ap.ERABModification:
		t.modify(c, c.answer(m.Message))
		t.drop(c.ue, m.Dropped)
	case s1ap.ERABRelease:
		t.releaseERABs(c, m.Message)
	case s1ap.ContextModification:
		for _, o := range c.withdraw(m.Procedure) {
			t.setUEAMBR(c, o.ambr)
		}
	case s1ap.HandoverAllocation:
		t.admit(c, m.Message)
	case s1ap.HandoverPreparation:
		t.forwardAll(c.ue, m.ERABs)
	case s1ap.PathSwitch:
		t.switchPath(c, m.Message)
	}
}
