package table

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// UE is one device's bearers. Callers only read it.
type UE struct {
	// ID is not 0, and stays the same for as long as the UE has a bearer.
	ID   uint64
	IMSI string
	// Cell is the last that served the UE.
	Cell eps.Cell
	// AMBR is the UE-AMBR.
	AMBR    eps.Rates
	Bearers []*Bearer
	// Transit is the far end of the UE's other GTP-U leg, where that is known.
	Transit netip.Addr

	tmsi     eps.TMSI
	ciphered bool
	// connections has the two sides of a handover. At most one is serving.
	connections []*connection
	serving     *connection

	slot             int
	changed, yielded bool
}

// Row returns one of the UE's bearers as the rest of Firelane knows it.
func (ue *UE) Row(b *Bearer) qos.Bearer {
	row := qos.Bearer{IMSI: ue.IMSI, APN: b.APN, EBI: b.EBI, QCI: b.QCI, ARP: b.ARP}
	for direction, tunnel := range [...]qos.Tunnel{qos.Uplink: b.Uplink, qos.Downlink: b.Downlink} {
		*row.Leg(qos.Direction(direction)) = qos.Leg{
			Tunnel: tunnel, GBR: b.GBR[direction], MBR: b.MBR[direction], APNAMBR: b.AMBR[direction], UEAMBR: ue.AMBR[direction],
		}
	}
	return row
}

// bearer returns the newest bearer with an EBI, or nil. While the S-GW is being changed there are two.
func (ue *UE) bearer(ebi uint8) *Bearer {
	return ue.find(func(b *Bearer) bool { return b.EBI == ebi })
}

func (ue *UE) find(match func(*Bearer) bool) *Bearer {
	if ue != nil {
		for _, b := range slices.Backward(ue.Bearers) {
			if match(b) {
				return b
			}
		}
	}
	return nil
}

// mayBe reports whether nothing says that the UE is somebody else.
func (ue *UE) mayBe(imsi string) bool {
	return ue == nil || ue.IMSI == "" || imsi == "" || ue.IMSI == imsi
}

func (t *Table) newUE() *UE {
	t.lastID++
	ue := &UE{ID: t.lastID}
	t.list(ue)
	t.byID.held[ue.ID] = ue
	t.touch(ue)
	return ue
}

func (t *Table) list(ue *UE) { ue.slot, t.ues = len(t.ues), append(t.ues, ue) }

func (t *Table) unlist(ue *UE) {
	last := len(t.ues) - 1
	t.ues[last].slot, t.ues[ue.slot] = ue.slot, t.ues[last]
	t.ues[last], t.ues = nil, t.ues[:last]
}

func (t *Table) touch(ue *UE) {
	if !ue.changed {
		ue.changed, t.changed = true, append(t.changed, ue)
	}
}

// discard drops a UE that has no bearers. Its connections last until they are released.
func (t *Table) discard(ue *UE) {
	if ue.serving != nil {
		ue.serving.inherit()
	}
	for len(ue.connections) > 0 {
		c := ue.connections[0]
		t.unbind(c)
		t.unbound.Put(c, c)
	}
	t.byIMSI.forget(ue.IMSI, ue)
	t.byTMSI.forget(ue.tmsi, ue)
	t.byID.forget(ue.ID, ue)
	t.unlist(ue)
}

// merge joins two records that have turned out to be one UE. Either may be nil.
func (t *Table) merge(ue, other *UE) *UE {
	if ue == nil || other == nil || ue == other {
		return cmp.Or(ue, other)
	}
	if ue.IMSI == "" && other.IMSI != "" {
		ue, other = other, ue
	}
	// The bearers that were known for longer go first.
	bearers := slices.Concat(ue.Bearers, other.Bearers)
	slices.SortStableFunc(bearers, func(a, b *Bearer) int { return cmp.Compare(a.seen, b.seen) })
	for _, b := range other.Bearers {
		held := b.control
		t.setControl(b, control{})
		b.ue = ue
		t.setControl(b, held)
	}
	ue.Bearers, other.Bearers = bearers, nil
	for _, c := range other.connections {
		c.ue = ue
	}
	ue.connections, other.connections = append(ue.connections, other.connections...), nil
	if other.serving != nil {
		ue.ciphered = other.ciphered
		t.serve(other.serving, ue)
	}
	ue.Cell, ue.AMBR, ue.Transit = cmp.Or(other.Cell, ue.Cell), cmp.Or(other.AMBR, ue.AMBR), cmp.Or(ue.Transit, other.Transit)
	t.setTMSI(ue, other.tmsi)
	other.serving, other.yielded = nil, true
	t.touch(other)
	t.touch(ue)
	return ue
}

// identify returns the one record of a UE and of an IMSI. Where there is none, it makes one.
func (t *Table) identify(ue *UE, imsi string) *UE {
	if ue != nil && ue.IMSI != "" {
		return ue
	}
	if ue = t.merge(ue, t.byIMSI.get(imsi)); ue == nil {
		ue = t.newUE()
	}
	if imsi != "" {
		ue.IMSI = imsi
		t.byIMSI.put(imsi, ue)
		t.touch(ue)
	}
	return ue
}

func (t *Table) setTMSI(ue *UE, tmsi eps.TMSI) {
	if tmsi == 0 {
		return
	}
	old := t.byTMSI.get(tmsi)
	if old == ue {
		return
	} else if old != nil {
		old.tmsi = 0
		t.touch(old)
	}
	t.byTMSI.forget(ue.tmsi, ue)
	ue.tmsi = tmsi
	t.byTMSI.put(tmsi, ue)
	t.departed.Delete(tmsi)
	t.touch(ue)
}

func (t *Table) setCell(ue *UE, cell eps.Cell) {
	if cell.Known() && cell != ue.Cell {
		ue.Cell = cell
		t.touch(ue)
	}
}
