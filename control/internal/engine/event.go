package engine

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/internal/wire"
)

// Event is one entry of the history, and what streams and webhooks carry.
type Event struct {
	ID      string    `json:"id" doc:"REVISION.INDEX, the same on every engine"`
	Time    time.Time `json:"time"`
	Type    string    `json:"type" doc:"Such as emergency.started"`
	Agency  string    `json:"agency,omitempty" doc:"Absent for what belongs to the whole network"`
	Subject string    `json:"subject,omitempty" doc:"The ID of what it is about"`
	Summary string    `json:"summary"`
	By      Author    `json:"by"`
	Users   []string  `json:"users,omitempty" doc:"Whom it bears on; the first 5,000"`
	// Incidents are those that it is about, or that its users were assigned to.
	Incidents []string             `json:"incidents,omitempty"`
	Before    json.RawMessage      `json:"before,omitempty"`
	After     json.RawMessage      `json:"after,omitempty"`
	Record    *UsageRecord         `json:"record,omitempty" doc:"The usage record that it completes"`
	Admission *wire.AdmissionEvent `json:"admission,omitempty"`
}

// Author is who made a change.
type Author struct {
	Name  string `json:"name"`
	Role  Role   `json:"role,omitempty"`
	Token string `json:"token,omitempty" doc:"The token's ID"`
}

// itself is the author of what the engine does unasked.
var itself = Author{Name: "engine"}

// JSON encodes a record for [Event.Before] or [Event.After].
func JSON(value any) json.RawMessage {
	encoded, _ := json.Marshal(value) // what cannot be encoded fails the step itself
	return encoded
}

// HasType reports whether the event has one of the types, or one of their first words. No types match any event.
func (e *Event) HasType(types []string) bool {
	family, _, _ := strings.Cut(e.Type, ".")
	return len(types) == 0 || slices.Contains(types, e.Type) || slices.Contains(types, family)
}

// For returns as much of the event as a caller may see, or false for none.
func (e Event) For(caller Caller) (Event, bool) {
	if e.HasType([]string{"token", "webhook", "policy"}) && !caller.Administers() {
		return Event{}, false
	}
	if caller.Role == Responder {
		if !slices.Contains(e.Users, caller.User) {
			return Event{}, false
		}
		if len(e.Users) > 1 || e.HasType([]string{"group", "incident"}) {
			e.Users, e.Before, e.After, e.Record = []string{caller.User}, nil, nil, nil
		}
	} else if !caller.Covers(e.Agency) {
		return Event{}, false
	}
	if e.Admission != nil && caller.Role != NetworkAdmin {
		e.Admission = nil // it names the other party, who may be anybody
	}
	e.Users = e.Users[:min(len(e.Users), policy.MaxMembers)]
	return e, true
}

// notes are what a step leaves on record.
type notes struct {
	Events []Event    `json:"events,omitempty"`
	Usage  []UsageRow `json:"usage,omitempty"`
}

func (n notes) kind() store.Kind {
	switch {
	case slices.ContainsFunc(n.Events, func(e Event) bool { return e.Record != nil }):
		return store.Record
	case len(n.Events) > 0:
		return store.History
	case len(n.Usage) > 0:
		return store.Usage
	}
	return store.Quiet
}

func readNotes(step *store.Step) (n notes, err error) {
	if step.Notes != nil {
		if err := json.Unmarshal(step.Notes, &n); err != nil {
			return n, fmt.Errorf("revision %d: %w", step.Revision, err)
		}
	}
	for index := range n.Events {
		n.Events[index].ID = Cursor{step.Revision, index}.String()
	}
	return n, nil
}

// Cursor is an event's place in the log.
type Cursor struct {
	Revision uint64
	Index    int
}

// endOf returns the place after all the events of a revision.
func endOf(revision uint64) Cursor { return Cursor{revision, math.MaxInt32} }

func (c Cursor) String() string {
	if c == endOf(c.Revision) {
		return strconv.FormatUint(c.Revision, 10)
	}
	return fmt.Sprintf("%d.%d", c.Revision, c.Index)
}

// ParseCursor reads an event's ID, or a revision, which stands for its last event.
func ParseCursor(text string) (Cursor, error) {
	first, second, isEvent := strings.Cut(text, ".")
	revision, err := strconv.ParseUint(first, 10, 62)
	cursor := endOf(revision)
	if err == nil && isEvent {
		var index uint64
		index, err = strconv.ParseUint(second, 10, 30)
		cursor.Index = int(index)
	}
	if err != nil {
		return Cursor{}, fmt.Errorf("%.40q is not an event's ID, such as 17.0", text)
	}
	return cursor, nil
}

// unread returns the revision after which the events past the cursor lie.
func (c Cursor) unread() uint64 {
	if c == endOf(c.Revision) || c.Revision == 0 {
		return c.Revision
	}
	return c.Revision - 1
}

func (c Cursor) precedes(revision uint64, index int) bool {
	return c.Revision < revision || c.Revision == revision && c.Index < index
}
