package engine

import (
	"encoding/json"
	"fmt"
	"iter"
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

	// readers is the lock that those who read the state hold.
	readers sync.Locker
	// rosterEdits counts the edits of records, other than those that come and go with an alarm or a call.
	rosterEdits uint64
	// deferrals counts the deferred steps. While partial is set, some of the last one is still to be applied.
	deferrals uint64
	partial   bool

	// Paging through 100,000 users must not sort them for each page.
	sorting sync.Mutex
	sorted  map[policy.Kind][]string
}

// The names of the tables, like the kinds of record, are part of the stored format.
func newState(readers sync.Locker) *State {
	s := &State{readers: readers, Model: policy.NewModel(), tables: map[string]table{}, sorted: map[policy.Kind][]string{}}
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

// Pause lets a waiting emergency through. Whoever reads every user calls it often, and must then expect
// any record to have changed. Of writes, only a [Request.Bulk] may pause.
func (s *State) Pause() { s.aside(func() {}) }

func (s *State) aside(work func()) {
	s.readers.Unlock()
	defer s.readers.Lock()
	work()
}

// ManyKeys is [State.Keys] for a kind that may have very many. It pauses while it sorts them.
func (s *State) ManyKeys(kind policy.Kind) []string {
	s.sorting.Lock()
	keys := s.sorted[kind]
	s.sorting.Unlock()
	if keys != nil {
		return keys
	}
	keys = make([]string, 0, s.Model.Count(kind))
	for key := range s.Model.Records(kind) {
		keys = append(keys, key)
	}
	before := s.rosterEdits
	if s.aside(func() { slices.Sort(keys) }); s.rosterEdits == before && !isPassing(kind) {
		s.sorting.Lock()
		defer s.sorting.Unlock()
		s.sorted[kind] = keys
	}
	return keys
}

// Users returns the users in order, and pauses before each.
func (s *State) Users() iter.Seq[*policy.User] {
	return func(yield func(*policy.User) bool) {
		for _, id := range s.ManyKeys(policy.KindUser) {
			s.Pause()
			if user := policy.Get[*policy.User](s.Model, id); user != nil && !yield(user) {
				return
			}
		}
	}
}

func isPassing(kind policy.Kind) bool {
	return kind == policy.KindEmergency || kind == policy.KindPeril || kind == policy.KindUplift || kind == policy.KindSettled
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
func (s *State) apply(edits []edit) (touched []string) {
	for _, edit := range edits {
		if table := s.tables[edit.table]; table != nil {
			table.set(edit.key, edit.value)
			continue
		}
		kind := policy.Kind(edit.table)
		if !isPassing(kind) {
			s.rosterEdits++
		}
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
		edits = slices.Grow(edits, s.Model.Count(kind))
		for key, record := range s.Model.Records(kind) {
			edits = append(edits, edit{string(kind), key, record})
		}
	}
	for _, table := range s.tables {
		edits = table.appendTo(edits)
	}
	return edits
}
