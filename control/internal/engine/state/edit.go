package state

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Edit sets one row of a table, or one record of a kind. A nil Value deletes it.
type Edit struct {
	Table, Key string
	Value      any
}

// IsAlarm reports whether the edit starts, changes or ends an emergency or a peril.
func (e Edit) IsAlarm() bool {
	return e.Table == string(model.KindEmergency) || e.Table == string(model.KindPeril)
}

// ErrUnknownTable means that an edit is of a table that this release does not have.
var ErrUnknownTable = errors.New("unknown table")

// Decode reads a stored edit, of which a nil value deletes. It does all that can fail, so that [State.Apply] cannot stop half-way.
func (s *State) Decode(table, key string, encoded json.RawMessage) (Edit, error) {
	var value any
	if own := s.tables[table]; own != nil {
		value = own.newRow()
	} else if record := model.NewRecord(model.Kind(table)); record != nil {
		value = record
	} else {
		return Edit{}, ErrUnknownTable
	}
	if encoded == nil {
		value = nil
	} else if err := json.Unmarshal(encoded, value); err != nil {
		return Edit{}, fmt.Errorf("%s %q: %w", table, key, err)
	}
	return Edit{table, key, value}, nil
}

// Apply makes the edits, and returns the keys of the documents that may have changed.
func (s *State) Apply(edits []Edit) (touched []string) {
	for _, edit := range edits {
		if table := s.tables[edit.Table]; table != nil {
			if edit.Table == s.Tokens.name {
				token, _ := edit.Value.(*auth.Token)
				if key := cmp.Or(token.DocumentKey(), s.Tokens.Get(edit.Key).DocumentKey()); key != "" {
					touched = append(touched, key)
				}
			}
			table.set(edit.Key, edit.Value)
			continue
		}
		kind := model.Kind(edit.Table)
		if !isTransient(kind) {
			s.RosterVersion++
		}
		if edit.Value == nil || s.Records.Record(kind, edit.Key) == nil {
			delete(s.sorted, kind)
		}
		if edit.Value == nil {
			touched = append(touched, s.Policy.Delete(kind, edit.Key)...)
		} else {
			touched = append(touched, s.Policy.Put(edit.Value.(model.Record))...)
		}
	}
	return touched
}

// Snapshot returns the edits that build the state from nothing.
func (s *State) Snapshot() (edits []Edit) {
	for _, kind := range model.Kinds {
		edits = slices.Grow(edits, s.Records.Count(kind))
		for key, record := range s.Records.Each(kind) {
			edits = append(edits, Edit{string(kind), key, record})
		}
	}
	for _, table := range s.tables {
		edits = table.appendTo(edits)
	}
	return edits
}

// Document returns what agents need under one key, or nil if they need nothing.
func (s *State) Document(key string) []byte {
	if id, isToken := auth.TokenOfKey(key); isToken {
		return s.Tokens.Get(id).Document()
	}
	return s.Policy.Document(key)
}

// DocumentKeys returns the key of every document.
func (s *State) DocumentKeys() []string {
	keys := s.Policy.DocumentKeys()
	for _, token := range s.Tokens.All() {
		if key := token.DocumentKey(); key != "" {
			keys = append(keys, key)
		}
	}
	return keys
}
