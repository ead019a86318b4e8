package journal_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/pcrf/journal"
)

// replica is one engine's records.
type replica struct {
	sync.Mutex
	*journal.Journal
	values   map[string]string
	broken   atomic.Bool
	failures atomic.Int32
}

func (r *replica) Encode(key string) []byte {
	if value, ok := r.values[key]; ok {
		return []byte(value)
	}
	return nil
}

func (r *replica) Restore(key string, value []byte) error {
	if r.values[key] = string(value); value == nil {
		delete(r.values, key)
	}
	return nil
}

func (r *replica) set(key string, value []byte) (stored func(time.Duration)) {
	r.Lock()
	defer r.Unlock()
	if _ = r.Restore(key, value); value == nil {
		r.Deleted(key)
	} else {
		r.Changed(key)
	}
	return r.Pending()
}

func (r *replica) snapshot() map[string]string {
	r.Lock()
	defer r.Unlock()
	return maps.Clone(r.values)
}

func newReplica() *replica {
	r := &replica{values: map[string]string{}}
	r.Journal = journal.New(&r.Mutex, r)
	return r
}

func openStream(t *testing.T, s *store.Store) *store.Journal {
	stream, err := s.Journal(t.Context(), "TEST")
	if err != nil {
		t.Fatal(err)
	}
	return stream
}

// breakable is a stream that refuses a replica's writes while that is broken.
type breakable struct {
	*store.Journal
	of *replica
}

func (b breakable) Publish(ctx context.Context, data []byte, options ...jetstream.PublishOpt) error {
	if b.of.broken.Load() {
		b.of.failures.Add(1)
		return store.ErrDiskFull
	}
	return b.Journal.Publish(ctx, data, options...)
}

// run follows the store until the function that it returns is called.
func (r *replica) run(t *testing.T, s *store.Store) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	stream := openStream(t, s)
	var running sync.WaitGroup
	running.Go(func() { _ = r.Run(ctx, breakable{stream, r}) })
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	r.AwaitLoaded(nil)
	return stop
}

func openStore(t *testing.T) *store.Store {
	s, err := store.Open(t.Context(), store.Options{Dir: t.TempDir(), Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came about that %s", what)
		}
	}
}

func TestReplicasAgreeThroughConflictsAndCompaction(t *testing.T) {
	s := openStore(t)
	a, b, absent := newReplica(), newReplica(), newReplica()
	a.run(t, s)
	b.run(t, s)
	stop := absent.run(t, s)
	a.set("kept", []byte("1"))
	a.set("deleted", []byte("1"))
	eventually(t, "the third has both", func() bool { return len(absent.snapshot()) == 2 })
	stop()
	a.set("deleted", nil)

	var writers sync.WaitGroup
	for _, r := range []*replica{a, b} {
		writers.Go(func() {
			for i := range 10_000 {
				value := fmt.Append(nil, rand.Int())
				if rand.N(3) == 0 {
					value = nil
				}
				if stored := r.set(fmt.Sprint(rand.N(300)), value); i%100 == 0 {
					stored(time.Minute)
				}
			}
		})
	}
	writers.Wait()
	eventually(t, "the stream is shortened", func() bool { return openStream(t, s).CachedInfo().State.FirstSeq > 20 })
	fresh := newReplica()
	fresh.run(t, s)
	absent.run(t, s)
	for name, r := range map[string]*replica{"the other writer": b, "a new one": fresh, "one that was away": absent} {
		eventually(t, name+" agrees", func() bool { return maps.Equal(a.snapshot(), r.snapshot()) })
	}
	if values := fresh.snapshot(); values["kept"] != "1" || values["deleted"] != "" {
		t.Errorf("the oldest records are %q and %q", values["kept"], values["deleted"])
	}
}

func TestChangesWaitInMemoryWhileTheStoreFails(t *testing.T) {
	s, writer, reader := openStore(t), newReplica(), newReplica()
	writer.run(t, s)
	reader.run(t, s)
	writer.broken.Store(true)
	writer.set("key", []byte("1"))
	eventually(t, "the failure shows", func() bool { return errors.Is(writer.Problem(), store.ErrDiskFull) })
	writer.broken.Store(false)
	eventually(t, "the change is stored", func() bool { return reader.snapshot()["key"] == "1" && writer.Problem() == nil })
}

func TestRecordsThatComeAndGoWhileTheStoreIsAwayAreForgotten(t *testing.T) {
	s, writer, reader := openStore(t), newReplica(), newReplica()
	writer.set("before the store opens", []byte("1"))
	writer.set("before the store opens", nil)
	if held := writer.Held(); held != 0 {
		t.Errorf("it holds %d keys, want none", held)
	}
	writer.run(t, s)
	reader.run(t, s)
	writer.set("stored", []byte("1"))
	eventually(t, "the first is stored", func() bool { return len(reader.snapshot()) == 1 })
	writer.broken.Store(true)
	writer.set("in doubt", []byte("1"))
	eventually(t, "the failure shows", func() bool { return writer.Problem() != nil })
	for number := range 1000 {
		writer.set(fmt.Sprint(number), []byte("1"))
	}
	tried := writer.failures.Load()
	eventually(t, "the store has been tried again", func() bool { return writer.failures.Load() > tried+1 })
	for key := range writer.snapshot() {
		writer.set(key, nil)
	}
	if held := writer.Held(); held != 2 {
		t.Errorf("it holds %d keys, want the two that the stream may have", held)
	}
	writer.broken.Store(false)
	eventually(t, "the deletions are stored", func() bool { return len(reader.snapshot())+writer.Held() == 0 && writer.Problem() == nil })
}

func TestALaterReleasesStreamIsLeftAlone(t *testing.T) {
	s, r := openStore(t), newReplica()
	if err := openStream(t, s).Publish(t.Context(), []byte(`{"format": 2}`)); err != nil {
		t.Fatal(err)
	}
	r.set("key", []byte("1"))
	stream := openStream(t, s)
	if err := r.Run(t.Context(), stream); !errors.Is(err, store.ErrNewerFormat) || openStream(t, s).CachedInfo().State.Msgs != 1 {
		t.Errorf("got %v, want a refusal that writes nothing", err)
	}
}
