package table

import (
	"net/netip"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/signalling/eps"
	"github.com/firelane-lte/firelane/control/internal/signalling/s1ap"
	"github.com/firelane-lte/firelane/control/internal/signalling/sctp"
)

// maxConnections is how many S1 connections a UE keeps. Past it, the release of the oldest was missed.
const maxConnections = 4

// link is an association between an eNodeB and an MME. It is kept while it has a connection.
type link struct {
	path        sctp.Path
	mme         netip.Addr
	cell        eps.Cell
	connections map[*connection]struct{}
	byENodeBID  map[uint32]*connection
	byMMEID     map[uint32]*connection
}

// setup is who asked for an S1 Setup, and of whom.
type setup struct {
	s1ap.ENodeB
	mme netip.Addr
}

type mmeKey struct {
	mme netip.Addr
	id  uint32
}

// connection is a UE's S1 connection. Until the MME gives it a bearer, what the UE says of itself is only a claim.
type connection struct {
	link *link
	ids  s1ap.IDs
	ue   *UE

	imsi string
	tmsi eps.TMSI
	// newTMSI is one that the MME has given out, which replaces the one that the UE came with.
	newTMSI eps.TMSI
	cell    eps.Cell
	ambr    *eps.Rates
	offers  []offer
	// source is the connection that a handover comes from. provisional marks the target of one
	// that brought an unknown UE, and has not happened yet.
	source      *connection
	provisional bool

	// mayAttach says that the MME has no procedure under way, and so acts on an Attach Request. attachedBy is the one that it acts on.
	mayAttach  bool
	attachedBy identity

	attaching, askedIMSI, challenged, ciphered bool
	detaching, detachAccepted                  bool
}

// open starts a connection that has no IDs yet.
func (t *Table) open(path sctp.Path, mme netip.Addr) *connection {
	c := &connection{}
	t.unbound.Put(c, c) // first, since making room may close the link's last connection
	if c.link = t.links[path]; c.link == nil {
		c.link = &link{
			path: path, mme: mme, connections: map[*connection]struct{}{},
			byENodeBID: map[uint32]*connection{}, byMMEID: map[uint32]*connection{},
		}
		t.links[path] = c.link
	}
	c.link.connections[c] = struct{}{}
	return c
}

// name gives a connection the IDs that it lacks. An eNodeB that uses an ID again has released its last holder.
func (t *Table) name(c *connection, ids s1ap.IDs) {
	if ids.HasENodeB && !c.ids.HasENodeB {
		if old := c.link.byENodeBID[ids.ENodeB]; old != nil {
			t.close(old)
		}
		c.ids.ENodeB, c.ids.HasENodeB, c.link.byENodeBID[ids.ENodeB] = ids.ENodeB, true, c
	}
	if ids.HasMME && !c.ids.HasMME {
		c.ids.MME, c.ids.HasMME, c.link.byMMEID[ids.MME] = ids.MME, true, c
	}
}

// find returns the connection with the eNodeB's ID, or else with the MME's. Where both are given, both must fit.
func (l *link) find(ids s1ap.IDs) *connection {
	switch {
	case l == nil:
	case ids.HasENodeB:
		if c := l.byENodeBID[ids.ENodeB]; c != nil && (!ids.HasMME || !c.ids.HasMME || c.ids.MME == ids.MME) {
			return c
		}
	case ids.HasMME:
		return l.byMMEID[ids.MME]
	}
	return nil
}

func (c *connection) key() mmeKey { return mmeKey{c.link.mme, c.ids.MME} }

func (c *connection) isServing() bool { return c.ue != nil && c.ue.serving == c }

func (t *Table) bind(c *connection, ue *UE) {
	if c.ue == ue {
		return
	}
	t.unbind(c)
	t.unbound.Delete(c)
	for len(ue.connections) >= maxConnections {
		oldest := ue.connections[0]
		if oldest.isServing() {
			oldest = ue.connections[1]
		}
		t.close(oldest)
	}
	c.ue, ue.connections = ue, append(ue.connections, c)
}

// serve makes a connection the one whose release makes the UE idle.
func (t *Table) serve(c *connection, ue *UE) {
	t.bind(c, ue)
	if old := ue.serving; old != nil {
		forget(t.serving, old.key(), old)
	}
	if ue.serving = c; c.ids.HasMME {
		t.serving[c.key()] = c
	}
	t.touch(ue)
}

func (t *Table) unbind(c *connection) {
	if c.ue == nil {
		return
	}
	if c.isServing() {
		forget(t.serving, c.key(), c)
		c.ue.serving = nil
	}
	t.touch(c.ue)
	c.ue.connections = slices.DeleteFunc(c.ue.connections, func(held *connection) bool { return held == c })
	c.ue = nil
}

// close ends a connection. The end of either side of a handover is the end of its forwarding.
func (t *Table) close(c *connection) {
	if _, isOpen := c.link.connections[c]; !isOpen {
		return
	}
	if ue := c.ue; ue != nil {
		if c.provisional && c.isServing() {
			t.removeWhere(ue, func(b *Bearer) bool { return !b.inCore() })
		}
		for _, b := range ue.Bearers {
			if t.endForwarding(b); c.isServing() && b.radioStep != 0 && !b.movedByCore {
				t.idle(b)
			}
		}
	}
	t.unbind(c)
	t.unbound.Delete(c)
	c.source, c.offers = nil, nil
	forget(c.link.byENodeBID, c.ids.ENodeB, c)
	forget(c.link.byMMEID, c.ids.MME, c)
	if delete(c.link.connections, c); len(c.link.connections) == 0 {
		forget(t.links, c.link.path, c.link)
	}
}

// LinkClosed takes the news that an association has ended, and with it every connection on it.
func (t *Table) LinkClosed(path sctp.Path) {
	if l := t.links[path]; l != nil {
		t.Counters.Restarts++
		for c := range l.connections {
			t.close(c)
		}
	}
}

// setUp resets what an eNodeB had with an MME, also on an earlier association that ended unseen.
func (t *Table) setUp(path sctp.Path, mme []netip.Addr) {
	t.LinkClosed(path)
	node, known := t.setups.Get(path)
	if !known || node.Bits == 0 {
		return
	}
	for earlier, l := range t.links {
		if !slices.Contains(mme, l.mme) {
			continue
		}
		if other, known := t.setups.Get(earlier); other.ENodeB == node.ENodeB || !known && node.Serves(l.cell) {
			t.LinkClosed(earlier)
		}
	}
}
