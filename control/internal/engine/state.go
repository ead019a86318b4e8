package engine

import (
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"slices"
	"sync"

	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

// State is everything that the log adds up to.
type State struct {
	Revision uint64
	Model    *policy.Model
	Tokens   *Table[Token]
	Webhooks *Table[Webhook]

	episodes      *Table[Episode]
	usage         *Table[UsageRow] // of the days that have not been filed yet
	incidentUsage *Table[UsageRow]
	reporters     *Table[reporter]
	replies       *Table[reply]

	tables map[string]table

	// Paging through 100,000 users must not sort them for each page.
	sorting sync.Mutex
	sorted  map[policy.Kind][]string
}

// The names of the tables, like the kinds of record, are part of the stored format.
func newState() *State {
	s := &State{Model: policy.NewModel(), tables: map[string]table{}, sorted: map[policy.Kind][]string{}}
	s.Tokens = newTable[Token](s, "token")
	s.Webhooks = newTable[Webhook](s, "webhook")
	s.episodes = newTable[Episode](s, "episode")
	s.usage = newTable[UsageRow](s, "usage")
	s.incidentUsage = newTable[UsageRow](s, "incident-usage")
	s.reporters = newTable[reporter](s, "reporter")
	s.replies = newTable[reply](s, "reply")
	return s
}

// Keys returns the keys of one kind of record, in order. The caller must not change them.
func (s *State) Keys(kind policy.Kind) []string {
	s.sorting.Lock()
	defer s.sorting.Unlock()
	if s.sorted[kind] == nil {
		s.sorted[kind] = s.Model.Keys(kind)
	}
	return s.sorted[kind]
}

// edit is a change before it is encoded, or after it is decoded. A nil value deletes.
type edit struct {
	table, key string
	value      any
}

func encode(edits []edit) ([]store.Change, error) {
	changes := make([]store.Change, len(edits))
	for index, edit := range edits {
		changes[index] = store.Change{Table: edit.table, Key: edit.key}
		if edit.value != nil {
			var err error
			if changes[index].Value, err = json.Marshal(edit.value); err != nil {
				return nil, err
			}
		}
	}
	return changes, nil
}

// decode does all that can fail, so that apply cannot stop half-way.
func (s *State) decode(changes []store.Change) ([]edit, error) {
	edits := make([]edit, len(changes))
	for index, change := range changes {
		var value any
		if table := s.tables[change.Table]; table != nil {
			value = table.newRow()
		} else if record := policy.NewRecord(policy.Kind(change.Table)); record != nil {
			value = record
		} else {
			return nil, fmt.Errorf("%w (it has a table %q)", store.ErrNewerFormat, change.Table)
		}
		if change.Value == nil {
			value = nil
		} else if err := json.Unmarshal(change.Value, value); err != nil {
			return nil, fmt.Errorf("%s %q: %w", change.Table, change.Key, err)
		}
		edits[index] = edit{change.Table, change.Key, value}
	}
	return edits, nil
}

// apply returns the keys of the documents that may have changed.
func (s *State) apply(revision uint64, edits []edit) (touched []string) {
	s.Revision = revision
	for _, edit := range edits {
		if table := s.tables[edit.table]; table != nil {
			table.set(edit.key, edit.value)
			continue
		}
		kind := policy.Kind(edit.table)
		if edit.value == nil || s.Model.Record(kind, edit.key) == nil {
			delete(s.sorted, kind)
		}
		if edit.value == nil {
			touched = append(touched, s.Model.Delete(kind, edit.key)...)
		} else {
			touched = append(touched, s.Model.Put(edit.value.(policy.Record))...)
		}
	}
	return touched
}

// everything returns the edits that build the state from nothing.
func (s *State) everything() (edits []edit) {
	for _, kind := range policy.Kinds {
		for _, key := range s.Keys(kind) {
			edits = append(edits, edit{string(kind), key, s.Model.Record(kind, key)})
		}
	}
	for _, table := range s.tables {
		edits = table.appendTo(edits)
	}
	return edits
}

type table interface {
	newRow() any
	set(key string, row any)
	appendTo([]edit) []edit
}

// Table holds what the engine stores beside the model. A row never changes once it is in one.
type Table[Row any] struct {
	name string
	rows map[string]*Row
}

func newTable[Row any](s *State, name string) *Table[Row] {
	t := &Table[Row]{name: name, rows: map[string]*Row{}}
	s.tables[name] = t
	return t
}

// Get returns a row, or nil.
func (t *Table[Row]) Get(key string) *Row { return t.rows[key] }

// Len returns the number of rows.
func (t *Table[Row]) Len() int { return len(t.rows) }

// All returns the rows in no order.
func (t *Table[Row]) All() iter.Seq2[string, *Row] { return maps.All(t.rows) }

// Keys returns the keys in order.
func (t *Table[Row]) Keys() []string { return slices.Sorted(maps.Keys(t.rows)) }

// Put has the transaction add or replace a row.
func (t *Table[Row]) Put(tx *Tx, key string, row Row) {
	tx.edits = append(tx.edits, edit{t.name, key, &row})
}

// Delete has the transaction remove a row.
func (t *Table[Row]) Delete(tx *Tx, key string) { tx.edits = append(tx.edits, edit{t.name, key, nil}) }

func (t *Table[Row]) newRow() any { return new(Row) }

func (t *Table[Row]) set(key string, row any) {
	if row == nil {
		delete(t.rows, key)
	} else {
		t.rows[key] = row.(*Row)
	}
}

func (t *Table[Row]) appendTo(edits []edit) []edit {
	for key, row := range t.rows {
		edits = append(edits, edit{t.name, key, row})
	}
	return edits
}
