package sessions

import (
	"iter"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// learned yields the slot and the record of each learned UE. It does not need the table's lock.
func (t *Table) learned() iter.Seq2[uint32, record] {
	return func(yield func(uint32, record) bool) {
		for slot := uint32(0); ; slot++ {
			held, exists := t.slots.read(slot)
			if !exists || held.id() != 0 && !yield(slot, held) {
				return
			}
		}
	}
}

// CheckContexts counts the learned UEs, and refuses one that a newer release stored. It does not need the table's lock.
func (t *Table) CheckContexts() (ues int, err error) {
	for _, held := range t.learned() {
		if err := checkVersion(held.context); err != nil {
			return 0, err
		}
		ues++
	}
	return ues, nil
}

// Restore makes a new editor know the learned UEs in its table, of which there are about so many. Those that it cannot use
// are given to refuse, and stay in the table. A UE is not reported as a change, but whatever it takes a tunnel from is.
//
// It seldom waits for the table's lock, so it can run while the flows are put in force.
func (e *Editor) Restore(ues int, refuse func(id uint64, err error)) {
	const keysOfAConnectedUE = 9
	e.cache.evicted.byKey.Reserve(keysOfAConnectedUE * ues)
	for slot, held := range e.table.learned() {
		if err := e.restore(slot, held); err != nil {
			refuse(held.id(), err)
		}
	}
}

func (e *Editor) restore(slot uint32, held record) error {
	d := &e.cache.peeked
	e.UEs.lastID = max(e.UEs.lastID, held.id())
	if err := d.decode(slot, held.id(), held.context); err != nil {
		return err
	} else if d.header.pgw != (e.options.Role == qos.RolePGW) {
		return ErrOtherRole
	}
	for _, f := range d.Flows {
		e.Clock.seq = max(e.Clock.seq, f.RadioSeq)
	}
	if d.header.connected {
		d.connect(e.Connections.associate(d.header.path, d.header.core))
		d.serving.Association.Cell = d.Cell
	}
	if !e.restoreEvicted(&d.UEContext) {
		d = new(decodedContext)
		_ = d.decode(slot, held.id(), held.context) // it has just been read
		e.restoreCached(&d.UEContext, &d.header)
		e.cache.trim(min(e.options.CacheSize, 1)) // empty indexes are the quickest to check
	}
	return nil
}

// restoreEvicted is the quick way, for a UE that shares no key with any other.
func (e *Editor) restoreEvicted(ue *UEContext) bool {
	if e.options.CacheSize == 0 || !ue.evictable() {
		return false
	}
	keys, vacant := e.cache.visitKeys(ue, checkVacant)
	if !vacant || e.cache.evicted.byKey.HasAny(keys) {
		return false
	}
	e.cache.evicted.add(ue, keys)
	e.Flows.count += len(ue.Flows)
	for _, f := range ue.Flows {
		e.Controls.countRestored(f)
	}
	return true
}

func (e *Editor) restoreCached(ue *UEContext, header *contextHeader) {
	flows := ue.Flows
	ue.Flows = flows[:0]
	ue.changed = true // which keeps it off the list of changes
	e.UEs.list(ue)
	e.UEs.byID.put(ue.ID, ue)
	if ue.IMSI != "" {
		e.UEs.byIMSI.put(ue.IMSI, ue)
	}
	e.UEs.SetTMSI(ue, ue.tmsi)
	for _, f := range flows {
		e.Flows.restore(f)
	}
	if header.connected {
		serving := e.Connections.Open(header.path, header.core)
		e.Connections.SetIDs(serving, header.ids)
		e.Connections.serve(serving, ue)
		serving.Ciphered, serving.TMSI = ue.ciphered, ue.tmsi
	}
	ue.changed = false
}
