package engine

import (
	"context"
	"fmt"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine/history"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/link"
)

// batchSize is how many edits are applied, or documents derived, in one hold of the lock.
const batchSize = 128

// backlog is what is left to do of large transactions. It is done in batches, and later transactions are applied
// between those. Each edit sets one row whatever it held, so the state comes out as if all had been in order.
// The replica's mu guards it.
type backlog struct {
	done chan struct{}
	// keys are those of the documents still to be derived.
	keys []string

	// While the state is partial, overtaken holds the rows that later transactions have set, and held their events.
	overtaken map[[2]string]bool
	held      []heldEvents
}

type heldEvents struct {
	revision uint64
	events   []api.Event
}

// applyDeferred moves the revision past a transaction without reading it. It needs the applying lock.
func (r *replica) applyDeferred(ctx context.Context, txn *store.Transaction) error {
	if err := r.awaitBacklog(ctx); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	go r.drainBacklog(r.startBacklog(txn), txn)
	return nil
}

// startBacklog needs mu and the applying lock. The transaction is nil if there are only documents to derive.
func (r *replica) startBacklog(deferred *store.Transaction) *backlog {
	if deferred != nil {
		r.state.Revision, r.partial = deferred.Revision, true
		r.deferrals++
		r.state.RosterVersion++
	}
	r.backlog = &backlog{done: make(chan struct{}), overtaken: map[[2]string]bool{}}
	return r.backlog
}

func (r *replica) drainBacklog(b *backlog, deferred *store.Transaction) {
	if deferred != nil {
		if err := r.loadDeferred(b, deferred); err != nil {
			r.life.fail(fmt.Errorf("revision %d: %w", deferred.Revision, err))
			return
		}
	}
	r.sendBacklog(b)
}

// joinBacklog takes what is left to do of the transaction that was just applied. It needs mu.
func (r *replica) joinBacklog(edits []state.Edit, touched []string, events []api.Event) {
	b := r.backlog
	if b.keys = append(b.keys, touched...); !r.partial {
		r.observer.eventsAdded(r.state.Revision, events)
		return
	}
	b.held = append(b.held, heldEvents{r.state.Revision, events})
	for _, edit := range edits {
		b.overtaken[[2]string{edit.Table, edit.Key}] = true
	}
}

func (r *replica) loadDeferred(b *backlog, txn *store.Transaction) error {
	txn, err := r.log.Load(context.Background(), txn) // it has a time limit, and ends with the connection
	if err != nil {
		return err
	}
	edits, err := decode(r.state, txn.Changes)
	if err != nil {
		return err
	}
	notes, err := history.ReadNotes(txn)
	if err != nil {
		return err
	}
	for some := range slices.Chunk(edits, batchSize) {
		r.mu.Lock()
		some = slices.DeleteFunc(some, func(e state.Edit) bool { return b.overtaken[[2]string{e.Table, e.Key}] })
		b.keys = append(b.keys, r.state.Apply(some)...)
		r.mu.Unlock()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.partial = false
	r.unsaved += transactionCost + len(edits)
	r.observer.eventsAdded(txn.Revision, notes.Events)
	for _, later := range b.held {
		r.observer.eventsAdded(later.revision, later.events)
	}
	return nil
}

// sendBacklog sends documents only when all are derived, so that agents only ever stand at a whole revision.
func (r *replica) sendBacklog(b *backlog) {
	documents := map[string]link.Document{}
	for sent := uint64(0); ; {
		r.mu.Lock()
		count := min(len(b.keys), batchSize)
		for _, key := range b.keys[:count] {
			documents[key] = document(r.state, key)
		}
		b.keys = b.keys[count:]
		revision, derived := r.state.Revision, len(b.keys) == 0
		if revision == sent {
			r.backlog = nil
			close(b.done)
		}
		r.mu.Unlock()
		if revision == sent {
			return
		} else if derived {
			r.observer.documentsChanged(revision, documents)
			sent, documents = revision, map[string]link.Document{}
		}
	}
}

// awaitBacklog returns once all that has been applied is whole, and has been sent to agents.
func (r *replica) awaitBacklog(ctx context.Context) error {
	r.mu.RLock()
	b := r.backlog
	r.mu.RUnlock()
	if b == nil {
		return nil
	}
	select {
	case <-b.done:
		return nil
	case <-r.life.Done():
		return context.Cause(r.life)
	case <-ctx.Done():
		return ctx.Err()
	}
}
