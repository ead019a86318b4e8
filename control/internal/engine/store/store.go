package store

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	streamName   = "FIRELANE"
	objectsName  = "FIRELANE_OBJECTS"
	logPrefix    = "firelane.log."
	formatKey    = "firelane_format"
	objectHeader = "Firelane-Object"
	// A deferrable transaction has its format and ID in headers too, so that it can be passed without reading it.
	formatHeader     = "Firelane-Format"
	deferrableHeader = "Firelane-Deferrable"
	largestInline    = 512 << 10 // half of a NATS server's default limit on a message

	// A request that a dying server swallowed is asked again after this long.
	attemptTimeout = 2 * time.Second
	retryPause     = 50 * time.Millisecond

	// inboxLength has room for an answer from every agent. Each question and report allocates an inbox, by default of 512 KiB.
	inboxLength = 10 << 10
)

// Store is an open log. Its methods are safe for concurrent use.
type Store struct {
	conn     *nats.Conn
	embedded *embedded // nil for an outside store
	js       jetstream.JetStream
	stream   jetstream.Stream
	objects  jetstream.ObjectStore
	replicas int
}

// Open starts or connects to the store, and creates the log if there is none.
func Open(ctx context.Context, options Options) (*Store, error) {
	s := &Store{replicas: options.Replicas}
	var err error
	if len(options.Servers) == 0 {
		s.embedded, s.conn, err = startEmbedded(options)
	} else {
		s.conn, err = Dial(options, "firelane engine")
	}
	if err != nil {
		return nil, err
	}
	if s.js, err = jetstream.New(s.conn); err == nil {
		err = s.retry(ctx, s.findOrCreate)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Store) findOrCreate(ctx context.Context) (err error) {
	if err := Unreachable(s.conn); err != nil {
		return err
	}
	if s.replicas == 0 {
		if s.replicas = 1; s.conn.ConnectedClusterName() != "" {
			s.replicas = 3
		}
	}
	s.stream, err = s.js.Stream(ctx, streamName)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		if err := s.checkUnused(ctx); err != nil {
			return err
		}
		config := s.streamConfig(streamName, logPrefix+">")
		config.DenyDelete, config.Metadata = true, map[string]string{formatKey: strconv.Itoa(Format)}
		s.stream, err = s.js.CreateStream(ctx, config)
	}
	if err != nil {
		return err
	}
	config := s.stream.CachedInfo().Config
	if format, _ := strconv.Atoi(config.Metadata[formatKey]); format > Format {
		return fmt.Errorf("%w (its format is %d, ours %d)", ErrNewerFormat, format, Format)
	}
	s.replicas = config.Replicas
	s.objects, err = s.js.ObjectStore(ctx, objectsName)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		s.objects, err = s.js.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{Bucket: objectsName, Replicas: s.replicas})
	}
	return err
}

func (s *Store) streamConfig(name, subject string) jetstream.StreamConfig {
	return jetstream.StreamConfig{
		Name: name, Subjects: []string{subject}, Replicas: s.replicas, Storage: jetstream.FileStorage,
		// NATS keeps the block that it is writing in memory, and has no setting for its size. A limit
		// for each subject, here one that is never reached, makes it 4 MiB and not 8.
		MaxMsgsPerSubject: math.MaxInt64,
	}
}

// checkUnused keeps a lost log from being replaced by an empty one, which would end every emergency.
// The objects' bucket is made after the log, so it is there without one only after a loss.
func (s *Store) checkUnused(ctx context.Context) error {
	_, err := s.js.ObjectStore(ctx, objectsName)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	return errors.New("the store has lost its log: restore it from a backup, or delete the rest of it to start empty")
}

// retry repeats a request for as long as the cluster may be choosing a leader.
func (s *Store) retry(ctx context.Context, request func(context.Context) error) error {
	for {
		limit := attemptTimeout
		if s.embedded != nil {
			limit = time.Minute // nothing is swallowed here, but a disk can be slow
		}
		attempt, cancel := context.WithTimeout(ctx, limit)
		err := request(attempt)
		cancel()
		if err == nil || s.embedded != nil || !transient(err) {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(retryPause):
		}
	}
}

// transient reports whether asking again could give another answer.
func transient(err error) bool {
	var refusal *jetstream.APIError
	if errors.As(err, &refusal) {
		return refusal.Code >= 500 || refusal.ErrorCode == codeNoPeers
	}
	return !errors.Is(err, ErrNewerFormat) && !errors.Is(err, nats.ErrConnectionClosed)
}

// Conn returns the connection, which also carries what engines and agents tell each other.
func (s *Store) Conn() *nats.Conn { return s.conn }

// Unreachable returns why the connection is down, or nil.
func (s *Store) Unreachable() error { return Unreachable(s.conn) }

// Shared reports whether other engines may be writing too.
func (s *Store) Shared() bool { return s.embedded == nil }

// Close disconnects, and stops an embedded server.
func (s *Store) Close() {
	s.conn.Close()
	if s.embedded != nil {
		s.embedded.stop()
	}
}
