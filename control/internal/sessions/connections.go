package sessions

import (
	"cmp"
	"iter"
	"maps"
	"net/netip"
	"time"

	"github.com/firelane-lte/firelane/control/internal/aging"
	"github.com/firelane-lte/firelane/control/internal/hashindex"
	"github.com/firelane-lte/firelane/control/internal/proto/eps"
)

const (
	// maxConnections is how many connections a UE keeps. Past it, the release of the oldest was missed.
	maxConnections = 4
	// A connection that belongs to no UE is kept for one to two lifetimes.
	unboundLifetime = time.Minute
	maxUnbound      = 1 << 16
)

// Path is the two ends of an association.
type Path = [2]netip.AddrPort

// Association is the link between a radio node and a core node: an eNodeB and an MME. It is kept while it has a connection.
type Association struct {
	Path Path
	Core netip.Addr
	// Cell is the last that was named on it.
	Cell eps.Cell

	connections map[*Connection]struct{}
	// evicted counts its other connections, whose UEs are not cached.
	evicted int
}

// ConnectionIDs name a connection at its two ends.
type ConnectionIDs struct {
	Core, RAN       uint32
	HasCore, HasRAN bool
}

// Procedures is what a state machine remembers of a connection. It is dropped when the UE is evicted or restored.
type Procedures interface {
	// Pending reports whether there is anything that must not be dropped.
	Pending() bool
}

// Connection is a UE-associated logical connection on an association.
type Connection struct {
	Association *Association
	// UE is nil until the connection is bound to one.
	UE         *UEContext
	Procedures Procedures

	// These are what has been said on the connection. They count for the UE once it is accepted; see [UEs.Accept].
	IMSI string
	// NewTMSI is one that the core has given out, which replaces the one that the UE came with.
	TMSI, NewTMSI eps.TMSI
	Cell          eps.Cell
	AMBR          *eps.Rates
	// Challenged says that the core has begun to secure the connection, so that Ciphered is known.
	Challenged, Ciphered bool
	// Provisional marks the target of a handover that brought an unknown UE, and has not happened yet.
	Provisional bool

	ids ConnectionIDs
}

// Serving reports whether the connection is the one whose release makes its UE idle.
func (c *Connection) Serving() bool { return c.UE != nil && c.UE.serving == c }

// Inherit copies to a serving connection what is stored only with its UE, before the two may part.
func (c *Connection) Inherit() {
	if !c.Serving() {
		return
	}
	c.IMSI, c.Cell = cmp.Or(c.UE.IMSI, c.IMSI), cmp.Or(c.UE.Cell, c.Cell)
	c.Challenged = true // so that its ciphering stands
	if c.AMBR = nil; c.UE.AMBR != (eps.Rates{}) {
		c.AMBR = new(c.UE.AMBR)
	}
}

// associationKey is either end's ID of a connection on an association, and coreKey the core node's ID on any.
type (
	associationKey struct {
		association *Association
		id          uint32
	}
	coreKey struct {
		core netip.Addr
		id   uint32
	}
)

func (c *Connection) coreKey() coreKey { return coreKey{c.Association.Core, c.ids.Core} }

// Connections keeps the connections between radio and core, and knows which of them serves each UE.
type Connections struct {
	changes *Changes
	tunnels *Tunnels
	flows   *Flows

	associations      map[Path]*Association
	byRANID, byCoreID index[associationKey, *Connection]
	serving           index[coreKey, *Connection]
	unbound           aging.Map[*Connection, *Connection]
}

func newConnections(c *cache, changes *Changes, tunnels *Tunnels, flows *Flows) *Connections {
	hash := newHash[coreKey]()
	s := &Connections{
		changes: changes, tunnels: tunnels, flows: flows, associations: map[Path]*Association{},
		byRANID: newIndex[associationKey, *Connection](c, newHash[associationKey]()),
		// With one hash, these two take one entry for an evicted UE.
		serving:  newIndex[coreKey, *Connection](c, hash),
		byCoreID: newIndex[associationKey, *Connection](c, func(key associationKey) hashindex.Key { return hash(coreKey{key.association.Core, key.id}) }),
	}
	s.unbound = aging.Map[*Connection, *Connection]{Lifetime: unboundLifetime, Limit: maxUnbound, Dropped: s.Close}
	return s
}

// Association returns the one on a path, or nil if that has no connection.
func (s *Connections) Association(path Path) *Association { return s.associations[path] }

// Associations yields all that have a connection. They may be closed meanwhile.
func (s *Connections) Associations() iter.Seq[*Association] { return maps.Values(s.associations) }

// associate finds or makes an association, which must then be given a connection.
func (s *Connections) associate(path Path, core netip.Addr) *Association {
	a := s.associations[path]
	if a == nil {
		a = &Association{Path: path, Core: core, connections: map[*Connection]struct{}{}}
		s.associations[path] = a
	}
	return a
}

// Open starts a connection that has no IDs yet.
func (s *Connections) Open(path Path, core netip.Addr) *Connection {
	c := &Connection{}
	s.unbound.Put(c, c) // first, since making room may close the association's last connection
	c.Association = s.associate(path, core)
	c.Association.connections[c] = struct{}{}
	return c
}

// SetIDs gives a connection the IDs that it lacks. A radio node that uses an ID again has released its last holder.
func (s *Connections) SetIDs(c *Connection, ids ConnectionIDs) {
	if ids.HasRAN && !c.ids.HasRAN {
		if old := s.byRANID.get(associationKey{c.Association, ids.RAN}); old != nil {
			s.Close(old)
		}
		c.ids.RAN, c.ids.HasRAN = ids.RAN, true
		s.byRANID.put(associationKey{c.Association, ids.RAN}, c)
	}
	if ids.HasCore && !c.ids.HasCore {
		c.ids.Core, c.ids.HasCore = ids.Core, true
		s.byCoreID.put(associationKey{c.Association, ids.Core}, c)
	}
}

// Find returns the connection with the radio node's ID, or else with the core node's. Where both are given, both must fit.
func (s *Connections) Find(path Path, ids ConnectionIDs) *Connection {
	switch a := s.associations[path]; {
	case a == nil:
	case ids.HasRAN:
		if c := s.byRANID.get(associationKey{a, ids.RAN}); c != nil && (!ids.HasCore || !c.ids.HasCore || c.ids.Core == ids.Core) {
			return c
		}
	case ids.HasCore:
		return s.byCoreID.get(associationKey{a, ids.Core})
	}
	return nil
}

// FindServing returns the serving connection that a core node knows by an ID, on any association, or nil.
func (s *Connections) FindServing(core netip.Addr, id uint32) *Connection {
	return s.serving.get(coreKey{core, id})
}

// Bind makes a connection one of a UE's.
func (s *Connections) Bind(c *Connection, ue *UEContext) {
	if c.UE == ue {
		return
	}
	s.unbind(c)
	s.unbound.Delete(c)
	for len(ue.connections) >= maxConnections {
		oldest := ue.connections[0]
		if oldest.Serving() {
			oldest = ue.connections[1]
		}
		s.Close(oldest)
	}
	c.UE, ue.connections = ue, append(ue.connections, c)
}

func (s *Connections) serve(c *Connection, ue *UEContext) {
	s.Bind(c, ue)
	if old := ue.serving; old != nil {
		if old != c {
			old.Inherit()
		}
		s.serving.forget(old.coreKey(), old)
	}
	if ue.serving = c; c.ids.HasCore {
		s.serving.put(c.coreKey(), c)
	}
	s.changes.Mark(ue)
}

func (s *Connections) unbind(c *Connection) {
	if c.UE == nil {
		return
	}
	if c.Serving() {
		s.serving.forget(c.coreKey(), c)
		c.UE.serving = nil
	}
	s.changes.Mark(c.UE)
	c.UE.connections, c.UE = without(c.UE.connections, c), nil
}

// unbindAll lets the connections of a UE that has no flows last until they are released.
func (s *Connections) unbindAll(ue *UEContext) {
	if ue.serving != nil {
		ue.serving.Inherit()
	}
	for len(ue.connections) > 0 {
		c := ue.connections[0]
		s.unbind(c)
		s.unbound.Put(c, c)
	}
}

// SetUEAMBR takes a UE-AMBR that was given on a connection. It does nothing with nil.
func (s *Connections) SetUEAMBR(c *Connection, ambr *eps.Rates) {
	if ambr == nil {
		return
	}
	if c.AMBR = ambr; c.Serving() {
		c.UE.AMBR = *ambr
		s.changes.Mark(c.UE)
	}
}

// Close ends a connection, which makes the UE idle if it was serving. The end of either side of a handover
// is the end of its forwarding.
func (s *Connections) Close(c *Connection) {
	a := c.Association
	if _, open := a.connections[c]; !open {
		return
	}
	if ue := c.UE; ue != nil {
		if c.Provisional && c.Serving() {
			s.flows.RemoveWhere(ue, func(f *FlowContext) bool { return !f.InCore() })
		}
		for _, f := range ue.Flows {
			if s.tunnels.EndForwarding(f); c.Serving() && f.OnRadio() && !f.MovedByCore {
				s.tunnels.SetIdle(f)
			}
		}
	}
	s.unbind(c)
	s.unbound.Delete(c)
	c.Procedures = nil
	s.byRANID.forget(associationKey{a, c.ids.RAN}, c)
	s.byCoreID.forget(associationKey{a, c.ids.Core}, c)
	if delete(a.connections, c); len(a.connections)+a.evicted == 0 {
		delete(s.associations, a.Path)
	}
}

// visitKeys takes a serving connection.
func (s *Connections) visitKeys(pass *indexPass, c *Connection) {
	if c.ids.HasRAN {
		s.byRANID.visit(pass, associationKey{c.Association, c.ids.RAN}, c)
	}
	if c.ids.HasCore {
		s.byCoreID.visit(pass, associationKey{c.Association, c.ids.Core}, c)
		s.serving.visit(pass, c.coreKey(), c)
	}
}
