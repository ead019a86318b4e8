package agent

import (
	"errors"
	"io"

	"github.com/firelane-lte/firelane/control/internal/hashindex"
	"github.com/firelane-lte/firelane/control/internal/rows"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// MaxRowsPerLoad bounds the memory of one load.
const MaxRowsPerLoad = 4_000_000

// stagedLoad is the rows of one load, before they are stored and applied.
type stagedLoad struct {
	name    string
	encoded sessions.Rows
	rows    []stagedRow
	// uplinks leads to the last row of each uplink tunnel.
	uplinks *hashindex.Index
}

type stagedRow struct {
	offset, line uint32
	superseded   bool
}

func (s *stagedLoad) row(number uint32) qos.Bearer { return s.encoded.At(s.rows[number].offset) }

// find returns the row in an index that has a tunnel as its leg in one direction.
func (s *stagedLoad) find(in *hashindex.Index, direction qos.Direction, tunnel qos.Tunnel) (uint32, bool) {
	for number := range in.Places(sessions.TunnelKey(tunnel)) {
		if row := s.row(number); row.Leg(direction).Tunnel == tunnel {
			return number, true
		}
	}
	return 0, false
}

func (s *stagedLoad) refuse(kind error, number uint32, key, format string, args ...any) error {
	return refuse(kind, "%s:%d: %s: "+format, append([]any{s.name, s.rows[number].line, key}, args...)...)
}

func (s *stagedLoad) refuseAsFull(number uint32, held, maxBearers int) error {
	if held == 0 {
		return s.refuse(ErrFull, number, "uplink", "more bearers than max_bearers, which is %d", maxBearers)
	}
	return s.refuse(ErrFull, number, "uplink", "with the %d already in force, more bearers than max_bearers, which is %d", held, maxBearers)
}

// stage reads rows, and stops at the first that there is no room for.
func stage(table *sessions.Table, name string, source io.Reader) (*stagedLoad, error) {
	table.Lock()
	held, maxBearers := table.Flows(), table.MaxFlows
	table.Unlock()
	isNew := func(uplink qos.Tunnel) bool {
		table.Lock()
		defer table.Unlock()
		// Room that is freed meanwhile counts. What is taken meanwhile may be these same rows, and is checked later.
		held = min(held, table.Flows())
		_, found := table.ByFlow(sessions.FlowID{Uplink: uplink})
		return !found
	}
	staged := &stagedLoad{name: name, uplinks: new(hashindex.Index)}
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
			staged.uplinks.Remove(sessions.TunnelKey(row.Uplink.Tunnel), earlier)
		} else if held == 0 || isNew(row.Uplink.Tunnel) {
			added++
		}
		staged.uplinks.Add(sessions.TunnelKey(row.Uplink.Tunnel), number)
		staged.rows = append(staged.rows, stagedRow{offset: staged.encoded.Append(&row), line: uint32(line)})
		if held+added > maxBearers {
			return nil, staged.refuseAsFull(number, held, maxBearers)
		} else if number >= MaxRowsPerLoad {
			return nil, staged.refuse(ErrInvalid, number, "uplink", "more rows than the limit of %d in one load", MaxRowsPerLoad)
		}
	}
}

// checkTunnels refuses a row that takes a tunnel from another row for good. Two bearers may swap theirs.
func (s *stagedLoad) checkTunnels() error {
	downlinks := new(hashindex.Index)
	for number := range uint32(len(s.rows)) {
		row := s.row(number)
		if !row.Downlink.Valid() {
			continue
		}
		tunnel := row.Downlink.Tunnel
		if other, taken := s.find(downlinks, qos.Downlink, tunnel); taken {
			return s.refuse(ErrInvalid, number, "downlink", "two bearers on one downlink tunnel: the row on line %d has %s too", s.rows[other].line, tunnel)
		}
		if other, taken := s.find(s.uplinks, qos.Uplink, tunnel); taken {
			return s.refuse(ErrInvalid, number, "downlink", "%s is the uplink tunnel of the row on line %d", tunnel, s.rows[other].line)
		}
		if !s.rows[number].superseded {
			downlinks.Add(sessions.TunnelKey(tunnel), number)
		}
	}
	return nil
}
