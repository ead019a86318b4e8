package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// ErrConflict means that the log no longer ends just before the transaction. The transaction that is in its place
// may be this very one, if an earlier attempt went unanswered: compare their IDs.
var ErrConflict = errors.New("another transaction took this revision")

const (
	codeNoPeers = jetstream.ErrorCode(server.JSClusterNoPeersErrF)
	// A cluster uses the second code while the rival transaction is still on its way to the replicas.
	codeWrongLast         = jetstream.ErrorCode(server.JSStreamWrongLastSequenceErrF)
	codeWrongLastInFlight = jetstream.ErrorCode(server.JSStreamWrongLastSequenceConstantErr)
)

// Stage does the slow part of [Store.Append] ahead of it. After it, only the transaction's Revision may change, and only rise.
func (s *Store) Stage(ctx context.Context, tx *Transaction) error {
	return s.stage(ctx, tx, stagedKind, false)
}

func (s *Store) stage(ctx context.Context, tx *Transaction, objectKind string, urgent bool) error {
	encoded, err := tx.encode()
	if err != nil {
		return err
	}
	message := nats.NewMsg(logPrefix + string(tx.Kind))
	if tx.Deferrable {
		message.Header.Set(formatHeader, strconv.Itoa(Format))
		message.Header.Set(deferrableHeader, tx.ID)
	}
	if len(encoded) <= largestInline {
		message.Data = encoded
	} else {
		if err := s.HasRoom(len(encoded), urgent); err != nil {
			return err
		}
		// The object means nothing until the message names it, so the transaction is still all or nothing.
		name := objectName(objectKind, tx.Revision, tx.ID)
		if err := s.putObject(ctx, name, encoded); err != nil {
			return err
		}
		message.Header.Set(objectHeader, name)
	}
	tx.staged = message
	return nil
}

// Append makes the transaction the log's next, at tx.Revision. On return it is on disk, on a majority of
// a cluster. An urgent transaction may use the last of the disk.
func (s *Store) Append(ctx context.Context, tx *Transaction, urgent bool) error {
	if tx.staged == nil {
		if err := s.stage(ctx, tx, string(tx.Kind), urgent); err != nil {
			return err
		}
	}
	message := tx.staged
	if err := s.HasRoom(len(message.Data), urgent); err != nil {
		return err
	}
	err := s.retry(ctx, func(ctx context.Context) error {
		_, err := s.js.PublishMsg(ctx, message, jetstream.WithExpectLastSequence(tx.Revision-1))
		return err
	})
	var refusal *jetstream.APIError
	if errors.As(err, &refusal) && (refusal.ErrorCode == codeWrongLast || refusal.ErrorCode == codeWrongLastInFlight) {
		return ErrConflict
	}
	return err
}

// HasRoom returns [ErrDiskFull] if a transaction of some size would be refused.
func (s *Store) HasRoom(size int, urgent bool) error {
	if s.embedded == nil {
		return nil
	}
	return s.embedded.hasRoom(size, urgent)
}

// Next returns the first transaction after a revision, or nil at the end of the log. If its revision is not
// the very next, the transactions between have been trimmed and the snapshot holds them.
func (s *Store) Next(ctx context.Context, after uint64) (*Transaction, error) {
	return s.next(ctx, after, true)
}

// NextID returns the ID of the first transaction after a revision, and whether there is one.
func (s *Store) NextID(ctx context.Context, after uint64) (id string, found bool, err error) {
	tx, err := s.next(ctx, after, false)
	if tx == nil {
		return "", false, err
	}
	return tx.ID, true, nil
}

func (s *Store) next(ctx context.Context, after uint64, withChanges bool) (*Transaction, error) {
	message, err := s.nextMessage(ctx, after, AnyKind)
	if message == nil {
		return nil, err
	}
	if id := message.Header.Get(deferrableHeader); id != "" && message.Header.Get(formatHeader) == strconv.Itoa(Format) {
		return &Transaction{Revision: message.Sequence, ID: id, Deferrable: true, unread: message}, nil
	}
	return s.decodeMessage(ctx, message, withChanges)
}

// Load returns the whole of a transaction.
func (s *Store) Load(ctx context.Context, tx *Transaction) (*Transaction, error) {
	if tx.unread == nil {
		return tx, nil
	}
	return s.decodeMessage(ctx, tx.unread, true)
}

// NextNotes returns the first transaction of a kind after a revision, without its changes, or nil if there is none.
func (s *Store) NextNotes(ctx context.Context, after uint64, kind Kind) (*Transaction, error) {
	message, err := s.nextMessage(ctx, after, kind)
	if message == nil {
		return nil, err
	}
	return s.decodeMessage(ctx, message, false)
}

func (s *Store) nextMessage(ctx context.Context, after uint64, kind Kind) (message *jetstream.RawStreamMsg, err error) {
	err = s.retry(ctx, func(ctx context.Context) (err error) {
		message, err = s.stream.GetMsg(ctx, after+1, jetstream.WithGetMsgSubject(logPrefix+string(kind)))
		return err
	})
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil, nil
	}
	return message, err
}

func (s *Store) decodeMessage(ctx context.Context, message *jetstream.RawStreamMsg, withChanges bool) (tx *Transaction, err error) {
	if name := message.Header.Get(objectHeader); name != "" {
		tx, err = s.readObject(ctx, name, withChanges)
	} else {
		tx, err = decodeTransaction(bytes.NewReader(message.Data), withChanges)
	}
	if err != nil {
		return nil, fmt.Errorf("reading revision %d: %w", message.Sequence, err)
	}
	tx.Revision, tx.Kind = message.Sequence, Kind(strings.TrimPrefix(message.Subject, logPrefix))
	return tx, nil
}

// RevisionBefore returns a revision, no later than last, after which lie all transactions stored since a moment.
func (s *Store) RevisionBefore(ctx context.Context, moment time.Time, last uint64) (uint64, error) {
	low, high := uint64(0), last
	for low < high {
		middle := low + (high-low)/2
		message, err := s.nextMessage(ctx, middle, AnyKind)
		if err != nil {
			return 0, err
		}
		if message != nil && message.Time.Before(moment) {
			low = min(message.Sequence, last)
		} else {
			high = middle
		}
	}
	return low, nil
}

// Engines tell each other of a new transaction on this subject.
const appendedSubject = "firelane.engines.appended"

// Announce tells the other engines that the log has grown. They also poll, so a failure costs only time.
func (s *Store) Announce() {
	if s.Shared() {
		_ = s.conn.Publish(appendedSubject, nil)
	}
}

// Announcements returns a channel that is ready after any engine's [Store.Announce].
func (s *Store) Announcements() (<-chan struct{}, error) {
	announced := make(chan struct{}, 1)
	_, err := s.conn.Subscribe(appendedSubject, func(*nats.Msg) {
		select {
		case announced <- struct{}{}:
		default:
		}
	})
	return announced, err
}
