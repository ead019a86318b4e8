package policy

import (
	"cmp"
	"slices"
)

// touched follows one change of a record through to the documents that it may alter,
// and brings what the model derives from that record up to date.
type touched struct {
	model *Model
	keys  []string
}

// AlarmKeys returns the keys of the documents that a user's emergency or peril bears on.
func (m *Model) AlarmKeys(user string) []string {
	t := touched{model: m}
	t.withGroups(user)
	return sorted(t.keys)
}

func (t *touched) change(at ref, old, record Record) {
	m := t.model
	switch at.kind {
	case KindPolicy:
		t.keys = append(t.keys, policyKey)
		source, _ := record.(*Source)
		m.catalog.setPolicy(source)
	case KindAgency:
		t.agency(at.key, old, record)
	case KindApplication:
		t.keys = append(t.keys, sharedKey(appPrefix, at.key))
		application, _ := record.(*Application)
		m.catalog.setApplication(at.key, application)
		for _, group := range Naming[*Group](m, at.kind, at.key) {
			t.users(group.Members...) // its type decides whether an emergency involves the group
		}
	case KindProfile, KindTemplate:
		t.inheritors(at)
	case KindSettled:
		t.keys = append(t.keys, at.key)
	case KindIncident:
		t.incident(at.key, old, record)
	case KindEmergency, KindPeril:
		t.withGroups(at.key)
	default:
		t.named(old)
		t.named(record)
		if at.kind == KindUser && t.model.alarmed(at.key) {
			t.withGroups(at.key) // their agency decides which groups their emergency involves
		}
	}
}

func (t *touched) named(record Record) {
	switch r := record.(type) {
	case *User:
		t.keys = append(t.keys, r.IMSIs()...)
	case *Group:
		t.users(r.Members...)
	case *Uplift:
		t.users(r.Users...)
	}
}

func (t *touched) users(ids ...string) {
	for _, id := range ids {
		if user := Get[*User](t.model, id); user != nil {
			t.named(user)
		}
	}
}

func (t *touched) withGroups(user string) {
	t.users(user)
	for _, group := range Naming[*Group](t.model, KindUser, user) {
		t.users(group.Members...)
	}
}

func (t *touched) inheritors(of ref) {
	for from := range t.model.referrers[of] {
		if from.kind == KindUser {
			t.users(from.key)
		} else {
			t.inheritors(from)
		}
	}
}

func (t *touched) agency(id string, old, record Record) {
	before, _ := old.(*Agency)
	after, _ := record.(*Agency)
	before, after = cmp.Or(before, &Agency{}), cmp.Or(after, &Agency{})
	t.keys = append(t.keys, sharedKey(areaPrefix, id))
	t.model.catalog.setArea(id, after.Jurisdiction)
	if slices.Equal(before.EmergencyApplications, after.EmergencyApplications) {
		return
	}
	for userID := range t.model.records[KindEmergency] {
		if user := Get[*User](t.model, userID); user != nil && user.Agency == id {
			t.withGroups(userID)
		}
	}
}

// incident touches only those whose part changed, so that adding one user to a large incident is cheap.
func (t *touched) incident(id string, old, record Record) {
	before, _ := old.(*Incident)
	after, _ := record.(*Incident)
	had, has := t.model.roles[id], map[string]IncidentRole{}
	delete(t.model.roles, id)
	if after != nil && after.Closed.IsZero() {
		for _, assignment := range after.Assignments {
			has[assignment.User] = cmp.Or(assignment.Role, Operations)
		}
		t.model.roles[id] = has
	}
	alike := before != nil && after != nil && before.Severity == after.Severity && before.Type == after.Type
	for user, role := range has {
		if !alike || had[user] != role {
			t.users(user)
		}
	}
	for user := range had {
		if has[user] == "" {
			t.users(user)
		}
	}
}
