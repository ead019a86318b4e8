package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/control/internal/store"
)

// The first byte of each record in the store. A change is stored as it was asked for, and is
// replayed by the code that first applied it; what admission decided is stored beside it.
const (
	recordSites     = 'S' // every site, as JSON
	recordUE        = 'U' // one UE of a snapshot
	recordRows      = 'B' // all the rows of one load
	recordRemoval   = 'R' // an IMSI that an operator removed
	recordLearned   = 'L' // a UE as signalling showed it
	recordUnlearned = 'F' // the ID of a UE that signalling removed
	recordSeat      = 'A' // an uplink tunnel and its seat
)

func (a *Agent) replay(record []byte) error {
	d := &decoder{rest: string(record)}
	switch kind := d.byte(); kind {
	case recordSites:
		a.sites, d.err = decodeSites(record[1:])
	case recordUE:
		a.table.put(a.table.vacancy(), d.ue(&a.spare))
	case recordRows:
		return a.loadRows(d.rest)
	case recordRemoval:
		return a.removeIMSI(d.rest)
	case recordLearned:
		if u := d.ue(&a.spare); d.err == nil && !a.table.putStranger(u) {
			return a.mergeLearned(u)
		}
	case recordUnlearned:
		a.dropLearned(d.number())
	case recordSeat:
		uplink, seat := d.tunnel(), d.seat()
		for slot := range a.table.index.Places(tunnelKey(uplink)) {
			a.table.amend(slot, &a.spare, func(u *ue) {
				if b := u.byUplink(uplink); b != nil {
					b.seat = seat
				}
			})
		}
	default:
		return fmt.Errorf("its kind, %q, is unknown", kind)
	}
	return d.err
}

// record stores a change that has no operator waiting for it, within moments and without a sync of its own.
func (a *Agent) record(kind byte, encode func(*encoder)) {
	a.scratch = append(a.scratch[:0], kind)
	encode(&a.scratch)
	a.store.Append(a.scratch)
	select {
	case a.dirty <- struct{}{}:
	default:
	}
}

func (a *Agent) recordSeat(b *bearer) {
	a.record(recordSeat, func(e *encoder) {
		e.tunnel(b.Uplink.Tunnel)
		e.seat(b.seat)
	})
}

// commit syncs an operator's change before it is applied. The caller holds a.writing, and not a.mu.
func (a *Agent) commit(record []byte) error {
	err := a.store.Commit(record)
	if errors.Is(err, store.ErrBehind) {
		if err = a.rewriteStore(); err == nil {
			err = a.store.Commit(record)
		}
	}
	if err != nil {
		return refuse(ErrStorage, "the change could not be stored and was not made; enforcement goes on: %v", err)
	}
	return nil
}

// syncSeats follows a commit. The change itself is safe by then, and seats that are lost are decided anew.
func (a *Agent) syncSeats() { _ = a.store.Sync() }

// rewriteStore replaces the store's history with a snapshot. The caller holds a.writing, and not a.mu.
func (a *Agent) rewriteStore() error {
	record := encoder(a.sites.record())
	a.mu.Lock()
	ues, finish := a.table.snapshot(), a.store.BeginRewrite()
	a.mu.Unlock()
	return finish(func(yield func([]byte) bool) {
		if !yield(record) {
			return
		}
		for each := range ues.all {
			record = append(record[:0], recordUE)
			if record.packed(each); !yield(record) {
				return
			}
		}
	})
}

// keepStore writes recorded changes as they come, a few milliseconds' worth at a time, and syncs every second.
func (a *Agent) keepStore(ctx context.Context) {
	syncs := time.NewTicker(time.Second)
	defer syncs.Stop()
	for failing := false; ; {
		dirty := a.dirty
		if failing {
			dirty = nil
		}
		select {
		case <-ctx.Done():
			return
		case <-dirty:
			_ = a.store.Flush() // Fault tells
			time.Sleep(5 * time.Millisecond)
		case <-syncs.C:
			_ = a.store.Sync()
		}
		if fault := a.store.Fault(); fault != nil && !failing {
			failing = true
			a.log.Error("the store cannot be written; enforcement goes on", "error", fault)
		} else if fault == nil && failing {
			failing = false
			a.log.Info("the store can be written again")
		}
	}
}

func (a *Agent) keepStoreShort(ctx context.Context) {
	var retryAt time.Time
	clock.Every(ctx, time.Second, func() {
		if !a.store.WantsRewrite() || time.Now().Before(retryAt) {
			return
		}
		a.writing.Lock()
		defer a.writing.Unlock()
		if err := a.rewriteStore(); err != nil {
			retryAt = time.Now().Add(30 * time.Second)
			a.log.Warn("the store could not be compacted", "error", err)
		}
	})
}
