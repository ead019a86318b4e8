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

// ErrConflict means that the log no longer ends just before the step. The step that is in its place
// may be this very one, if an earlier attempt went unanswered: compare their IDs.
var ErrConflict = errors.New("another step took this revision")

const (
	codeNoPeers = jetstream.ErrorCode(server.JSClusterNoPeersErrF)
	// A cluster uses the second code while the rival step is still on its way to the replicas.
	codeWrongLast         = jetstream.ErrorCode(server.JSStreamWrongLastSequenceErrF)
	codeWrongLastInFlight = jetstream.ErrorCode(server.JSStreamWrongLastSequenceConstantErr)
)

// Stage does the slow part of [Store.Append] ahead of it. After it, only the step's Revision may change, and only rise.
func (s *Store) Stage(ctx context.Context, step *Step) error {
	return s.stage(ctx, step, stagedKind, false)
}

func (s *Store) stage(ctx context.Context, step *Step, objectKind string, urgent bool) error {
	encoded, err := step.encode()
	if err != nil {
		return err
	}
	message := nats.NewMsg(logPrefix + string(step.Kind))
	if step.Deferrable {
		message.Header.Set(formatHeader, strconv.Itoa(Format))
		message.Header.Set(deferrableHeader, step.ID)
	}
	if len(encoded) <= largestInline {
		message.Data = encoded
	} else {
		if err := s.HasRoom(len(encoded), urgent); err != nil {
			return err
		}
		// The object means nothing until the message names it, so the step is still all or nothing.
		name := objectName(objectKind, step.Revision, step.ID)
		if err := s.putObject(ctx, name, encoded); err != nil {
			return err
		}
		message.Header.Set(objectHeader, name)
	}
	step.staged = message
	return nil
}

// Append makes the step the log's next, at step.Revision. On return it is on disk, on a majority of
// a cluster. An urgent step may use the last of the disk.
func (s *Store) Append(ctx context.Context, step *Step, urgent bool) error {
	if step.staged == nil {
		if err := s.stage(ctx, step, string(step.Kind), urgent); err != nil {
			return err
		}
	}
	message := step.staged
	if err := s.HasRoom(len(message.Data), urgent); err != nil {
		return err
	}
	err := s.retry(ctx, func(ctx context.Context) error {
		_, err := s.js.PublishMsg(ctx, message, jetstream.WithExpectLastSequence(step.Revision-1))
		return err
	})
	var refusal *jetstream.APIError
	if errors.As(err, &refusal) && (refusal.ErrorCode == codeWrongLast || refusal.ErrorCode == codeWrongLastInFlight) {
		return ErrConflict
	}
	return err
}

// HasRoom returns [ErrDiskFull] if a step of some size would be refused.
func (s *Store) HasRoom(size int, urgent bool) error {
	if s.embedded == nil {
		return nil
	}
	return s.embedded.hasRoom(size, urgent)
}

// Next returns the first step after a revision, or nil at the end of the log. If its revision is not
// the very next, the steps between have been trimmed and the snapshot holds them.
func (s *Store) Next(ctx context.Context, after uint64) (*Step, error) {
	return s.next(ctx, after, true)
}

// NextID returns the ID of the first step after a revision, and whether there is one.
func (s *Store) NextID(ctx context.Context, after uint64) (id string, found bool, err error) {
	step, err := s.next(ctx, after, false)
	if step == nil {
		return "", false, err
	}
	return step.ID, true, nil
}

func (s *Store) next(ctx context.Context, after uint64, withChanges bool) (*Step, error) {
	message, err := s.nextMessage(ctx, after, AnyKind)
	if message == nil {
		return nil, err
	}
	if id := message.Header.Get(deferrableHeader); id != "" && message.Header.Get(formatHeader) == strconv.Itoa(Format) {
		return &Step{Revision: message.Sequence, ID: id, Deferrable: true, unread: message}, nil
	}
	return s.decodeMessage(ctx, message, withChanges)
}

// Load returns the whole of a step.
func (s *Store) Load(ctx context.Context, step *Step) (*Step, error) {
	if step.unread == nil {
		return step, nil
	}
	return s.decodeMessage(ctx, step.unread, true)
}

// NextNotes returns the first step of a kind after a revision, without its changes, or nil if there is none.
func (s *Store) NextNotes(ctx context.Context, after uint64, kind Kind) (*Step, error) {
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

func (s *Store) decodeMessage(ctx context.Context, message *jetstream.RawStreamMsg, withChanges bool) (step *Step, err error) {
	if name := message.Header.Get(objectHeader); name != "" {
		step, err = s.readObject(ctx, name, withChanges)
	} else {
		step, err = decodeStep(bytes.NewReader(message.Data), withChanges)
	}
	if err != nil {
		return nil, fmt.Errorf("reading revision %d: %w", message.Sequence, err)
	}
	step.Revision, step.Kind = message.Sequence, Kind(strings.TrimPrefix(message.Subject, logPrefix))
	return step, nil
}

// RevisionBefore returns a revision, no later than last, after which lie all steps stored since a moment.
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
