// Package store keeps the engine's state in NATS JetStream, as one ordered log of atomic transactions.
//
// A transaction is appended only if the log still ends where its writer last saw it, so any number of
// engines can write without a leader, and each reaches the same state by applying the transactions in order.
// A transaction's place in the log is its revision. Snapshots bound the time that a start takes.
package store

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Format is the version of everything that this package stores.
const Format = 1

// ErrNewerFormat means that a later release wrote the store. Nothing in it has been changed.
var ErrNewerFormat = errors.New("the store was written by a newer release of Firelane: install that release or a later one")

// Kind says what a transaction is kept for, so that a reader can skip the rest.
type Kind string

// The kinds of transaction. AnyEvent and AnyKind are for reading only.
const (
	Quiet    Kind = "quiet"        // only changes state, and goes once a snapshot holds it
	History  Kind = "event.plain"  // has events
	Record   Kind = "event.record" // has events that end a usage record
	Usage    Kind = "usage"        // has a finished day's byte counts
	AnyEvent Kind = "event.*"
	AnyKind  Kind = ">"
)

// Change sets one row of a table, or deletes it when Value is empty.
type Change struct {
	Table string          `json:"t"`
	Key   string          `json:"k"`
	Value json.RawMessage `json:"v,omitempty"`
}

// Transaction is what happens at one revision: all of it, or none.
type Transaction struct {
	Revision uint64          `json:"-"`
	Kind     Kind            `json:"-"`
	Format   int             `json:"format"`
	ID       string          `json:"id"` // lets a writer that got no answer recognise its own transaction
	Time     time.Time       `json:"time"`
	Notes    json.RawMessage `json:"notes,omitempty"` // what the transaction leaves on record
	Changes  []Change        `json:"-"`
	// Deferrable says that later transactions may be applied before this one is. [Store.Next] leaves such a
	// transaction's Time, Notes and Changes for [Store.Load] to read.
	Deferrable bool `json:"-"`

	staged *nats.Msg               // what Append will publish
	unread *jetstream.RawStreamMsg // what Load will decode
}

const compressAbove = 4 << 10

// encode writes JSON Lines, with the changes after the head so that a reader of history can stop early.
func (t *Transaction) encode() ([]byte, error) {
	t.Format = Format
	var plain, packed bytes.Buffer
	lines := json.NewEncoder(&plain)
	if err := lines.Encode(t); err != nil {
		return nil, err
	}
	changes := t.Changes
	// Only some are encoded at a time, since growing one buffer for all would stall every goroutine.
	fill := func() (err error) {
		for ; err == nil && len(changes) > 0 && plain.Len() <= compressAbove; changes = changes[1:] {
			err = lines.Encode(changes[0])
		}
		return err
	}
	if err := fill(); err != nil || plain.Len() <= compressAbove {
		return plain.Bytes(), err
	}
	packer, err := gzip.NewWriterLevel(&packed, gzip.BestSpeed)
	if err != nil {
		return nil, err
	}
	for err == nil && plain.Len() > 0 {
		if _, err = plain.WriteTo(packer); err == nil {
			err = fill()
		}
	}
	err = errors.Join(err, packer.Close())
	return packed.Bytes(), err
}

func decodeTransaction(encoded io.Reader, withChanges bool) (*Transaction, error) {
	buffered := bufio.NewReader(encoded)
	encoded = buffered
	if first, err := buffered.Peek(1); err == nil && first[0] != '{' {
		if encoded, err = gzip.NewReader(buffered); err != nil {
			return nil, err
		}
	}
	lines := json.NewDecoder(encoded)
	tx := new(Transaction)
	if err := lines.Decode(tx); err != nil {
		return nil, err
	}
	if tx.Format > Format {
		return nil, fmt.Errorf("%w (its format is %d, ours %d)", ErrNewerFormat, tx.Format, Format)
	}
	for withChanges {
		var change Change
		if err := lines.Decode(&change); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		tx.Changes = append(tx.Changes, change)
	}
	return tx, nil
}
