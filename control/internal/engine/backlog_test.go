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

	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

func (r running) alarm(user string) error {
	_, err := r.open().write(r.t.Context(), Request{Urgent: true}, func(tx *Tx) error {
		if policy.Get[*policy.User](tx.Model, user) == nil {
			return policy.ErrNotFound
		}
		if episode := tx.Episode(policy.KindEmergency, user); episode != nil {
			tx.End(episode)
		} else {
			tx.Begin(&policy.Emergency{User: user}, Episode{UsageRecord: UsageRecord{Users: []string{user}}})
		}
		return nil
	})
	return err
}

func (r running) bulk(change func(*Tx)) {
	if _, err := r.open().write(r.t.Context(), Request{Bulk: true}, func(tx *Tx) error { change(tx); return nil }); err != nil {
		r.t.Error(err)
	}
}

func countUsers(s *State) (int, error) { return s.Model.Count(policy.KindUser), nil }

func TestOnlyAChangeOfTheRosterHasAnImportWorkedOutAgain(t *testing.T) {
	options := outside(t)
	r, other := run(t, options, time.Hour), run(t, options, time.Hour)
	r.do(putUsers(1))
	for times, meanwhile := range []func(){
		func() { must(t, errors.Join(r.alarm("0"), other.alarm("0"))) },
		func() { other.do(putUsers(2)) },
	} {
		worked := 0
		r.bulk(func(tx *Tx) {
			if worked++; worked == 1 {
				tx.aside(meanwhile)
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
	s.applying <- struct{}{}
	importer.bulk(putUsers(6000))
	importer.do(func(tx *Tx) { tx.Delete(policy.KindUser, "5999") })
	step, err := s.store.Next(t.Context(), 1)
	must(t, err)
	equal(t, "deferrable, and changes read", fmt.Sprint(step.Deferrable, len(step.Changes)), "true 0")
	s.mu.Lock()
	b := s.startBacklog(step)
	s.mu.Unlock()
	s.applying.leave()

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

	s.workOff(b, step)
	must(t, <-newcomer)
	users, err = Read(t.Context(), r.Engine, countUsers)
	equal(t, "users, of whom a later step removed one", fmt.Sprint(users, err), "5999 <nil>")
	equal(t, "the state", r.contents(), importer.contents())
	var told []string
	err = r.Follow(t.Context(), endOf(1), time.Hour, func(events []Event) error {
		if told = append(told, events[0].Summary); len(told) == 3 {
			return errEnough
		}
		return nil
	})
	equal(t, "the stream", fmt.Sprint(told, err), "[6000 users emergency of 1 started emergency of 5000 started] enough")
}

// Another engine's later steps may name users whom this one has not reached yet.
func TestOnlyAnEmergencyIsWorkedOutFromHalfAnImport(t *testing.T) {
	s := &session{state: newState(nil)}
	s.startBacklog(&store.Step{Revision: 1})
	for _, request := range []Request{{}, {Bulk: true}, {Urgent: true}} {
		asked := false
		d := s.prepare(request, func(*Tx) error { asked = true; return nil })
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
	must(t, r.open().compact(t.Context()))
	imported.Store(true)
	others.Wait()
	want := r.contents()
	r.stop()
	r = run(t, options, time.Hour)
	equal(t, "the state after a restart", r.contents(), want)
	equal(t, "the history has the import", slices.Contains(r.history(), "6000 users"), true)
}
