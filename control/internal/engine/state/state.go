// Package state is what the engine's log adds up to, and the transaction that changes it.
//
// It knows nothing of where the log is kept, so a test can make a [State], run a command on a [Tx] and apply the edits.
package state

import (
	"encoding/json"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

// State is the records, and the engine's own tables beside them.
type State struct {
	Revision uint64
	// Records and Policy are two views of the same records. Only [State.Apply] changes them.
	Records *model.Records
	Policy  *policy.Evaluator

	Tokens   *Table[auth.Token]
	Webhooks *Table[auth.Webhook]
	Episodes *Table[Episode]
	// DailyUsage holds the days that have not been filed in the history yet.
	DailyUsage    *Table[api.UsageRow]
	IncidentUsage *Table[api.UsageRow]
	LastReports   *Table[LastReport]
	Replies       *Table[Reply]

	// RosterVersion rises with each edit of a record, other than those that come and go with an alarm or a call.
	RosterVersion uint64

	tables map[string]table
	// readers is the lock that those who read the state hold.
	readers sync.Locker

	// Paging through 100,000 users must not sort them for each page.
	sorting sync.Mutex
	sorted  map[model.Kind][]string
}

// New returns an empty state. Whoever reads it must hold readers, which [State.Yield] releases.
func New(readers sync.Locker) *State {
	evaluator := policy.NewEvaluator()
	s := &State{Records: evaluator.Records, Policy: evaluator, readers: readers, tables: map[string]table{}, sorted: map[model.Kind][]string{}}
	// The names of the tables, like the kinds of record, are part of the stored format.
	s.Tokens = newTable[auth.Token](s, "token")
	s.Webhooks = newTable[auth.Webhook](s, "webhook")
	s.Episodes = newTable[Episode](s, "episode")
	s.DailyUsage = newTable[api.UsageRow](s, "usage")
	s.IncidentUsage = newTable[api.UsageRow](s, "incident-usage")
	s.LastReports = newTable[LastReport](s, "reporter")
	s.Replies = newTable[Reply](s, "reply")
	return s
}

// Keys returns the keys of one kind of record, in order. The caller must not change them.
func (s *State) Keys(kind model.Kind) []string {
	s.sorting.Lock()
	defer s.sorting.Unlock()
	if s.sorted[kind] == nil {
		s.sorted[kind] = s.Records.Keys(kind)
	}
	return s.sorted[kind]
}

// Yield lets a waiting emergency through. Whoever reads every user calls it often, and must then expect
// any record to have changed. Of writes, only a bulk one may yield.
func (s *State) Yield() { s.unlocked(func() {}) }

func (s *State) unlocked(work func()) {
	s.readers.Unlock()
	defer s.readers.Lock()
	work()
}

// ManyKeys is [State.Keys] for a kind that may have very many. It yields while it sorts them.
func (s *State) ManyKeys(kind model.Kind) []string {
	s.sorting.Lock()
	keys := s.sorted[kind]
	s.sorting.Unlock()
	if keys != nil {
		return keys
	}
	keys = make([]string, 0, s.Records.Count(kind))
	for key := range s.Records.Each(kind) {
		keys = append(keys, key)
	}
	before := s.RosterVersion
	if s.unlocked(func() { slices.Sort(keys) }); s.RosterVersion == before && !isTransient(kind) {
		s.sorting.Lock()
		defer s.sorting.Unlock()
		s.sorted[kind] = keys
	}
	return keys
}

// Users returns the users in order, and yields before each.
func (s *State) Users() iter.Seq[*model.User] {
	return func(yield func(*model.User) bool) {
		for _, id := range s.ManyKeys(model.KindUser) {
			s.Yield()
			if user := model.Get[*model.User](s.Records, id); user != nil && !yield(user) {
				return
			}
		}
	}
}

func isTransient(kind model.Kind) bool {
	return kind == model.KindEmergency || kind == model.KindPeril || kind == model.KindUplift || kind == model.KindSettled
}

// LastReport is the last report that was stored of an agent.
type LastReport struct {
	Run    string    `json:"run"`
	Number uint64    `json:"number"`
	Time   time.Time `json:"time"`
}

// Reply is what a write with an idempotency key returned.
type Reply struct {
	Fingerprint string          `json:"fingerprint"`
	Time        time.Time       `json:"time"`
	Result      json.RawMessage `json:"result"`
	Token       string          `json:"token,omitempty"`
}
