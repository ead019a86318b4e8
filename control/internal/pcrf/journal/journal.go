// Package journal keeps a set of records in memory and in a JetStream stream that engines share.
//
// A change takes effect in memory at once. All the changes made while one message is being synced
// go into the next, so the disk's delay does not bound their rate. Where engines change one record,
// the later message wins. While the store is away, changes wait in memory.
//
// The engine's own log, in the same store, promises the opposite: a change takes effect only once it is
// synced, and one that conflicts is refused. An attach can wait for neither, so the two share only the stream's
// settings, the guard on the disk's room and the refusal of a newer format, all in package store.
package journal

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// format is that of an entry and of the records in it.
const format = 1

// Stream is a [store.Journal].
type Stream interface {
	jetstream.Stream
	Publish(ctx context.Context, data []byte, options ...jetstream.PublishOpt) error
}

// Records is what a journal keeps. Its methods are called with the journal's lock held.
type Records interface {
	// Encode returns a record as JSON, or nil if there is none.
	Encode(key string) []byte
	// Restore takes a record, or with nil its deletion, from the stream.
	Restore(key string, value []byte) error
}

// Journal follows which records the stream lacks.
type Journal struct {
	mu      sync.Locker
	records Records
	writer  string
	wake    chan struct{}

	slots map[string]slot
	// dirty lists the keys for batch number next, and stored is closed when the stream has that.
	dirty  map[string]struct{}
	next   uint64
	stored chan struct{}

	stream Stream // nil while the store is not open
	// read is the last entry applied, and changes counts those in the entries that are still needed.
	read    uint64
	changes int
	// spent counts the changes in the entries that wait to be purged.
	spent   int
	sizes   []size
	loaded  chan struct{}
	problem error
}

type slot struct {
	// sequence is the entry that last held the record.
	sequence uint64
	// batch, unless 0, will hold a change of ours that has not yet come back from the stream.
	batch uint64
	// sent says that a write has held the record. The stream may have it even if that failed.
	sent bool
}

type size struct {
	sequence uint64
	changes  int
}

// New returns a journal of records that mu guards.
func New(mu sync.Locker, records Records) *Journal {
	return &Journal{
		mu: mu, records: records, writer: rand.Text(), wake: make(chan struct{}, 1),
		slots: map[string]slot{}, dirty: map[string]struct{}{}, next: 1, stored: make(chan struct{}), loaded: make(chan struct{}),
	}
}

// Changed notes that a record was put. The caller holds the lock.
func (j *Journal) Changed(key string) {
	s := j.slots[key]
	s.batch = j.next
	j.slots[key], j.dirty[key] = s, struct{}{}
	j.wakeWriter()
}

// Deleted notes that a record was deleted. One that the stream never had is forgotten at once, so that
// records which come and go while the store is away do not pile up. The caller holds the lock.
func (j *Journal) Deleted(key string) {
	if s := j.slots[key]; s.sequence != 0 || s.sent {
		j.Changed(key)
		return
	}
	delete(j.slots, key)
	delete(j.dirty, key)
}

func (j *Journal) wakeWriter() {
	select {
	case j.wake <- struct{}{}:
	default:
	}
}

// Pending returns a function that waits, for no longer than its argument, until the store has synced
// the changes just made. It does not wait for a store that is failing. The caller holds the lock.
func (j *Journal) Pending() func(timeout time.Duration) {
	if len(j.dirty) == 0 || j.problem != nil || j.stream == nil {
		return func(time.Duration) {}
	}
	stored := j.stored
	return func(timeout time.Duration) {
		select {
		case <-stored:
		case <-time.After(timeout):
		}
	}
}

// IsLoaded reports whether the stream has ever been read to its end.
func (j *Journal) IsLoaded() bool {
	select {
	case <-j.loaded:
		return true
	default:
		return false
	}
}

// AwaitLoaded waits for that, and reports whether it came before cancel was closed.
func (j *Journal) AwaitLoaded(cancel <-chan struct{}) bool {
	select {
	case <-j.loaded:
		return true
	case <-cancel:
		return false
	}
}

// Problem returns why changes are not being stored, or nil.
func (j *Journal) Problem() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.problem
}

// Fail notes that the store could not be opened.
func (j *Journal) Fail(problem error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.problem = problem
}

// CatchUp returns when all that other engines had stored has been applied, or when ctx ends.
func (j *Journal) CatchUp(ctx context.Context) {
	j.mu.Lock()
	stream, failing := j.stream, j.problem != nil
	j.mu.Unlock()
	if stream == nil || failing {
		return
	}
	last, err := stream.GetLastMsgForSubject(ctx, stream.CachedInfo().Config.Subjects[0])
	for err == nil && ctx.Err() == nil && j.position() < last.Sequence {
		time.Sleep(time.Millisecond)
	}
}

func (j *Journal) position() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.read
}
