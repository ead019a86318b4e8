package store

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	queuePrefix = "queue-"
	// A task whose engine has died goes to another after this long.
	taskTimeout = 30 * time.Second
)

// Task is a transaction with events, held by one engine until it says how the work went.
type Task struct {
	*Transaction
	Attempt int // from 1
	message jetstream.Msg
}

// Working tells the queue that the task's holder is still alive.
func (t Task) Working() { _ = t.message.InProgress() } // at worst the task is done twice

// Done takes the task off the queue.
func (t Task) Done() { _ = t.message.Ack() } // at worst the task is done twice

// RetryAfter hands the task out again later.
func (t Task) RetryAfter(pause time.Duration) { _ = t.message.NakWithDelay(pause) } // at worst it times out

// Work hands each transaction with events after a revision to one of the engines that work the named queue,
// until ctx ends. The queue remembers its place across restarts. Tasks are handled one at a time.
func (s *Store) Work(ctx context.Context, name string, after uint64, handle func(Task)) error {
	consumer, err := s.stream.CreateOrUpdateConsumer(ctx, jetstream.ConsumerConfig{
		Durable: queuePrefix + name, FilterSubject: logPrefix + string(AnyEvent),
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: after + 1,
		AckPolicy: jetstream.AckExplicitPolicy, AckWait: taskTimeout, MaxAckPending: 10_000,
	})
	if err != nil {
		return err
	}
	messages, err := consumer.Messages(jetstream.PullMaxMessages(1), jetstream.PullExpiry(10*time.Second))
	if err != nil {
		return err
	}
	defer messages.Stop()
	for {
		message, about, err := NextMessage(ctx, messages)
		if err != nil {
			return err
		}
		raw := &jetstream.RawStreamMsg{Subject: message.Subject(), Sequence: about.Sequence.Stream, Header: message.Headers(), Data: message.Data()}
		tx, err := s.decodeMessage(ctx, raw, false)
		if err != nil {
			return err
		}
		handle(Task{Transaction: tx, Attempt: int(about.NumDelivered), message: message})
	}
}

// NextMessage waits for a consumer's next message, and returns it with its place in the stream.
func NextMessage(ctx context.Context, messages jetstream.MessagesContext) (jetstream.Msg, *jetstream.MsgMetadata, error) {
	message, err := messages.Next(jetstream.NextContext(ctx))
	if err != nil {
		return nil, nil, err
	}
	about, err := message.Metadata()
	return message, about, err
}

// DropQueues deletes the queues that are no longer wanted.
func (s *Store) DropQueues(ctx context.Context, wanted func(name string) bool) error {
	var err error
	consumers := s.stream.ConsumerNames(ctx)
	for consumer := range consumers.Name() {
		if name, ours := strings.CutPrefix(consumer, queuePrefix); ours && !wanted(name) {
			if failure := s.stream.DeleteConsumer(ctx, consumer); !errors.Is(failure, jetstream.ErrConsumerNotFound) {
				err = errors.Join(err, failure)
			}
		}
	}
	return errors.Join(err, consumers.Err())
}
