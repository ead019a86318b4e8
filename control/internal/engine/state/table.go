package state

import (
	"iter"
	"maps"
	"slices"
)

type table interface {
	newRow() any
	set(key string, row any)
	appendTo([]Edit) []Edit
}

// Table holds what the engine stores beside the records. A row never changes once it is in one.
type Table[Row any] struct {
	name string
	rows map[string]*Row
}

func newTable[Row any](s *State, name string) *Table[Row] {
	t := &Table[Row]{name: name, rows: map[string]*Row{}}
	s.tables[name] = t
	return t
}

// Name returns the name that the table is stored under.
func (t *Table[Row]) Name() string { return t.name }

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
	tx.Edits = append(tx.Edits, Edit{t.name, key, &row})
}

// Delete has the transaction remove a row.
func (t *Table[Row]) Delete(tx *Tx, key string) { tx.Edits = append(tx.Edits, Edit{t.name, key, nil}) }

func (t *Table[Row]) newRow() any { return new(Row) }

func (t *Table[Row]) set(key string, row any) {
	if row == nil {
		delete(t.rows, key)
	} else {
		t.rows[key] = row.(*Row)
	}
}

func (t *Table[Row]) appendTo(edits []Edit) []Edit {
	edits = slices.Grow(edits, len(t.rows))
	for key, row := range t.rows {
		edits = append(edits, Edit{t.name, key, row})
	}
	return edits
}
