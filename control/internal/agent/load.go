package agent

import (
	"cmp"
	"hash/maphash"
	"io"
	"slices"
	"strings"

	"github.com/firelane-lte/firelane/control/internal/rows"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// Load adds or updates the bearer rows in source, all or none. They are synced and in force on return.
// Errors call the source name.
func (a *Agent) Load(name string, source io.Reader) (wire.BearersLoaded, error) {
	staged, err := a.stage(name, source)
	if err == nil {
		err = staged.checkTunnels()
	}
	if err != nil || len(staged.rows) == 0 {
		return wire.BearersLoaded{}, err
	}

	a.writing.Lock()
	defer a.writing.Unlock()
	defer func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.promised = 0
	}()
	loaded, err := a.checkAgainstTable(staged)
	if err != nil {
		return wire.BearersLoaded{}, err
	}
	if err := a.commit(staged.record); err != nil {
		return wire.BearersLoaded{}, err
	}
	err = a.loadRows(staged.encodedRows())
	a.syncSeats()
	a.log.Info("bearers loaded", "added", loaded.Added, "updated", loaded.Updated)
	return loaded, err
}

// checkAgainstTable refuses rows that clash with the bearers in force, and holds room for the new ones.
func (a *Agent) checkAgainstTable(staged *batch) (loaded wire.BearersLoaded, err error) {
	joining := map[uint64]uint8{} // by a hash of the IMSI
	number := uint32(0)
	a.inTurns(func() bool {
		imsi, row := staged.row(number)
		if err = a.checkTunnelsFree(staged, number, &row); err != nil {
			return false
		}
		if !staged.rows[number].superseded {
			holder, held := a.table.byUplink(row.Uplink.Tunnel)
			if held {
				loaded.Updated++
			} else if loaded.Added, a.promised = loaded.Added+1, a.promised+1; a.table.bearers+a.promised > a.config.MaxBearers {
				err = staged.refuseAsFull(number, a.table.bearers, a.config.MaxBearers)
			}
			if imsi != "" && (!held || holder.imsi != imsi) {
				hash := maphash.String(seed, imsi)
				if joining[hash]++; int(joining[hash])+a.whereaboutsOf(imsi).Bearers > MaxBearersPerUE {
					err = staged.refuse(ErrInvalid, number, "imsi", "%s would have more than the limit of %d bearers", imsi, MaxBearersPerUE)
				}
			}
		}
		number++
		return err == nil && int(number) < len(staged.rows)
	})
	return loaded, err
}

func (a *Agent) checkTunnelsFree(staged *batch, number uint32, row *qos.Bearer) error {
	for _, direction := range [...]qos.Direction{qos.Uplink, qos.Downlink} {
		tunnel := row.Leg(direction).Tunnel
		if !tunnel.Valid() {
			continue
		}
		holder, held := a.table.byTunnel(tunnel)
		if !held {
			continue
		}
		b := holder.holder(tunnel)
		if _, rewritten := staged.find(staged.uplinks, qos.Uplink, b.Uplink.Tunnel); rewritten || slices.Contains(b.forwarding, tunnel) {
			continue
		}
		return staged.refuse(ErrInvalid, number, direction.String(), "two bearers on one tunnel: %s belongs to the bearer of %s whose uplink is %s",
			tunnel, cmp.Or(holder.imsi, "an unknown IMSI"), b.Uplink.Tunnel)
	}
	return nil
}

// loadRows applies encoded rows in order. Each time half are done it lets go of them, since the table is growing meanwhile.
func (a *Agent) loadRows(encoded string) (err error) {
	for d := (decoder{rest: encoded}); d.rest != ""; d.rest = strings.Clone(d.rest) {
		half := len(d.rest) / 2
		a.inTurns(func() bool {
			// Events and subscribers keep the IMSI, and must not keep the whole load with it.
			imsi, row, held := strings.Clone(d.text()), d.row(), a.table.bearers
			if err = cmp.Or(err, d.err); d.err == nil {
				err = cmp.Or(err, a.loadRow(imsi, row))
			}
			a.promised -= min(a.promised, max(0, a.table.bearers-held))
			return len(d.rest) > half
		})
	}
	return err
}

// loadRow updates the bearer with the row's uplink tunnel, or else adds one to the UE with the row's IMSI.
func (a *Agent) loadRow(imsi string, row qos.Bearer) error {
	b := bearer{Bearer: row, loaded: true, outcome: outcome{effective: classOf(&row)}}
	if a.phase == replaying {
		if a.spare = (ue{imsi: imsi, bearers: append(a.spare.bearers[:0], b)}); a.table.putStranger(&a.spare) {
			return nil
		}
	}
	before := a.slotForRow(imsi, row.Uplink.Tunnel)
	a.takeTunnels(&b, func(holder entry) bool { return holder.slot == before.slot })
	before = a.table.get(before.slot) // a freed guarantee may have gone to this UE

	after := before.clone()
	after.imsi = imsi
	if old := before.byUplink(row.Uplink.Tunnel); old != nil { // a learned bearer stays one, and ends when signalling says so
		b.loaded, b.outcome = old.loaded, old.outcome
		b.forwarding = slices.DeleteFunc(slices.Clone(old.forwarding), func(t qos.Tunnel) bool { return t == row.Downlink.Tunnel })
	}
	after.add(b)
	return a.update(before, after)
}

func (a *Agent) slotForRow(imsi string, uplink qos.Tunnel) entry {
	if holder, held := a.table.byUplink(uplink); held && holder.imsi == imsi {
		return holder
	}
	if namesakes := a.table.byIMSI(imsi); len(namesakes) > 0 {
		return namesakes[0]
	}
	return a.table.vacancy()
}

// Remove removes every bearer of an IMSI, and returns how many there were. It is synced on return.
func (a *Agent) Remove(imsi string) (int, error) {
	if err := rows.CheckIMSI(imsi); err != nil {
		return 0, refuse(ErrInvalid, "%v", err)
	}
	a.writing.Lock()
	defer a.writing.Unlock()
	a.mu.Lock()
	count := a.whereaboutsOf(imsi).Bearers
	a.mu.Unlock()
	if count == 0 {
		return 0, refuse(ErrNotFound, "no bearer has the IMSI %s", imsi)
	}
	if err := a.commit(append([]byte{recordRemoval}, imsi...)); err != nil {
		return 0, err
	}
	defer a.syncSeats()
	a.mu.Lock()
	defer a.mu.Unlock()
	return count, a.removeIMSI(imsi)
}

func (a *Agent) removeIMSI(imsi string) (err error) {
	for _, found := range a.table.byIMSI(imsi) {
		after := &ue{learnedID: found.learnedID, imsi: imsi}
		a.disown(after)
		err = cmp.Or(err, a.update(a.table.get(found.slot), after))
	}
	return err
}
