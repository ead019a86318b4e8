package sessions

import (
	"cmp"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/aging"
	"github.com/firelane-lte/firelane/control/internal/proto/eps"
)

// The TMSI of a UE that has detached is kept for one to two lifetimes.
const (
	detachedLifetime = 24 * time.Hour
	maxDetached      = 1 << 13
)

// UEs makes UEs, finds them by their identities, and merges those that turn out to be one.
type UEs struct {
	changes     *Changes
	controls    *Controls
	connections *Connections

	lastID uint64
	cached []*UEContext
	byID   index[uint64, *UEContext]
	byIMSI index[string, *UEContext]
	byTMSI index[eps.TMSI, *UEContext]
	// detached leads from a TMSI to the IMSI of a UE that has gone.
	detached aging.Map[eps.TMSI, string]
}

func newUEs(c *cache, changes *Changes, controls *Controls, connections *Connections) *UEs {
	return &UEs{
		changes: changes, controls: controls, connections: connections,
		byID:     newIndex[uint64, *UEContext](c, newHash[uint64]()),
		byIMSI:   newIndex[string, *UEContext](c, newHash[string]()),
		byTMSI:   newIndex[eps.TMSI, *UEContext](c, newHash[eps.TMSI]()),
		detached: aging.Map[eps.TMSI, string]{Lifetime: detachedLifetime, Limit: maxDetached},
	}
}

// ByTMSI returns the UE with a TMSI, or nil.
func (s *UEs) ByTMSI(tmsi eps.TMSI) *UEContext { return s.byTMSI.get(tmsi) }

// Identify returns the one context of a UE, which may be nil, and of an IMSI, which may be empty.
// Where there is none, it makes one.
func (s *UEs) Identify(ue *UEContext, imsi string) *UEContext {
	if ue != nil && ue.IMSI != "" {
		return ue
	}
	if ue = s.Merge(ue, s.byIMSI.get(imsi)); ue == nil {
		s.lastID++
		ue = &UEContext{ID: s.lastID}
		s.list(ue)
		s.byID.held[ue.ID] = ue
		s.changes.Mark(ue)
	}
	if imsi != "" {
		ue.IMSI = imsi
		s.byIMSI.put(imsi, ue)
		s.changes.Mark(ue)
	}
	return ue
}

// Accept takes the news that the core has accepted a UE on a connection, which now serves it. What was said on
// the connection becomes the UE's. With a nil UE, that also decides who it is.
func (s *UEs) Accept(c *Connection, ue *UEContext) *UEContext {
	imsi := c.IMSI
	if ue == nil && imsi == "" && c.TMSI != 0 {
		ue = s.byTMSI.get(c.TMSI)
		imsi, _ = s.detached.Get(c.TMSI)
	}
	ue = s.Identify(ue, imsi)
	s.connections.serve(c, ue)
	if c.Challenged {
		ue.ciphered = c.Ciphered
	}
	c.Ciphered, c.TMSI, c.NewTMSI = ue.ciphered, cmp.Or(c.NewTMSI, c.TMSI), 0
	s.SetTMSI(ue, c.TMSI)
	s.SetCell(ue, c.Cell)
	s.connections.SetUEAMBR(c, c.AMBR)
	return ue
}

// Merge joins two contexts that have turned out to be one UE. Either may be nil.
func (s *UEs) Merge(ue, other *UEContext) *UEContext {
	if ue == nil || other == nil || ue == other {
		return cmp.Or(ue, other)
	}
	if ue.IMSI == "" && other.IMSI != "" {
		ue, other = other, ue
	}
	// The flows that were known for longer go first.
	flows := slices.Concat(ue.Flows, other.Flows)
	slices.SortStableFunc(flows, func(a, b *FlowContext) int { return cmp.Compare(a.seen, b.seen) })
	for _, f := range other.Flows {
		held := f.Control
		s.controls.Set(f, Control{})
		f.UE = ue
		s.controls.Set(f, held)
	}
	ue.Flows, other.Flows = flows, nil
	for _, c := range other.connections {
		c.UE = ue
	}
	ue.connections, other.connections = append(ue.connections, other.connections...), nil
	if other.serving != nil {
		ue.ciphered = other.ciphered
		s.connections.serve(other.serving, ue)
	}
	ue.Cell, ue.AMBR, ue.Transit = cmp.Or(other.Cell, ue.Cell), cmp.Or(other.AMBR, ue.AMBR), cmp.Or(ue.Transit, other.Transit)
	s.SetTMSI(ue, other.tmsi)
	other.serving, other.yielded = nil, true
	s.changes.Mark(other)
	s.changes.Mark(ue)
	return ue
}

// SetTMSI gives a UE a TMSI, unless that is 0, and takes it from its last holder.
func (s *UEs) SetTMSI(ue *UEContext, tmsi eps.TMSI) {
	if tmsi == 0 {
		return
	}
	old := s.byTMSI.get(tmsi)
	if old == ue {
		return
	} else if old != nil {
		old.tmsi = 0
		s.changes.Mark(old)
	}
	s.byTMSI.forget(ue.tmsi, ue)
	ue.tmsi = tmsi
	s.byTMSI.put(tmsi, ue)
	s.detached.Delete(tmsi)
	s.changes.Mark(ue)
}

// RememberTMSI keeps the IMSI of a UE that is about to detach, for when it comes back by its TMSI.
func (s *UEs) RememberTMSI(ue *UEContext) {
	if ue.IMSI != "" && ue.tmsi != 0 {
		s.detached.Put(ue.tmsi, ue.IMSI)
	}
}

// SetCell gives a UE a cell, unless that is unknown.
func (s *UEs) SetCell(ue *UEContext, cell eps.Cell) {
	if cell.Known() && cell != ue.Cell {
		ue.Cell = cell
		s.changes.Mark(ue)
	}
}

// discard drops a UE that has no flows.
func (s *UEs) discard(ue *UEContext) {
	s.connections.unbindAll(ue)
	s.byIMSI.forget(ue.IMSI, ue)
	s.byTMSI.forget(ue.tmsi, ue)
	s.byID.forget(ue.ID, ue)
	s.unlist(ue)
}

func (s *UEs) list(ue *UEContext) { ue.position, s.cached = len(s.cached), append(s.cached, ue) }

func (s *UEs) unlist(ue *UEContext) {
	last := len(s.cached) - 1
	s.cached[last].position, s.cached[ue.position] = ue.position, s.cached[last]
	s.cached[last], s.cached = nil, s.cached[:last]
}

// next moves a cursor round the cached UEs, of which there is at least one.
func (s *UEs) next(cursor *int) *UEContext {
	*cursor = (*cursor + 1) % len(s.cached)
	return s.cached[*cursor]
}

func (s *UEs) visitKeys(pass *indexPass, ue *UEContext) {
	s.byID.visit(pass, ue.ID, ue)
	if ue.IMSI != "" {
		s.byIMSI.visit(pass, ue.IMSI, ue)
	}
	if ue.tmsi != 0 {
		s.byTMSI.visit(pass, ue.tmsi, ue)
	}
}
