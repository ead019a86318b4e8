package agent

import (
	"cmp"
	"hash/maphash"
	"io"
	"log/slog"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/rows"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// loader adds and removes the bearers that an operator names.
type loader struct {
	table  *sessions.Table
	store  *sessions.Store
	writer *sessions.Writer
	log    *slog.Logger
}

// Load adds or updates the bearer rows in source, all or none. They are synced and in force on return.
// Errors call the source name.
func (l *loader) Load(name string, source io.Reader) (wire.BearersLoaded, error) {
	staged, err := stage(l.table, name, source)
	if err == nil {
		err = staged.checkTunnels()
	}
	if err != nil || len(staged.rows) == 0 {
		return wire.BearersLoaded{}, err
	}

	l.store.Lock()
	defer l.store.Unlock()
	defer func() {
		l.table.Lock()
		defer l.table.Unlock()
		l.table.Reserved = 0
	}()
	loaded, err := l.checkAgainstTable(staged)
	if err != nil {
		return wire.BearersLoaded{}, err
	}
	if err := l.store.CommitRows(staged.encoded); err != nil {
		return wire.BearersLoaded{}, notStored(err)
	}
	err = l.writer.PutRows(staged.encoded)
	syncReservations(l.store)
	l.log.Info("bearers loaded", "added", loaded.Added, "updated", loaded.Updated)
	return loaded, err
}

// syncReservations follows a commit. The change itself is safe by then, and reservations that are lost are decided anew.
func syncReservations(store *sessions.Store) { _ = store.Sync() }

// checkAgainstTable refuses rows that clash with the bearers in force, and reserves room for the new ones.
func (l *loader) checkAgainstTable(staged *stagedLoad) (loaded wire.BearersLoaded, err error) {
	joining, seed := map[uint64]uint8{}, maphash.MakeSeed() // by a hash of the IMSI
	number := uint32(0)
	l.table.InBatches(func() bool {
		row := staged.row(number)
		if err = l.checkTunnelsFree(staged, number, &row); err != nil {
			return false
		}
		if !staged.rows[number].superseded {
			holder, held := l.table.ByFlow(sessions.FlowID{Uplink: row.Uplink.Tunnel})
			if held {
				loaded.Updated++
			} else if loaded.Added, l.table.Reserved = loaded.Added+1, l.table.Reserved+1; l.table.Room() < 0 {
				err = staged.refuseAsFull(number, l.table.Flows(), l.table.MaxFlows)
			}
			if row.IMSI != "" && (!held || holder.IMSI != row.IMSI) {
				hash := maphash.String(seed, row.IMSI)
				if joining[hash]++; int(joining[hash])+l.countFlows(row.IMSI) > sessions.MaxFlowsPerUE {
					err = staged.refuse(ErrInvalid, number, "imsi", "%s would have more than the limit of %d bearers", row.IMSI, sessions.MaxFlowsPerUE)
				}
			}
		}
		number++
		return err == nil && int(number) < len(staged.rows)
	})
	return loaded, err
}

func (l *loader) checkTunnelsFree(staged *stagedLoad, number uint32, row *qos.Bearer) error {
	for _, direction := range [...]qos.Direction{qos.Uplink, qos.Downlink} {
		tunnel := row.Leg(direction).Tunnel
		if !tunnel.Valid() {
			continue
		}
		holder, held := l.table.ByTunnel(tunnel)
		if !held {
			continue
		}
		f := holder.ByTunnel(tunnel)
		if _, rewritten := staged.find(staged.uplinks, qos.Uplink, f.Uplink.Tunnel); rewritten || slices.Contains(f.Forwarding, tunnel) {
			continue
		}
		return staged.refuse(ErrInvalid, number, direction.String(), "two bearers on one tunnel: %s belongs to the bearer of %s whose uplink is %s",
			tunnel, cmp.Or(holder.IMSI, "an unknown IMSI"), f.Uplink.Tunnel)
	}
	return nil
}

func (l *loader) countFlows(imsi string) (flows int) {
	for _, u := range l.table.ByIMSI(imsi) {
		flows += len(u.Flows)
	}
	return flows
}

// Remove removes every bearer of an IMSI, and returns how many there were. It is synced on return.
func (l *loader) Remove(imsi string) (int, error) {
	if err := rows.CheckIMSI(imsi); err != nil {
		return 0, refuse(ErrInvalid, "%v", err)
	}
	l.store.Lock()
	defer l.store.Unlock()
	l.table.Lock()
	count := l.countFlows(imsi)
	l.table.Unlock()
	if count == 0 {
		return 0, refuse(ErrNotFound, "no bearer has the IMSI %s", imsi)
	}
	if err := l.store.CommitRemoval(imsi); err != nil {
		return 0, notStored(err)
	}
	defer syncReservations(l.store)
	l.table.Lock()
	defer l.table.Unlock()
	return count, l.writer.RemoveIMSI(imsi)
}
