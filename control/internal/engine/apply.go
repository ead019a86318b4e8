package engine

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine/link"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
)

// CatchUp applies every step that the store had when it was called, and sends agents what those changed.
func (s *session) CatchUp(ctx context.Context) error {
	if err := s.readLog(ctx); err != nil {
		return err
	}
	return s.awaitBacklog(ctx)
}

// readLog is CatchUp without waiting for the backlog.
func (s *session) readLog(ctx context.Context) error {
	asked := time.Now()
	if err := s.applying.take(ctx); err != nil {
		return err
	}
	defer s.applying.leave()
	if s.caughtUp.After(asked) {
		return nil
	}
	began := time.Now()
	for {
		at := s.revision()
		step, err := s.store.Next(ctx, at)
		switch {
		case err != nil:
		case step == nil:
			s.caughtUp = began
			return nil
		case step.Revision == at+1:
			err = s.apply(ctx, step)
		default:
			if err = s.loadSnapshot(ctx); err == nil && s.revision() <= at {
				err = fmt.Errorf("the log lacks revision %d, and no snapshot holds it: restore the store from a backup", at+1)
			}
		}
		if err != nil {
			return err
		}
	}
}

func (s *session) loadSnapshot(ctx context.Context) error {
	if err := s.awaitBacklog(ctx); err != nil {
		return err
	}
	snapshot, err := s.store.Snapshot(ctx)
	if err != nil {
		return err
	}
	state := newState(s.mu.RLocker())
	if snapshot != nil {
		if snapshot.Revision <= s.revision() {
			return nil
		}
		edits, err := state.decode(snapshot.Changes)
		if err != nil {
			return fmt.Errorf("the snapshot of revision %d: %w", snapshot.Revision, err)
		}
		state.Revision = snapshot.Revision
		state.apply(edits)
	}
	s.mu.Lock()
	s.state, s.unsaved = state, 0
	s.mu.Unlock()
	s.distribute(slices.Concat(s.hub.Keys(), state.Model.DocumentKeys()))
	s.feed.restart(state.Revision)
	s.webhooks.review()
	return nil
}

// apply needs the applying turn. With no backlog only its holder changes the state, and so reads that without mu.
func (s *session) apply(ctx context.Context, step *store.Step) error {
	if step.Deferrable {
		return s.applyLater(ctx, step)
	}
	edits, err := s.state.decode(step.Changes)
	if err != nil {
		return fmt.Errorf("revision %d: %w", step.Revision, err)
	}
	notes, err := readNotes(step)
	if err != nil {
		return err
	}
	s.mu.Lock()
	s.state.Revision = step.Revision
	touched := s.state.apply(edits)
	s.unsaved += stepCost + len(edits)
	if s.backlog == nil && len(touched) > sliceLength {
		go s.workOff(s.startBacklog(nil), nil)
	}
	behind := s.backlog != nil
	if behind {
		s.joinBacklog(edits, touched, notes.Events)
	}
	s.mu.Unlock()
	if !behind {
		s.distribute(touched)
		s.feed.add(step.Revision, notes.Events)
	} else if slices.ContainsFunc(edits, edit.isAlarm) {
		s.tellOfChange(touched) // the radio must not wait either
	}
	if slices.ContainsFunc(step.Changes, func(c store.Change) bool { return c.Table == s.state.Webhooks.name }) {
		s.webhooks.review()
	}
	return nil
}

func (s *session) distribute(keys []string) {
	documents := make(map[string]link.Document, len(keys))
	for _, key := range keys {
		if _, done := documents[key]; !done {
			documents[key] = s.state.document(key)
		}
	}
	s.send(s.state.Revision, documents)
}

func (s *State) document(key string) link.Document {
	return link.Document{Treatment: s.Model.Document(key), Account: s.account(key).String()}
}

func (s *session) send(revision uint64, documents map[string]link.Document) {
	s.hub.Update(revision, documents)
	s.tellOfChange(slices.Collect(maps.Keys(documents)))
}

func (s *session) tellOfChange(keys []string) {
	if current, _, _ := s.engine.current(); current == s && len(keys) > 0 {
		s.tellWatchers(keys)
	}
}

func (s *session) tellWatchers(keys []string) {
	s.engine.mu.Lock()
	watchers := s.engine.watchers
	s.engine.mu.Unlock()
	for _, changed := range watchers {
		changed(keys)
	}
}
