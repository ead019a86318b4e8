package journal

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/firelane-lte/firelane/control/internal/engine/store"
)

// entry is one message of the stream. A null record is a deletion.
type entry struct {
	Format  int                        `json:"format"`
	Writer  string                     `json:"writer"`
	Batch   uint64                     `json:"batch"`
	Records map[string]json.RawMessage `json:"records"`
}

// Run reads and writes a stream until ctx ends or the stream fails. It may then be called again.
func (j *Journal) Run(ctx context.Context, stream Stream) error {
	state := stream.CachedInfo().State
	j.mu.Lock()
	if state.LastSeq < j.read { // the store was replaced, so it is we who have the records
		j.read, j.changes, j.sizes = 0, 0, nil
		for key := range j.slots {
			j.slots[key] = slot{}
			j.Changed(key)
		}
	}
	from := j.read + 1
	j.mu.Unlock()
	consumer, err := stream.OrderedConsumer(ctx, jetstream.OrderedConsumerConfig{DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: from})
	if err != nil {
		return err
	}
	messages, err := consumer.Messages()
	if err != nil {
		return err
	}
	defer messages.Stop()
	group, ctx := errgroup.WithContext(ctx)
	// Nothing is written before all has been read, in case it is a later release's.
	if state.Msgs > 0 && state.LastSeq >= from {
		if err := j.readToEnd(ctx, messages); err != nil {
			return err
		}
	}
	j.open(stream)
	defer j.open(nil)
	group.Go(func() error {
		for {
			if err := j.readToEnd(ctx, messages); err != nil {
				return err
			}
		}
	})
	group.Go(func() error { return j.writeAll(ctx, stream) })
	return group.Wait()
}

func (j *Journal) open(stream Stream) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.stream = stream; stream == nil {
		return
	}
	if j.problem = nil; !j.IsLoaded() {
		close(j.loaded)
	}
}

func (j *Journal) readToEnd(ctx context.Context, messages jetstream.MessagesContext) error {
	var purgedBelow uint64
	for {
		message, about, err := store.NextMessage(ctx, messages)
		if err != nil {
			return err
		}
		if about.Sequence.Stream > j.position()+1 {
			purgedBelow = about.Sequence.Stream
		}
		if err := j.apply(about.Sequence.Stream, message.Data()); err != nil {
			return fmt.Errorf("entry %d: %w", about.Sequence.Stream, err)
		}
		if about.NumPending == 0 {
			return j.dropBelow(purgedBelow)
		}
	}
}

func (j *Journal) apply(sequence uint64, data []byte) error {
	var e entry
	if err := json.Unmarshal(data, &e); e.Format > format {
		return store.ErrNewerFormat
	} else if err != nil {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	for key, value := range e.Records {
		if string(value) == "null" {
			value = nil
		}
		s := j.slots[key]
		if e.Writer == j.writer && s.batch <= e.Batch && s.batch != 0 {
			s.batch = 0
		} else if s.batch == 0 {
			if err := j.records.Restore(key, value); err != nil {
				return err
			}
		}
		if j.slots[key] = (slot{sequence: sequence, batch: s.batch}); value == nil && s.batch == 0 {
			delete(j.slots, key)
		}
	}
	j.read, j.changes, j.sizes = sequence, j.changes+len(e.Records), append(j.sizes, size{sequence, len(e.Records)})
	j.wakeWriter() // the stream may be due for compaction
	return nil
}

// dropBelow forgets the records whose deletion was purged before we read it. The live ones were copied forward.
func (j *Journal) dropBelow(sequence uint64) error {
	if sequence == 0 {
		return nil
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	for key, s := range j.slots {
		if s.sequence < sequence && s.batch == 0 {
			delete(j.slots, key)
			if err := j.records.Restore(key, nil); err != nil {
				return err
			}
		}
	}
	return nil
}
