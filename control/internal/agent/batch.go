package agent

import (
	"errors"
	"io"
	"unsafe"

	"github.com/firelane-lte/firelane/control/internal/hashindex"
	"github.com/firelane-lte/firelane/control/internal/rows"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// MaxRowsPerLoad bounds the memory of one load.
const MaxRowsPerLoad = 4_000_000

// batch is the rows of one load, encoded as the record that will store them.
type batch struct {
	name   string
	record encoder
	rows   []stagedRow
	// uplinks leads to the last row of each uplink tunnel.
	uplinks *hashindex.Index
}

type stagedRow struct {
	offset, line uint32
	superseded   bool
}

// row returns a row whose texts point into the record, which is only ever appended to.
func (b *batch) row(number uint32) (imsi string, row qos.Bearer) {
	d := decoder{rest: b.encodedRows()[b.rows[number].offset-1:]}
	return d.text(), d.row()
}

// encodedRows returns the record after its kind, without a copy.
func (b *batch) encodedRows() string { return unsafe.String(&b.record[0], len(b.record))[1:] }

// find returns the row in an index that has a tunnel as its leg in one direction.
func (b *batch) find(in *hashindex.Index, direction qos.Direction, tunnel qos.Tunnel) (uint32, bool) {
	for number := range in.Places(tunnelKey(tunnel)) {
		if _, row := b.row(number); row.Leg(direction).Tunnel == tunnel {
			return number, true
		}
	}
	return 0, false
}

func (b *batch) refuse(kind error, number uint32, key, format string, args ...any) error {
	return refuse(kind, "%s:%d: %s: "+format, append([]any{b.name, b.rows[number].line, key}, args...)...)
}

func (b *batch) refuseAsFull(number uint32, held, maxBearers int) error {
	if held == 0 {
		return b.refuse(ErrFull, number, "uplink", "more bearers than max_bearers, which is %d", maxBearers)
	}
	return b.refuse(ErrFull, number, "uplink", "with the %d already in force, more bearers than max_bearers, which is %d", held, maxBearers)
}

// stage reads rows, and stops at the first that there is no room for.
func (a *Agent) stage(name string, source io.Reader) (*batch, error) {
	a.mu.Lock()
	held, maxBearers := a.table.bearers, a.config.MaxBearers
	a.mu.Unlock()
	isNew := func(uplink qos.Tunnel) bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		// Room that is freed meanwhile counts. What is taken meanwhile may be these same rows, and is checked later.
		held = min(held, a.table.bearers)
		_, found := a.table.byUplink(uplink)
		return !found
	}
	staged := &batch{name: name, record: encoder{recordRows}, uplinks: new(hashindex.Index)}
	for reader, added := rows.NewReader(name, source), 0; ; {
		row, line, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return staged, nil
		} else if err != nil {
			return nil, refuse(ErrInvalid, "%v", err)
		}
		number := uint32(len(staged.rows))
		if earlier, repeated := staged.find(staged.uplinks, qos.Uplink, row.Uplink.Tunnel); repeated {
			staged.rows[earlier].superseded = true
			staged.uplinks.Remove(tunnelKey(row.Uplink.Tunnel), earlier)
		} else if held == 0 || isNew(row.Uplink.Tunnel) {
			added++
		}
		staged.uplinks.Add(tunnelKey(row.Uplink.Tunnel), number)
		staged.rows = append(staged.rows, stagedRow{offset: uint32(len(staged.record)), line: uint32(line)})
		staged.record.text(row.IMSI)
		staged.record.row(&row)
		if held+added > maxBearers {
			return nil, staged.refuseAsFull(number, held, maxBearers)
		} else if number >= MaxRowsPerLoad {
			return nil, staged.refuse(ErrInvalid, number, "uplink", "more rows than the limit of %d in one load", MaxRowsPerLoad)
		}
	}
}

// checkTunnels refuses a row that takes a tunnel from another row for good. Two bearers may swap theirs.
func (b *batch) checkTunnels() error {
	downlinks := new(hashindex.Index)
	for number := range uint32(len(b.rows)) {
		_, row := b.row(number)
		if !row.Downlink.Valid() {
			continue
		}
		tunnel := row.Downlink.Tunnel
		if other, taken := b.find(downlinks, qos.Downlink, tunnel); taken {
			return b.refuse(ErrInvalid, number, "downlink", "two bearers on one downlink tunnel: the row on line %d has %s too", b.rows[other].line, tunnel)
		}
		if other, taken := b.find(b.uplinks, qos.Uplink, tunnel); taken {
			return b.refuse(ErrInvalid, number, "downlink", "%s is the uplink tunnel of the row on line %d", tunnel, b.rows[other].line)
		}
		if !b.rows[number].superseded {
			downlinks.Add(tunnelKey(tunnel), number)
		}
	}
	return nil
}
