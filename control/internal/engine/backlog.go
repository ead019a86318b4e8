package engine

import (
	"context"
	"fmt"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/engine/link"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

// sliceLength is how many edits are applied, or documents derived, in one hold of the lock.
const sliceLength = 128

// backlog is what is left to do of large steps. It is worked off in slices, and later steps are applied
// between those. Each edit sets one row whatever it held, so the state comes out as if all had been in order.
// The session's mu guards it.
type backlog struct {
	done chan struct{}
	// keys are those of the documents still to be derived.
	keys []string

	// While the state is partial, overtaken holds the rows that later steps have set, and held their events.
	overtaken map[[2]string]bool
	held      []eventStep
}

func (e edit) row() [2]string { return [2]string{e.table, e.key} }

func (e edit) isAlarm() bool {
	return e.table == string(policy.KindEmergency) || e.table == string(policy.KindPeril)
}

// applyLater moves the revision past a step without reading it. It needs the applying turn.
func (s *session) applyLater(ctx context.Context, step *store.Step) error {
	if err := s.awaitBacklog(ctx); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	go s.workOff(s.startBacklog(step), step)
	return nil
}

// startBacklog needs mu and the applying turn. The step is nil if there are only documents to derive.
func (s *session) startBacklog(deferred *store.Step) *backlog {
	if deferred != nil {
		s.state.Revision, s.state.partial = deferred.Revision, true
		s.state.deferrals++
		s.state.rosterEdits++
	}
	s.backlog = &backlog{done: make(chan struct{}), overtaken: map[[2]string]bool{}}
	return s.backlog
}

func (s *session) workOff(b *backlog, deferred *store.Step) {
	if deferred != nil {
		if err := s.applyDeferred(b, deferred); err != nil {
			s.fail(fmt.Errorf("revision %d: %w", deferred.Revision, err))
			return
		}
	}
	s.sendBacklog(b)
}

// joinBacklog takes what is left to do of the step that was just applied. It needs mu.
func (s *session) joinBacklog(edits []edit, touched []string, events []Event) {
	b := s.backlog
	if b.keys = append(b.keys, touched...); !s.state.partial {
		s.feed.add(s.state.Revision, events)
		return
	}
	b.held = append(b.held, eventStep{s.state.Revision, events})
	for _, edit := range edits {
		b.overtaken[edit.row()] = true
	}
}

func (s *session) applyDeferred(b *backlog, step *store.Step) error {
	step, err := s.store.Load(context.Background(), step) // it has a time limit, and ends with the connection
	if err != nil {
		return err
	}
	edits, err := s.state.decode(step.Changes)
	if err != nil {
		return err
	}
	notes, err := readNotes(step)
	if err != nil {
		return err
	}
	for some := range slices.Chunk(edits, sliceLength) {
		s.mu.Lock()
		some = slices.DeleteFunc(some, func(e edit) bool { return b.overtaken[e.row()] })
		b.keys = append(b.keys, s.state.apply(some)...)
		s.mu.Unlock()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.state.partial = false
	s.unsaved += stepCost + len(edits)
	s.feed.add(step.Revision, notes.Events)
	for _, later := range b.held {
		s.feed.add(later.revision, later.events)
	}
	return nil
}

// sendBacklog sends documents only when all are derived, so that agents only ever stand at a whole revision.
func (s *session) sendBacklog(b *backlog) {
	documents := map[string]link.Document{}
	for sent := uint64(0); ; {
		s.mu.Lock()
		count := min(len(b.keys), sliceLength)
		for _, key := range b.keys[:count] {
			documents[key] = s.state.document(key)
		}
		b.keys = b.keys[count:]
		revision, derived := s.state.Revision, len(b.keys) == 0
		if revision == sent {
			s.backlog = nil
			close(b.done)
		}
		s.mu.Unlock()
		if revision == sent {
			return
		} else if derived {
			s.send(revision, documents)
			sent, documents = revision, map[string]link.Document{}
		}
	}
}

// awaitBacklog returns once all that has been applied is whole, and has been sent to agents.
func (s *session) awaitBacklog(ctx context.Context) error {
	s.mu.RLock()
	b := s.backlog
	s.mu.RUnlock()
	if b == nil {
		return nil
	}
	select {
	case <-b.done:
		return nil
	case <-s.ended:
		return s.cause()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// readWhole calls look under the lock, and again if it paused while a deferred step came.
func (s *session) readWhole(ctx context.Context, look func(*State)) error {
	for {
		if s.tryWhole(look) {
			return nil
		}
		if err := s.awaitBacklog(ctx); err != nil {
			return unavailable(err)
		}
	}
}

func (s *session) tryWhole(look func(*State)) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	state, before := s.state, s.state.deferrals
	if state.partial {
		return false
	}
	look(state)
	return state.deferrals == before
}
