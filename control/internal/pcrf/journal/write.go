package journal

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// maxEntry is a quarter of a NATS server's default limit on a message.
	maxEntry     = 256 << 10
	writeTimeout = 5 * time.Second
	retryPause   = 200 * time.Millisecond
	// The stream is shortened when it holds this many changes more than twice the live records.
	slack = 2000
	// One round of that frees about this many changes.
	compactionStep = 1000
)

func (j *Journal) writeAll(ctx context.Context, stream Stream) error {
	for j.wakeWriter(); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-j.wake:
		}
		if err := j.flush(ctx, stream); err != nil {
			time.Sleep(retryPause)
			j.wakeWriter()
			continue
		}
		_ = j.compact(ctx, stream) // if another engine wrote first, the next round tries again
	}
}

func (j *Journal) flush(ctx context.Context, stream Stream) error {
	// An empty entry finds out whether the store is back. A failed write of records would leave each in doubt.
	if j.Problem() != nil {
		probe := entry{Format: format, Writer: j.writer}
		if err := probe.send(ctx, stream); err != nil {
			j.Fail(err)
			return err
		}
	}
	j.mu.Lock()
	keys, stored := slices.Collect(maps.Keys(j.dirty)), j.stored
	for _, key := range keys {
		s := j.slots[key]
		s.sent = true
		j.slots[key] = s
	}
	entries := j.encode(keys, j.next)
	j.dirty, j.next, j.stored = map[string]struct{}{}, j.next+1, make(chan struct{})
	j.mu.Unlock()
	defer close(stored)

	var err error
	for i := 0; i < len(entries) && err == nil; i++ {
		err = entries[i].send(ctx, stream)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.problem = err; err != nil {
		for _, key := range keys {
			j.Changed(key)
		}
	}
	return err
}

func (j *Journal) encode(keys []string, batch uint64) (entries []entry) {
	length := maxEntry
	for _, key := range keys {
		value := j.records.Encode(key)
		if length += len(key) + len(value); length > maxEntry {
			entries, length = append(entries, entry{format, j.writer, batch, map[string]json.RawMessage{}}), len(key)+len(value)
		}
		entries[len(entries)-1].Records[key] = value
	}
	return entries
}

func (e *entry) send(ctx context.Context, stream Stream, options ...jetstream.PublishOpt) error {
	data, err := json.Marshal(e)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return stream.Publish(ctx, data, options...)
}

// compact copies the live records of the oldest entries to the end, so that those can be purged.
func (j *Journal) compact(ctx context.Context, stream Stream) error {
	j.mu.Lock()
	if j.changes <= 2*len(j.slots)+slack {
		j.mu.Unlock()
		return nil
	}
	count, freed := 0, 0
	for ; count < len(j.sizes)-1 && freed < compactionStep; count++ {
		freed += j.sizes[count].changes
	}
	keepFrom := j.sizes[count].sequence
	var keys []string
	for key, s := range j.slots {
		if s.sequence < keepFrom && s.sequence != 0 {
			keys = append(keys, key)
		}
	}
	j.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	if err := j.copyForward(ctx, stream, keys); err != nil {
		return err
	}
	j.mu.Lock()
	j.sizes, j.changes, j.spent = j.sizes[count:], j.changes-freed, j.spent+freed
	// A purge holds up the stream's writes, so it waits until there is much to purge.
	due := j.spent > len(j.slots)
	if due {
		j.spent = 0
	}
	j.mu.Unlock()
	if !due {
		return nil
	}
	return stream.Purge(ctx, jetstream.WithPurgeSequence(keepFrom))
}

func (j *Journal) copyForward(ctx context.Context, stream Stream, keys []string) error {
	if len(keys) == 0 {
		return nil
	}
	j.CatchUp(ctx)
	j.mu.Lock()
	copies, last := j.encode(keys, 0), j.read
	j.mu.Unlock()
	// A copy must not land after a change that it does not know of.
	for i := range copies {
		if err := copies[i].send(ctx, stream, jetstream.WithExpectLastSequence(last+uint64(i))); err != nil {
			return err
		}
	}
	return nil
}
