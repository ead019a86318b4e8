package sessions

import (
	"cmp"
	"slices"
	"strings"
	"unsafe"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Rows are the bearer rows of one load, encoded as the record that will store them. The zero value has none.
type Rows struct{ record encoder }

// Append adds a row, and returns where [Rows.At] finds it.
func (r *Rows) Append(row *qos.Bearer) (offset uint32) {
	if r.record == nil {
		r.record = encoder{kindRows}
	}
	offset = uint32(len(r.record))
	r.record.text(row.IMSI)
	r.record.row(row)
	return offset
}

// At returns a row whose texts point into the record, which is only ever appended to.
func (r *Rows) At(offset uint32) qos.Bearer {
	d := decoder{rest: r.from(offset)}
	imsi, row := d.text(), d.row()
	row.IMSI = imsi
	return row
}

func (r *Rows) from(offset uint32) string {
	return unsafe.String(&r.record[0], len(r.record))[offset:]
}

// PutRows applies one or more rows in order, and uses up the table's reserved room as it goes.
// Unlike the writer's other methods, it takes the table's lock by itself.
func (w *Writer) PutRows(rows Rows) error { return w.putEncodedRows(rows.from(1)) }

// putEncodedRows lets go of the rows each time half are done, since the table is growing meanwhile.
func (w *Writer) putEncodedRows(encoded string) (err error) {
	for d := (decoder{rest: encoded}); d.rest != ""; d.rest = strings.Clone(d.rest) {
		half := len(d.rest) / 2
		w.table.InBatches(func() bool {
			// Events and subscribers keep the IMSI, and must not keep the whole load with it.
			imsi, row, held := strings.Clone(d.text()), d.row(), w.table.flows
			if err = cmp.Or(err, d.err); d.err == nil {
				err = cmp.Or(err, w.putRow(imsi, row))
			}
			w.table.Reserved -= min(w.table.Reserved, max(0, w.table.flows-held))
			return len(d.rest) > half
		})
	}
	return err
}

// putRow updates the flow with a row's uplink tunnel, or else adds one to the UE with the IMSI.
func (w *Writer) putRow(imsi string, row qos.Bearer) error {
	f := Flow{Bearer: row, Loaded: true, Outcome: Outcome{Effective: ProfileOf(&row)}}
	if w.replaying {
		if w.spare = (UE{IMSI: imsi, Flows: append(w.spare.Flows[:0], f)}); w.table.putUnrelated(&w.spare) {
			return nil
		}
	}
	before := w.slotForRow(imsi, f.ID())
	w.takeTunnels(&f, before.Slot)
	before = w.table.Get(before.Slot) // a freed guarantee may have gone to this UE

	after := before.Clone()
	after.IMSI = imsi
	if old := before.Flow(f.ID()); old != nil { // a learned flow stays one, and ends when signalling says so
		f.Loaded, f.Outcome = old.Loaded, old.Outcome
		f.Forwarding = without(slices.Clone(old.Forwarding), row.Downlink.Tunnel)
	}
	after.add(f)
	return w.update(before, after)
}

func (w *Writer) slotForRow(imsi string, id FlowID) Entry {
	if holder, held := w.table.ByFlow(id); held && holder.IMSI == imsi {
		return holder
	}
	if same := w.table.ByIMSI(imsi); len(same) > 0 {
		return same[0]
	}
	return w.table.allocate()
}
