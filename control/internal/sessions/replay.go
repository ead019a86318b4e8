package sessions

import (
	"fmt"
	"os"

	"github.com/firelane-lte/firelane/control/internal/store"
)

// The first byte of each record in the store. A change is stored as it was asked for, and is
// replayed by the code that first applied it; what admission decided is stored beside it.
const (
	kindSites       = 'S' // every site, in the caller's own form
	kindUE          = 'U' // one UE of a snapshot
	kindRows        = 'B' // all the rows of one load
	kindRemoval     = 'R' // an IMSI that an operator removed
	kindLearned     = 'L' // a UE as signalling showed it
	kindUnlearned   = 'F' // the ID of a UE that signalling removed
	kindReservation = 'A' // a flow's uplink tunnel and its reservation
)

// ReadStore fills an empty table from the store at path, which need not exist, and changes nothing.
// Each record of the sites is given to readSites.
func ReadStore(path string, table *Table, readSites func([]byte) error) error {
	return store.Read(path, newReplay(path, table, readSites).apply)
}

// replay applies the records of a store to a table.
type replay struct {
	table     *Table
	writer    *Writer
	readSites func([]byte) error
	// spare saves allocating each UE that passes through.
	spare UE
}

func newReplay(path string, table *Table, readSites func([]byte) error) *replay {
	if stored, err := os.Stat(path); err == nil { // growing the index as it fills would take a sixth of the replay
		const leastBytesOfAFlow, keysOfAFlow = 64, 4
		table.index.Reserve(keysOfAFlow * min(table.MaxFlows, int(stored.Size()/leastBytesOfAFlow)))
	}
	writer := NewWriter(table, nil)
	writer.replaying = true
	return &replay{table: table, writer: writer, readSites: readSites}
}

func (r *replay) apply(record []byte) error {
	d := &decoder{rest: string(record)}
	switch kind := d.byte(); kind {
	case kindSites:
		return r.readSites(record[1:])
	case kindUE:
		r.table.Put(r.table.allocate(), d.ue(&r.spare))
	case kindRows:
		return r.writer.putEncodedRows(d.rest)
	case kindRemoval:
		return r.writer.RemoveIMSI(d.rest)
	case kindLearned:
		if u := d.ue(&r.spare); d.err == nil && !r.table.putUnrelated(u) {
			return r.writer.PutLearned(u)
		}
	case kindUnlearned:
		r.writer.RemoveLearned(d.number())
	case kindReservation:
		id, reservation := FlowID{Uplink: d.tunnel()}, d.reservation()
		for slot := range r.table.index.Places(TunnelKey(id.Uplink)) {
			r.table.Amend(slot, &r.spare, func(u *UE) {
				if f := u.Flow(id); f != nil {
					f.Reservation = reservation
				}
			})
		}
	default:
		return fmt.Errorf("its kind, %q, is unknown", kind)
	}
	return d.err
}
