package sessions

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/control/internal/store"
)

// Store keeps a table on disk as a log of its changes, with the sites that its flows' reservations refer to.
//
// The Record methods store a change that nobody waits for, within moments and without a sync of its own. Their callers
// hold the table's lock. The Commit methods sync an operator's change before it is applied. Their callers hold
// the store's lock until it is, and not the table's.
type Store struct {
	// The store's lock is taken before the table's.
	sync.Mutex
	log   *store.Log
	table *Table
	// sites is the latest record of them, which a rewrite starts with.
	sites   []byte
	scratch encoder
	// dirty wakes the goroutine that flushes the log.
	dirty chan struct{}
}

// OpenStore is like [ReadStore], but makes the store if need be and keeps it open.
func OpenStore(path string, table *Table, readSites func([]byte) error) (_ *Store, err error) {
	s := &Store{table: table, dirty: make(chan struct{}, 1)}
	s.log, err = store.Open(path, newReplay(path, table, func(sites []byte) error {
		s.sites = sitesRecord(sites)
		return readSites(sites)
	}).apply)
	if err != nil {
		return nil, err
	}
	return s, nil
}

func sitesRecord(sites []byte) []byte { return append([]byte{kindSites}, sites...) }

// RecordLearned stores a normalised UE that is given to [Writer.PutLearned].
func (s *Store) RecordLearned(u *UE) { s.record(kindLearned, func(e *encoder) { e.ue(u, u.Context) }) }

// RecordUnlearned stores an ID that is given to [Writer.RemoveLearned].
func (s *Store) RecordUnlearned(id uint64) {
	s.record(kindUnlearned, func(e *encoder) { e.number(id) })
}

// RecordReservation stores what admission has decided about a flow.
func (s *Store) RecordReservation(f *Flow) {
	s.record(kindReservation, func(e *encoder) {
		e.tunnel(f.Uplink.Tunnel)
		e.reservation(f.Reservation)
	})
}

func (s *Store) record(kind byte, encode func(*encoder)) {
	s.scratch = append(s.scratch[:0], kind)
	encode(&s.scratch)
	s.log.Append(s.scratch)
	select {
	case s.dirty <- struct{}{}:
	default:
	}
}

// CommitRows stores rows for [Writer.PutRows].
func (s *Store) CommitRows(rows Rows) error { return s.commit(rows.record) }

// CommitRemoval stores an IMSI for [Writer.RemoveIMSI].
func (s *Store) CommitRemoval(imsi string) error {
	return s.commit(append([]byte{kindRemoval}, imsi...))
}

// CommitSites stores the sites.
func (s *Store) CommitSites(sites []byte) error {
	record := sitesRecord(sites)
	if err := s.commit(record); err != nil {
		return err
	}
	s.sites = record
	return nil
}

// ForceSites is CommitSites for sites that stand even if they cannot be written now. The caller may hold the table's lock too.
func (s *Store) ForceSites(sites []byte) error {
	s.sites = sitesRecord(sites)
	s.log.Append(s.sites)
	return s.log.Sync()
}

func (s *Store) commit(record []byte) error {
	err := s.log.Commit(record)
	if errors.Is(err, store.ErrBehind) {
		if err = s.Rewrite(); err == nil {
			err = s.log.Commit(record)
		}
	}
	return err
}

// Sync makes what was recorded so far outlast the machine's power.
func (s *Store) Sync() error { return s.log.Sync() }

// Fault returns why recorded changes are not reaching the disk, or nil if they are.
func (s *Store) Fault() error { return s.log.Fault() }

// Rewrite replaces the store's history with a snapshot. The caller holds the store's lock, and not the table's.
func (s *Store) Rewrite() error {
	s.table.Lock()
	snapshot, finish := s.table.Snapshot(), s.log.BeginRewrite()
	s.table.Unlock()
	return finish(func(yield func([]byte) bool) {
		if s.sites != nil && !yield(s.sites) {
			return
		}
		var record encoder
		for each := range snapshot.records {
			record = append(record[:0], kindUE)
			if record.record(each); !yield(record) {
				return
			}
		}
	})
}

// Run writes recorded changes, and rewrites the store when it has grown, until ctx ends.
func (s *Store) Run(ctx context.Context, log *slog.Logger) {
	var jobs sync.WaitGroup
	defer jobs.Wait()
	jobs.Go(func() { s.keepFlushed(ctx, log) })
	var retryAt time.Time
	clock.Every(ctx, time.Second, func() {
		if !s.log.WantsRewrite() || time.Now().Before(retryAt) {
			return
		}
		s.Lock()
		defer s.Unlock()
		if err := s.Rewrite(); err != nil {
			retryAt = time.Now().Add(30 * time.Second)
			log.Warn("the store could not be compacted", "error", err)
		}
	})
}

// keepFlushed writes changes as they come, some milliseconds' worth at a time, and syncs every second.
func (s *Store) keepFlushed(ctx context.Context, log *slog.Logger) {
	syncs := time.NewTicker(time.Second)
	defer syncs.Stop()
	for failing := false; ; {
		dirty := s.dirty
		if failing {
			dirty = nil
		}
		select {
		case <-ctx.Done():
			return
		case <-dirty:
			_ = s.log.Flush() // Fault tells
			time.Sleep(5 * time.Millisecond)
		case <-syncs.C:
			_ = s.log.Sync()
		}
		if fault := s.log.Fault(); fault != nil && !failing {
			failing = true
			log.Error("the store cannot be written; enforcement goes on", "error", fault)
		} else if fault == nil && failing {
			failing = false
			log.Info("the store can be written again")
		}
	}
}

// Close waits for an operator's change in progress, and syncs the store.
func (s *Store) Close() error {
	s.Lock()
	defer s.Unlock()
	return s.log.Close()
}
