package sessions

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Update must put a changed UE in the table, and may first fill in its flows' outcomes. A flow that before has too
// comes with its outcome. The table has changed even if there is an error.
type Update func(before Entry, after *UE) error

// Writer merges learned UEs and loaded rows into a table, so that each tunnel has one holder and the freshest one wins.
// Callers hold the table's lock.
type Writer struct {
	table  *Table
	update Update
	// replaying says that no editor exists yet, and that update only puts.
	replaying bool
	spare     UE
}

// NewWriter returns a writer that passes each changed UE to update. With none, it puts them in the table as they are.
func NewWriter(table *Table, update Update) *Writer {
	if update == nil {
		update = func(before Entry, after *UE) error {
			table.Put(before, after)
			return nil
		}
	}
	return &Writer{table: table, update: update}
}

// Normalised returns a copy of a learned UE in the form that the table relies on: plain addresses, no tunnel twice,
// and no flow without an uplink.
func (u *UE) Normalised() *UE {
	plain := func(tunnel qos.Tunnel) qos.Tunnel {
		tunnel.Address = tunnel.Address.Unmap().WithZone("")
		return tunnel
	}
	normal := *u
	normal.Flows = make([]Flow, 0, len(u.Flows))
	for index := range u.Flows {
		given := &u.Flows[index]
		f := Flow{Bearer: given.Bearer, QFI: given.QFI}
		f.IMSI, f.ARP.Level = "", ValidARPLevel(f.ARP.Level)
		if f.Uplink.Tunnel, f.Downlink.Tunnel = plain(f.Uplink.Tunnel), plain(f.Downlink.Tunnel); f.Downlink.Tunnel == f.Uplink.Tunnel {
			f.Downlink.Tunnel = qos.Tunnel{}
		}
		for _, tunnel := range given.Forwarding {
			if tunnel = plain(tunnel); tunnel.Valid() && !f.has(tunnel) {
				f.Forwarding = append(f.Forwarding, tunnel)
			}
		}
		if f.Effective = ProfileOf(&f.Bearer); f.Uplink.Valid() {
			normal.add(f)
		}
	}
	return &normal
}

// Fits reports whether the table has room for what a learned UE would add to it.
func (w *Writer) Fits(learned *UE) bool {
	room := w.table.Room()
	if len(learned.Flows) <= room {
		return true
	}
	for index := range learned.Flows {
		if _, held := w.table.ByFlow(learned.Flows[index].ID()); !held {
			room--
		}
	}
	if before, known := w.table.ByID(learned.ID); known {
		for index := range before.Flows {
			if f := &before.Flows[index]; !f.Loaded && learned.Flow(f.ID()) == nil {
				room++
			}
		}
	}
	return room >= 0
}

// PutLearned adds or replaces all that signalling has shown of a UE, which is normalised. Rows that were loaded
// for the same IMSI stay beside its flows.
func (w *Writer) PutLearned(learned *UE) error {
	before := w.slotForLearned(learned)
	for index := range learned.Flows {
		w.takeTunnels(&learned.Flows[index], before.Slot)
	}
	before = w.table.Get(before.Slot) // a freed guarantee may have gone to this UE

	after := *learned
	after.Flows = slices.DeleteFunc(slices.Clone(before.Flows), isLearned)
	for _, f := range learned.Flows {
		if old := before.Flow(f.ID()); old != nil {
			f.Outcome = old.Outcome
		}
		after.add(f)
	}
	return w.update(before, &after)
}

// slotForLearned returns where a learned UE belongs: where it was, or with the rows loaded for its IMSI.
func (w *Writer) slotForLearned(learned *UE) Entry {
	if before, known := w.table.ByID(learned.ID); known {
		if before.IMSI == learned.IMSI || before.Find(func(f *Flow) bool { return f.Loaded }) == nil {
			return before
		}
		w.RemoveLearned(learned.ID) // the loaded rows stay with their own IMSI
	}
	if same := w.table.ByIMSI(learned.IMSI); len(same) > 0 && same[0].ID == 0 {
		return same[0]
	}
	return w.table.allocate()
}

// RemoveLearned removes all that signalling has shown of a UE, if there is anything.
func (w *Writer) RemoveLearned(id uint64) {
	if before, known := w.table.ByID(id); known && id != 0 {
		after := before.Clone()
		after.unlearn()
		_ = w.update(before, after) // nobody waits for it, and update reports its own trouble
	}
}

// RemoveIMSI removes every flow of an IMSI, learned or loaded.
func (w *Writer) RemoveIMSI(imsi string) (err error) {
	for _, found := range w.table.ByIMSI(imsi) {
		w.noteRemoved(found.UE)
		err = cmp.Or(err, w.update(w.table.Get(found.Slot), &UE{IMSI: imsi}))
	}
	return err
}

// takeTunnels makes every UE but the one in a slot give up a flow's tunnels.
func (w *Writer) takeTunnels(f *Flow, taker uint32) {
	for tunnel := range f.Tunnels {
		holder, held := w.table.ByTunnel(tunnel)
		if !held || holder.Slot == taker {
			continue
		}
		after := holder.Clone()
		after.release(tunnel)
		if lost := len(after.Flows) < len(holder.Flows); lost && !slices.ContainsFunc(after.Flows, isLearned) {
			w.noteRemoved(holder.UE)
			after.unlearn()
		}
		_ = w.update(holder, after) // whatever refuses this refuses the new holder too
	}
}

// noteRemoved comes before a removal that the editor did not ask for, so that it can still read the context.
func (w *Writer) noteRemoved(u *UE) {
	if u.ID != 0 && !w.replaying {
		w.table.slots.noteRemoved(u)
	}
}
