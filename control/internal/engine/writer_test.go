package engine

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/command"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/link"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// memoryLog is a shared store in memory.
type memoryLog struct {
	mu           sync.Mutex
	transactions []*store.Transaction
	// before, if set, is called ahead of each append. An error from it is returned after the append is made.
	before func() error
}

func (l *memoryLog) Next(_ context.Context, after uint64) (*store.Transaction, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if after >= uint64(len(l.transactions)) {
		return nil, nil
	}
	return l.transactions[after], nil
}

func (l *memoryLog) NextID(ctx context.Context, after uint64) (string, bool, error) {
	if next, _ := l.Next(ctx, after); next != nil {
		return next.ID, true, nil
	}
	return "", false, nil
}

func (l *memoryLog) Append(_ context.Context, txn *store.Transaction, _ bool) (err error) {
	if l.before != nil {
		err = l.before()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if txn.Revision != uint64(len(l.transactions))+1 {
		return store.ErrConflict
	}
	l.transactions = append(l.transactions, new(*txn))
	return err
}

func (*memoryLog) Load(_ context.Context, txn *store.Transaction) (*store.Transaction, error) {
	return txn, nil
}
func (*memoryLog) Snapshot(context.Context) (*store.Transaction, error) { return nil, nil }
func (*memoryLog) Stage(context.Context, *store.Transaction) error      { return nil }
func (*memoryLog) Announce()                                            {}
func (*memoryLog) Unreachable() error                                   { return nil }
func (*memoryLog) Shared() bool                                         { return true }

// listener is an observer that keeps what an agent and a stream would have.
type listener struct {
	mu        sync.Mutex
	documents map[string]string
	events    []string
}

func (l *listener) restored(uint64, map[string]link.Document) {}
func (l *listener) alarmChanged([]string)                     {}
func (l *listener) webhooksChanged()                          {}

func (l *listener) documentsChanged(_ uint64, documents map[string]link.Document) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for key, document := range documents {
		if l.documents[key] = string(document.Treatment); document.Treatment == nil {
			delete(l.documents, key)
		}
	}
}

func (l *listener) eventsAdded(_ uint64, events []api.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, event := range events {
		l.events = append(l.events, event.ID)
	}
}

func writerOn(ctx context.Context, log *memoryLog) (*writer, *listener) {
	var life lifetime
	life.Context, life.fail = context.WithCancelCause(ctx)
	heard := &listener{documents: map[string]string{}}
	return newWriter(log, newReplica(log, heard, life), life), heard
}

func always(change func(*state.Tx)) func(*state.Tx) error {
	return func(tx *state.Tx) error { change(tx); return nil }
}

func TestAWriterThatLosesARaceWorksItsChangeOutAgain(t *testing.T) {
	log := &memoryLog{}
	w, _ := writerOn(t.Context(), log)
	rival, _ := writerOn(t.Context(), log)
	log.before = func() error {
		log.before = nil
		_, err := rival.write(t.Context(), Request{}, always(putUsers(2)))
		return err
	}
	var seen []int
	receipt, err := w.write(t.Context(), Request{}, always(func(tx *state.Tx) {
		seen = append(seen, tx.Records.Count(model.KindUser))
		quietly(tx)
	}))
	equal(t, "the users that it saw, and its receipt", fmt.Sprint(seen, receipt, err), "[0 2] {2 1} <nil>")
}

func TestAWriterRefusesOnlyByTheLatestState(t *testing.T) {
	log := &memoryLog{}
	behind, _ := writerOn(t.Context(), log)
	other, _ := writerOn(t.Context(), log)
	_, err := other.write(t.Context(), Request{}, always(putUsers(1)))
	must(t, err)
	for user, want := range map[string]error{"0": nil, "1": model.ErrNotFound} {
		_, err := behind.write(t.Context(), Request{Urgent: true}, func(tx *state.Tx) error {
			_, err := command.StartEmergency(tx, auth.Owner, user)
			return err
		})
		equal(t, "an emergency for "+user, errors.Is(err, want), true)
	}
}

func TestAWriterSaysWhenItCannotTellWhatWasStored(t *testing.T) {
	w, heard := writerOn(t.Context(), &memoryLog{before: func() error { return context.DeadlineExceeded }})
	_, err := w.write(t.Context(), Request{}, always(putUsers(1)))
	equal(t, "its error", errors.Is(err, ErrUnavailable) && strings.Contains(err.Error(), "whole or not at all"), true)
	must(t, w.replica.CatchUp(t.Context()))
	equal(t, "the events once it has caught up", heard.events, "[1.0]")
}

func TestReplicasTellTheSameWheneverTheyCatchUp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		log := &memoryLog{}
		first, firstHeard := writerOn(t.Context(), log)
		second, secondHeard := writerOn(t.Context(), log)
		for range rapid.IntRange(1, 8).Draw(t, "writes") {
			user := fmt.Sprint(rapid.IntRange(0, 2).Draw(t, "user"))
			request, change := Request{Urgent: true}, func(tx *state.Tx) error {
				_, err := command.StartEmergency(tx, auth.Owner, user)
				return err
			}
			switch rapid.IntRange(0, 3).Draw(t, "kind") {
			case 0:
				request, change = Request{Bulk: true}, always(putUsers(batchSize+1))
			case 1:
				request, change = Request{}, always(putUsers(2))
			}
			w := []*writer{first, second}[rapid.IntRange(0, 1).Draw(t, "writer")]
			if _, err := w.write(t.Context(), request, change); err != nil && !errors.Is(err, model.ErrNotFound) {
				t.Fatal(err)
			}
		}
		if err := errors.Join(first.replica.CatchUp(t.Context()), second.replica.CatchUp(t.Context())); err != nil {
			t.Fatal(err)
		}
		want := map[string]string{}
		first.replica.peek(func(s *state.State) {
			for _, imsi := range s.Records.UsedDevices() {
				want[imsi] = string(s.Document(imsi))
			}
		})
		if !maps.Equal(firstHeard.documents, want) || !maps.Equal(secondHeard.documents, want) {
			t.Fatal("an agent would not have the documents of the state")
		}
		if !slices.Equal(firstHeard.events, secondHeard.events) || len(firstHeard.events) != len(log.transactions) {
			t.Fatalf("%d transactions gave the events %v and %v", len(log.transactions), firstHeard.events, secondHeard.events)
		}
	})
}
