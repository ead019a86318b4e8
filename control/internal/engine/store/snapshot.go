package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	snapshotKind = "snapshot"
	// The transaction of a staged object has a later revision than its name says, and is stored within stagedWithin.
	stagedKind   = "staged"
	stagedWithin = time.Hour
)

func objectName(kind string, revision uint64, id string) string {
	return fmt.Sprintf("%s/%d/%s", kind, revision, id)
}

type object struct {
	name, kind string
	revision   uint64
	stored     time.Time
}

func (s *Store) putObject(ctx context.Context, name string, content []byte) error {
	meta := jetstream.ObjectMeta{Name: name, Opts: &jetstream.ObjectMetaOptions{ChunkSize: largestInline}}
	_, err := s.objects.Put(ctx, meta, bytes.NewReader(content))
	return err
}

func (s *Store) readObject(ctx context.Context, name string, withChanges bool) (*Transaction, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	content, err := s.objects.Get(ctx, name)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return decodeTransaction(content, withChanges)
}

func (s *Store) listObjects(ctx context.Context) ([]object, error) {
	infos, err := s.objects.List(ctx)
	if err != nil && !errors.Is(err, jetstream.ErrNoObjectsFound) {
		return nil, err
	}
	var objects []object
	for _, info := range infos {
		if parts := strings.Split(info.Name, "/"); len(parts) == 3 {
			revision, _ := strconv.ParseUint(parts[1], 10, 64)
			objects = append(objects, object{name: info.Name, kind: parts[0], revision: revision, stored: info.ModTime})
		}
	}
	return objects, nil
}

// Snapshot returns the latest snapshot as one transaction that builds the state from nothing, or nil if there is none.
func (s *Store) Snapshot(ctx context.Context) (*Transaction, error) {
	objects, err := s.listObjects(ctx)
	var latest object
	for _, candidate := range objects {
		if candidate.kind == snapshotKind && candidate.revision > latest.revision {
			latest = candidate
		}
	}
	if latest.name == "" {
		return nil, err
	}
	tx, err := s.readObject(ctx, latest.name, true)
	if err != nil {
		return nil, fmt.Errorf("reading the snapshot of revision %d: %w", latest.revision, err)
	}
	tx.Revision = latest.revision
	return tx, nil
}

// Compact saves the whole state at snapshot.Revision. Then it drops the earlier transactions that are
// quiet, or were stored before keepSince, and the objects that nothing names any more.
func (s *Store) Compact(ctx context.Context, snapshot *Transaction, keepSince time.Time) error {
	encoded, err := snapshot.encode()
	if err != nil {
		return err
	}
	if err := s.HasRoom(len(encoded), false); err != nil {
		return err
	}
	if err := s.putObject(ctx, objectName(snapshotKind, snapshot.Revision, snapshot.ID), encoded); err != nil {
		return err
	}
	// The snapshot's own transaction stays, so that a reader which is behind always meets a gap.
	expired, err := s.RevisionBefore(ctx, keepSince, snapshot.Revision-1)
	if err != nil {
		return err
	}
	// To NATS, "up to 1" means everything.
	if snapshot.Revision > 1 {
		err = s.stream.Purge(ctx, jetstream.WithPurgeSubject(logPrefix+string(Quiet)), jetstream.WithPurgeSequence(snapshot.Revision))
	}
	if err == nil && expired > 0 {
		err = s.stream.Purge(ctx, jetstream.WithPurgeSequence(expired+1))
	}
	if err != nil {
		return err
	}
	objects, err := s.listObjects(ctx)
	for _, old := range objects {
		replaced := old.revision < snapshot.Revision && (old.kind == snapshotKind || old.kind == string(Quiet))
		mayBeNamed := old.kind == stagedKind && old.stored.Add(stagedWithin).After(keepSince)
		if replaced || old.revision <= expired && !mayBeNamed {
			if failure := s.objects.Delete(ctx, old.name); !errors.Is(failure, jetstream.ErrObjectNotFound) {
				err = errors.Join(err, failure)
			}
		}
	}
	return err
}
