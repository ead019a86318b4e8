// Package s1 follows S1AP and the NAS that it carries, and turns their granted requests into changes of sessions.
// It has no clock, network or lock of its own.
package s1

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/aging"
	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	maxNodes         = 1 << 13
	maxHandovers     = 1 << 13
	handoverLifetime = 30 * time.Second
)

// Message is an S1AP message and the association that it came on.
type Message struct {
	*s1ap.Message
	Path sessions.Path
	// MMEAddresses are those of the MME's end. There is at least one.
	MMEAddresses []netip.Addr
}

// Counters are a machine's totals.
type Counters struct {
	// Unmatched counts the responses to requests that were not seen, and Rejected the requests that were refused.
	Unmatched, Rejected uint64
	// Restarts counts the resets of associations that had connections.
	Restarts uint64
}

// setup is who asked for an S1 Setup, and of whom.
type setup struct {
	s1ap.ENodeB
	mme netip.Addr
}

// Machine is the state machine of S1AP. It handles the procedures that concern a whole eNodeB,
// and passes those of one UE to that UE's connection.
type Machine struct {
	edit     *sessions.Editor
	counters Counters
	// setups is never told the time, so only its limit drops entries.
	setups aging.Map[sessions.Path, setup]
	// handovers finds a handover's source by a hash of its container.
	handovers aging.Map[uint64, *sessions.Connection]
	seed      maphash.Seed
}

// New returns a machine that changes UEs through an editor. The caller flushes that after each message.
func New(editor *sessions.Editor) *Machine {
	return &Machine{
		edit: editor, seed: maphash.MakeSeed(),
		setups:    aging.Map[sessions.Path, setup]{Limit: maxNodes},
		handovers: aging.Map[uint64, *sessions.Connection]{Lifetime: handoverLifetime, Limit: maxHandovers},
	}
}

// Advance forgets what has waited too long by the editor's clock.
func (m *Machine) Advance() { m.handovers.Advance(m.edit.Clock.Now()) }

// Counters returns the totals so far.
func (m *Machine) Counters() Counters { return m.counters }

// Waiting counts the entries that expire by themselves in a minute or two.
func (m *Machine) Waiting() int { return m.handovers.Len() }

// Handle takes a message. A request counts once it is granted, E-RAB by E-RAB; a context's release cannot be refused.
func (m *Machine) Handle(message Message) {
	if m.edit.Role() == qos.RolePGW || !message.Procedure.Decoded() {
		return
	}
	m.edit.Clock.NextMessage()
	switch message.Procedure {
	case s1ap.S1Setup:
		if message.Kind == s1ap.Initiating {
			m.setups.Put(message.Path, setup{message.ENodeB, message.MMEAddresses[0]})
		} else if message.Kind == s1ap.Successful && !message.Retained {
			m.setUp(message)
		}
	case s1ap.Reset:
		m.reset(message)
	case s1ap.ContextRelease:
		if c := m.find(message.Path, message.IDs); c != nil {
			m.stateOf(c).detach(message.Detach)
			m.edit.Connections.Close(c)
		}
	default:
		if c := m.connectionOf(message); c != nil {
			m.stateOf(c).handle(message)
		}
	}
}

// FromWrongEnd reports whether a message's sender has been playing the other part on its association.
func (m *Machine) FromWrongEnd(message Message) bool {
	if message.Procedure == s1ap.S1Setup && message.Kind == s1ap.Successful {
		asked, known := m.setups.Get(message.Path)
		return known && !slices.Contains(message.MMEAddresses, asked.mme)
	}
	a := m.edit.Connections.Association(message.Path)
	return a != nil && message.Procedure.Decoded() && message.Procedure != s1ap.Reset && !slices.Contains(message.MMEAddresses, a.Core)
}

// AssociationClosed takes the news that an association has ended, and with it every connection on it.
func (m *Machine) AssociationClosed(path sessions.Path) {
	if a := m.edit.Connections.Association(path); a != nil {
		m.counters.Restarts++
		m.edit.CloseAssociation(a)
	}
}

// setUp resets what an eNodeB had with an MME, also on an earlier association that ended unseen.
func (m *Machine) setUp(message Message) {
	m.AssociationClosed(message.Path)
	node, known := m.setups.Get(message.Path)
	if !known || node.Bits == 0 {
		return
	}
	for earlier := range m.edit.Connections.Associations() {
		if !slices.Contains(message.MMEAddresses, earlier.Core) {
			continue
		}
		if other, known := m.setups.Get(earlier.Path); other.ENodeB == node.ENodeB || !known && node.Serves(earlier.Cell) {
			m.AssociationClosed(earlier.Path)
		}
	}
}

func (m *Machine) reset(message Message) {
	if message.Kind != s1ap.Initiating {
		return
	}
	if message.ResetAll {
		m.AssociationClosed(message.Path)
	}
	for _, ids := range message.ResetSome {
		if c := m.find(message.Path, ids); c != nil {
			m.edit.Connections.Close(c)
		}
	}
}

func connectionIDs(ids s1ap.IDs) sessions.ConnectionIDs {
	return sessions.ConnectionIDs{Core: ids.MME, HasCore: ids.HasMME, RAN: ids.ENodeB, HasRAN: ids.HasENodeB}
}

func (m *Machine) find(path sessions.Path, ids s1ap.IDs) *sessions.Connection {
	return m.edit.Connections.Find(path, connectionIDs(ids))
}

// connectionOf finds or opens a message's connection. It may have begun before the machine did.
func (m *Machine) connectionOf(message Message) *sessions.Connection {
	ids, path := message.IDs, message.Path
	var c *sessions.Connection
	switch initiating := message.Kind == s1ap.Initiating; {
	case message.Procedure == s1ap.HandoverAllocation && initiating:
		if !ids.HasMME {
			return nil
		}
	case message.Procedure == s1ap.HandoverAllocation:
		if c = m.find(path, s1ap.IDs{MME: ids.MME, HasMME: ids.HasMME}); c == nil {
			return nil
		}
	case !ids.HasENodeB:
		return nil
	case message.Procedure == s1ap.InitialUEMessage:
	case message.Procedure == s1ap.PathSwitch && initiating:
		// The MME's ID is the source's. Some eNodeBs switch a path that is already theirs.
		if c = m.find(path, ids); c != nil && !c.Serving() {
			c = nil
		}
		ids.HasMME = false
	case message.FromMME() && message.Procedure != s1ap.PathSwitch:
		c = m.find(path, ids)
	default:
		// The eNodeB's own ID is enough, and simulators get the other one wrong.
		c = m.find(path, s1ap.IDs{ENodeB: ids.ENodeB, HasENodeB: true})
	}
	if c == nil {
		c = m.edit.Connections.Open(path, message.MMEAddresses[0])
	}
	m.edit.Connections.SetIDs(c, connectionIDs(ids))
	return c
}

// stateOf returns a connection with its procedures, of which one that was just opened or loaded has none.
func (m *Machine) stateOf(c *sessions.Connection) *connection {
	state, _ := c.Procedures.(*connection)
	if state == nil {
		state = &connection{Connection: c, machine: m, edit: m.edit}
		c.Procedures = state
	}
	return state
}

// findSource links the two sides of a handover, at the first message of each.
func (m *Machine) findSource(c *connection, message Message) {
	switch message.Procedure {
	case s1ap.HandoverPreparation:
		// With a change of S-GW, the container is all that the two sides have in common.
		m.handovers.Put(maphash.Bytes(m.seed, message.Container), c.Connection)
		c.isSource = true
	case s1ap.HandoverAllocation:
		digest := maphash.Bytes(m.seed, message.Container)
		c.source, _ = m.handovers.Get(digest)
		m.handovers.Delete(digest)
	case s1ap.PathSwitch:
		for _, address := range message.MMEAddresses {
			c.source = cmp.Or(c.source, m.edit.Connections.FindServing(address, message.MME))
		}
		if c.source != nil {
			m.stateOf(c.source).isSource = true
		}
	}
}
