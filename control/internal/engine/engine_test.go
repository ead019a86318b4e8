package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine/command"
	"github.com/firelane-lte/firelane/control/internal/engine/history"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/link"
	"github.com/firelane-lte/firelane/control/internal/model"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal(t *testing.T, what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s: got %.300v, want %.300v", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

type running struct {
	*Engine
	t    *testing.T
	stop func()
}

func run(t *testing.T, options store.Options, keep time.Duration) running {
	e := New(Options{Store: options, Keep: keep, Log: slog.New(slog.DiscardHandler)})
	ctx, cancel := context.WithCancel(context.Background())
	var done sync.WaitGroup
	done.Go(func() { e.Run(ctx) })
	r := running{e, t, func() {
		cancel()
		done.Wait()
	}}
	t.Cleanup(r.stop)
	return r
}

func outside(t *testing.T) store.Options {
	nats, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: t.TempDir(), NoSigs: true})
	must(t, err)
	nats.Start()
	t.Cleanup(nats.Shutdown)
	if !nats.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	return store.Options{Servers: []string{nats.ClientURL()}}
}

func (r running) open() *instance {
	r.t.Helper()
	s, err := r.await(r.t.Context())
	for limit := time.Now().Add(time.Minute); err != nil && time.Now().Before(limit); {
		s, err = r.await(r.t.Context())
	}
	must(r.t, err)
	return s
}

func (r running) do(change func(*state.Tx)) {
	r.t.Helper()
	if _, err := r.open().writer.write(r.t.Context(), Request{By: state.EngineItself}, func(tx *state.Tx) error { change(tx); return nil }); err != nil {
		r.t.Error(err)
	}
}

func (r running) compact() error {
	i := r.open()
	return compact(r.t.Context(), i.replica, i.store, r.options.Keep)
}

// contents returns the whole state as text.
func (r running) contents() []string {
	s := r.open()
	must(r.t, s.CatchUp(r.t.Context()))
	s.replica.mu.RLock()
	defer s.replica.mu.RUnlock()
	rows := []string{fmt.Sprint(s.replica.state.Revision, slices.Sorted(slices.Values(s.hub.Keys())))}
	for _, edit := range s.replica.state.Snapshot() {
		rows = append(rows, edit.Table+edit.Key+string(model.JSON(edit.Value)))
	}
	return slices.Sorted(slices.Values(rows))
}

func (r running) history() (summaries []string) {
	i := r.open()
	_, err := history.Reader{Log: i.store, Last: i.replica.revision()}.Search(r.t.Context(), history.Search{}, func(event api.Event) bool {
		summaries = append(summaries, event.Summary)
		return true
	})
	must(r.t, err)
	return summaries
}

// putUsers makes a transaction that does not compress, and so with some thousands does not fit in a message.
func putUsers(count int) func(*state.Tx) {
	return func(tx *state.Tx) {
		for number := range count {
			alias := rand.Text() + rand.Text() + rand.Text() + rand.Text() + rand.Text() + rand.Text() + rand.Text()
			tx.Put(&model.User{ID: fmt.Sprint(number), Agency: model.DefaultAgency, Alias: alias, SignIns: []api.SignIn{{IMSI: fmt.Sprintf("00101%010d", number)}}})
		}
		tx.Note(api.Event{Summary: fmt.Sprint(count, " users")})
	}
}

// quietly makes a transaction with no events, whose row is too new to be tidied away.
func quietly(tx *state.Tx) {
	tx.LastReports.Put(tx, "agent", state.LastReport{Number: tx.Revision, Time: tx.Now.Add(time.Hour)})
}

func TestSnapshotsKeepTheStateAndTheHistory(t *testing.T) {
	options := store.Options{Dir: t.TempDir()}
	r := run(t, options, time.Hour)
	r.do(putUsers(6000))
	for range 2 {
		r.do(quietly)
		r.do(func(tx *state.Tx) {
			tx.Begin(&model.Emergency{User: "1"}, state.Episode{UsageRecord: api.UsageRecord{Users: []string{"1"}}})
		})
		r.do(quietly)
		must(t, r.compact())
	}
	r.do(func(tx *state.Tx) { tx.Delete(model.KindUser, "2") })
	want := r.contents()
	r.stop()

	r = run(t, options, 0)
	equal(t, "the state after a restart", r.contents(), want)
	equal(t, "the history", r.history(), []string{"6000 users", "emergency of 1 started", "emergency of 1 changed"})
	next, err := r.open().store.Next(t.Context(), 1)
	must(t, err)
	equal(t, "the revision after the first, with quiet transactions trimmed", next.Revision, 3)

	must(t, r.compact())
	equal(t, "the history past its time", r.history(), []string{})
	js, _ := jetstream.New(r.Conn())
	objects, err := js.ObjectStore(t.Context(), "FIRELANE_OBJECTS")
	must(t, err)
	left, err := objects.List(t.Context())
	must(t, err)
	equal(t, "objects left", len(left), 1)
	r.stop()
	equal(t, "the state with no history", run(t, options, 0).contents(), want)
}

func TestEnginesThatRaceLoseNoChange(t *testing.T) {
	options := outside(t)
	engines := []running{run(t, options, time.Hour), run(t, options, time.Hour), run(t, options, time.Hour)}
	var watched sync.Map
	engines[2].Watch(func(keys []string) {
		for _, key := range keys {
			watched.Store(key, true)
		}
	})
	const each = 50
	var writers sync.WaitGroup
	for _, r := range engines {
		r.open()
		writers.Go(func() {
			for range each {
				r.do(func(tx *state.Tx) {
					tx.LastReports.Put(tx, fmt.Sprint(tx.LastReports.Len()), state.LastReport{Time: tx.Now})
				})
			}
		})
	}
	writers.Wait()
	engines[0].do(putUsers(1))
	equal(t, "rows", len(engines[0].contents()), 3*each+2)

	// One that has fallen behind a trimmed log takes the snapshot.
	behind := engines[2].open()
	must(t, behind.replica.applying.Acquire(t.Context(), 1))
	engines[0].do(quietly)
	engines[0].do(putUsers(2))
	must(t, engines[0].compact())
	behind.replica.applying.Release(1)
	for _, r := range engines[1:] {
		equal(t, "another engine's state", r.contents(), engines[0].contents())
	}
	_, told := watched.Load("001010000000001")
	equal(t, "its watcher was told of the new device", told, true)
}

func TestATransactionWhoseAnswerWasLostIsNotMadeTwice(t *testing.T) {
	s := run(t, outside(t), time.Hour).open()
	ctx, cancel := context.WithTimeout(t.Context(), writeTimeout)
	defer cancel()
	txn := &store.Transaction{Revision: 1, Kind: store.Quiet, ID: "mine"}
	must(t, s.store.Append(ctx, txn, false))
	must(t, s.writer.append(ctx, txn, false))
	txn.ID = "another's"
	equal(t, "a rival", s.writer.append(ctx, txn, false), store.ErrConflict)
}

func TestANewerTransactionIsRefused(t *testing.T) {
	options := outside(t)
	r := run(t, options, time.Hour)
	js, _ := jetstream.New(r.open().store.Conn())
	_, err := js.Publish(t.Context(), "firelane.log.quiet", []byte(`{"format": 2}`))
	must(t, err)
	_, _, err = Write(t.Context(), r.Engine, Request{}, func(tx *state.Tx) (int, error) { quietly(tx); return 0, nil })
	if !errors.Is(err, ErrUnavailable) {
		t.Errorf("a write after it gave %v", err)
	}
	for limit := time.Now().Add(time.Minute); !errors.Is(r.Check(t.Context()), store.ErrNewerFormat); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatalf("the engine's check gives %v", r.Check(t.Context()))
		}
	}
}

func TestALostLogIsNotReplacedByAnEmptyOne(t *testing.T) {
	options := store.Options{Dir: t.TempDir(), Logger: slog.New(slog.DiscardHandler)}
	r := run(t, options, time.Hour)
	js, _ := jetstream.New(r.open().store.Conn())
	must(t, js.DeleteStream(t.Context(), "FIRELANE"))
	r.stop()
	if _, err := store.Open(t.Context(), options); err == nil || !strings.Contains(err.Error(), "lost its log") {
		t.Errorf("opening it gave %v", err)
	}
}

func TestUsageIsStoredOnceAndFiledByDay(t *testing.T) {
	r := run(t, store.Options{Dir: t.TempDir()}, time.Hour)
	today := time.Now().UTC()
	report := func(number uint64, day time.Time) {
		key := link.UsageKey{Day: day.Format(time.DateOnly), IMSI: "1", QCI: 9, Account: state.Account{Agency: "fire", User: "jo"}.String()}
		must(t, r.open().StoreReport(t.Context(), link.Report{Run: "r", Number: number, Usage: []link.Usage{{UsageKey: key, Counts: api.Counts{UplinkBytes: 10}}}}))
	}
	bytes := func(since time.Time, total bool) (counts []uint64) {
		rows, err := (&Reports{Engine: r.Engine}).usage(t.Context(), since, total, func(api.UsageRow) bool { return true })
		must(t, err)
		for _, row := range rows {
			counts = append(counts, row.UplinkBytes)
		}
		return counts
	}
	yesterday, tomorrow := today.AddDate(0, 0, -1), today.AddDate(0, 0, 1)
	report(1, yesterday)
	report(1, yesterday)
	report(2, tomorrow)
	r.do(func(tx *state.Tx) { command.Tidy(tx, time.Hour) })
	equal(t, "days in memory", strings.Count(fmt.Sprint(r.contents()), "uplink_bytes"), 1)
	report(3, yesterday) // from an agent that was away
	equal(t, "daily", bytes(yesterday, false), []int{20, 10})
	equal(t, "in all", bytes(yesterday, true), []int{30})
	equal(t, "since today", bytes(today, true), []int{10})
}
