package table

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
	"github.com/firelane-lte/firelane/control/internal/proto/sctp"
)

// maxConnections is how many S1 connections a UE keeps. Past it, the release of the oldest was missed.
const maxConnections = 4

// link is an association between an eNodeB and an MME. It is kept while it has a connection.
type link struct {
	path        sctp.Path
	mme         netip.Addr
	cell        eps.Cell
	connections map[*connection]struct{}
	// shelved counts its other connections, which are on the shelf.
	shelved int
}

// linkKey is the eNodeB's or the MME's ID of a connection.
type linkKey struct {
	link *link
	id   uint32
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
	// isSource says that another connection may point to this one.
	isSource bool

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
	c.link = t.linkOn(path, mme)
	c.link.connections[c] = struct{}{}
	return c
}

// linkOn finds or makes a link, which must then be given a connection.
func (t *Table) linkOn(path sctp.Path, mme netip.Addr) *link {
	l := t.links[path]
	if l == nil {
		l = &link{path: path, mme: mme, connections: map[*connection]struct{}{}}
		t.links[path] = l
	}
	return l
}

// name gives a connection the IDs that it lacks. An eNodeB that uses an ID again has released its last holder.
func (t *Table) name(c *connection, ids s1ap.IDs) {
	if ids.HasENodeB && !c.ids.HasENodeB {
		if old := t.byENodeBID.get(linkKey{c.link, ids.ENodeB}); old != nil {
			t.close(old)
		}
		c.ids.ENodeB, c.ids.HasENodeB = ids.ENodeB, true
		t.byENodeBID.put(linkKey{c.link, ids.ENodeB}, c)
	}
	if ids.HasMME && !c.ids.HasMME {
		c.ids.MME, c.ids.HasMME = ids.MME, true
		t.byMMEID.put(linkKey{c.link, ids.MME}, c)
	}
}

// find returns the connection with the eNodeB's ID, or else with the MME's. Where both are given, both must fit.
func (t *Table) find(l *link, ids s1ap.IDs) *connection {
	switch {
	case l == nil:
	case ids.HasENodeB:
		if c := t.byENodeBID.get(linkKey{l, ids.ENodeB}); c != nil && (!ids.HasMME || !c.ids.HasMME || c.ids.MME == ids.MME) {
			return c
		}
	case ids.HasMME:
		return t.byMMEID.get(linkKey{l, ids.MME})
	}
	return nil
}

func (c *connection) key() mmeKey { return mmeKey{c.link.mme, c.ids.MME} }

func (c *connection) isServing() bool { return c.ue != nil && c.ue.serving == c }

// inherit copies to a serving connection what is stored only with its UE, before the two may part.
func (c *connection) inherit() {
	if !c.isServing() {
		return
	}
	c.imsi, c.cell = cmp.Or(c.ue.IMSI, c.imsi), cmp.Or(c.ue.Cell, c.cell)
	c.challenged = true // so that its ciphering stands
	if c.ambr = nil; c.ue.AMBR != (eps.Rates{}) {
		c.ambr = new(c.ue.AMBR)
	}
}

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
		if old != c {
			old.inherit()
		}
		t.serving.forget(old.key(), old)
	}
	if ue.serving = c; c.ids.HasMME {
		t.serving.put(c.key(), c)
	}
	t.touch(ue)
}

func (t *Table) unbind(c *connection) {
	if c.ue == nil {
		return
	}
	if c.isServing() {
		t.serving.forget(c.key(), c)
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
	t.byENodeBID.forget(linkKey{c.link, c.ids.ENodeB}, c)
	t.byMMEID.forget(linkKey{c.link, c.ids.MME}, c)
	if delete(c.link.connections, c); len(c.link.connections)+c.link.shelved == 0 {
		delete(t.links, c.link.path)
	}
}

// LinkClosed takes the news that an association has ended, and with it every connection on it.
func (t *Table) LinkClosed(path sctp.Path) {
	if l := t.links[path]; l != nil {
		t.Counters.Restarts++
		for c := range l.connections {
			t.close(c)
		}
		for place := uint32(0); l.shelved > 0 && place < t.shelf.places; place++ {
			if t.shelf.at(place).link == l {
				t.revisit(place, func(ue *UE) { t.close(ue.serving) })
			}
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
