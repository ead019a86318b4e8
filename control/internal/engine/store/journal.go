package store

import (
	"context"
	"errors"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

// Journal is a stream beside the log, as durable as it is, for state that changes too often for the log.
type Journal struct {
	jetstream.Stream
	store   *Store
	subject string
}

// Journal opens one by its name, in capitals.
func (s *Store) Journal(ctx context.Context, name string) (*Journal, error) {
	j := &Journal{store: s, subject: "firelane.journal." + strings.ToLower(name)}
	name = streamName + "_" + name
	return j, s.retry(ctx, func(ctx context.Context) (err error) {
		if j.Stream, err = s.js.Stream(ctx, name); errors.Is(err, jetstream.ErrStreamNotFound) {
			j.Stream, err = s.js.CreateStream(ctx, s.streamConfig(name, j.subject))
		}
		return err
	})
}

// Publish appends a message. It leaves the end of the disk to emergencies.
func (j *Journal) Publish(ctx context.Context, data []byte, options ...jetstream.PublishOpt) error {
	if err := j.store.HasRoom(len(data), false); err != nil {
		return err
	}
	_, err := j.store.js.Publish(ctx, j.subject, data, options...)
	return err
}
