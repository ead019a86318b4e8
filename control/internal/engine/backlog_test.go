package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine/history"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/model"
)

func (r running) alarm(user string) error {
	_, err := r.open().writer.write(r.t.Context(), Request{Urgent: true}, func(tx *state.Tx) error {
		if model.Get[*model.User](tx.Records, user) == nil {
			return model.ErrNotFound
		}
		if episode := tx.Episode(model.KindEmergency, user); episode != nil {
			tx.End(episode)
		} else {
			tx.Begin(&model.Emergency{User: user}, state.Episode{UsageRecord: api.UsageRecord{Users: []string{user}}})
		}
		return nil
	})
	return err
}

func (r running) bulk(change func(*state.Tx)) {
	if _, err := r.open().writer.write(r.t.Context(), Request{Bulk: true}, func(tx *state.Tx) error { change(tx); return nil }); err != nil {
		r.t.Error(err)
	}
}

func countUsers(s *state.State) (int, error) { return s.Records.Count(model.KindUser), nil }

func TestOnlyAChangeOfTheRosterHasAnImportWorkedOutAgain(t *testing.T) {
	options := outside(t)
	r, other := run(t, options, time.Hour), run(t, options, time.Hour)
	r.do(putUsers(1))
	for times, meanwhile := range []func(){
		func() { must(t, errors.Join(r.alarm("0"), other.alarm("0"))) },
		func() { other.do(putUsers(2)) },
	} {
		worked := 0
		r.bulk(func(tx *state.Tx) {
			if worked++; worked == 1 {
				readers := r.open().replica.mu.RLocker() // as Yield does
				readers.Unlock()
				meanwhile()
				readers.Lock()
			}
			putUsers(300)(tx)
		})
		equal(t, "times worked out", worked, times+1)
	}
	equal(t, "the other engine's state", other.contents(), r.contents())
	equal(t, "the history", r.history(), "[1 users emergency of 0 started emergency of 0 cleared 300 users 2 users 300 users]")
}

func TestAnEmergencyOvertakesAnImportThatIsBeingApplied(t *testing.T) {
	options := outside(t)
	r, importer := run(t, options, time.Hour), run(t, options, time.Hour)
	r.do(putUsers(2))
	var watched atomic.Int32
	r.Watch(func(keys []string) { watched.Add(int32(len(keys))) })

	// This engine passes the import, but does not apply it yet.
	s := r.open()
	must(t, s.replica.applying.Acquire(t.Context(), 1))
	importer.bulk(putUsers(6000))
	importer.do(func(tx *state.Tx) { tx.Delete(model.KindUser, "5999") })
	txn, err := s.store.Next(t.Context(), 1)
	must(t, err)
	equal(t, "deferrable, and changes read", fmt.Sprint(txn.Deferrable, len(txn.Changes)), "true 0")
	s.replica.mu.Lock()
	b := s.replica.startBacklog(txn)
	s.replica.mu.Unlock()
	s.replica.applying.Release(1)

	must(t, r.alarm("1"))
	equal(t, "its watcher was told", watched.Load() > 0, true)
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = Read(impatient, r.Engine, countUsers)
	equal(t, "a reader waits", errors.Is(err, context.Canceled), true)
	users, err := Peek(impatient, r.Engine, countUsers)
	equal(t, "a peek does not", fmt.Sprint(users, err), "2 <nil>")
	newcomer := make(chan error, 1)
	go func() { newcomer <- r.alarm("5000") }()

	s.replica.drainBacklog(b, txn)
	must(t, <-newcomer)
	users, err = Read(t.Context(), r.Engine, countUsers)
	equal(t, "users, of whom a later transaction removed one", fmt.Sprint(users, err), "5999 <nil>")
	equal(t, "the state", r.contents(), importer.contents())
	var told []string
	errEnough := errors.New("enough")
	err = s.feed.Follow(t.Context(), history.EndOf(1), time.Hour, func(events []api.Event) error {
		if told = append(told, events[0].Summary); len(told) == 3 {
			return errEnough
		}
		return nil
	})
	equal(t, "the stream", fmt.Sprint(told, err), "[6000 users emergency of 1 started emergency of 5000 started] enough")
}

// Another engine's later transactions may name users whom this one has not reached yet.
func TestOnlyAnEmergencyIsWorkedOutFromHalfAnImport(t *testing.T) {
	r := newReplica(nil, nil, lifetime{})
	r.startBacklog(&store.Transaction{Revision: 1})
	for _, request := range []Request{{}, {Bulk: true}, {Urgent: true}} {
		asked := false
		d := newDraft(r, request, func(*state.Tx) error { asked = true; return nil })
		equal(t, fmt.Sprintf("worked out, and sound, for %+v", request), []bool{asked, d.sound()}, []bool{request.Urgent, request.Urgent})
	}
}

func TestImportsAreSeenWholeAmidEmergenciesAndOutlastSnapshots(t *testing.T) {
	options := store.Options{Dir: t.TempDir()}
	r := run(t, options, time.Hour)
	sizes := []int{1, 500, 6000}
	r.do(putUsers(sizes[0]))
	var imported atomic.Bool
	var others sync.WaitGroup
	others.Go(func() {
		for !imported.Load() {
			if err := r.alarm("0"); err != nil {
				t.Error(err)
			}
			if users, err := Read(t.Context(), r.Engine, countUsers); !slices.Contains(sizes, users) {
				t.Errorf("a reader saw %d users: %v", users, err)
			}
		}
	})
	for _, size := range sizes[1:] {
		r.bulk(putUsers(size))
	}
	must(t, r.compact())
	imported.Store(true)
	others.Wait()
	want := r.contents()
	r.stop()
	r = run(t, options, time.Hour)
	equal(t, "the state after a restart", r.contents(), want)
	equal(t, "the history has the import", slices.Contains(r.history(), "6000 users"), true)
}
