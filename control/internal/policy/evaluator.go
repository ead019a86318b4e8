package policy

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Evaluator is the engine's side of the policy. It keeps the records, and says which documents each change
// of them may alter. Any number of readers may use it at once, but a writer must be alone.
type Evaluator struct {
	*model.Records
	catalog catalog
}

// NewEvaluator returns an evaluator with no records, under the default policy.
func NewEvaluator() *Evaluator { return &Evaluator{model.NewRecords(), newCatalog()} }

// Policy returns the policy in force.
func (m *Evaluator) Policy() *Policy { return m.catalog.policy }

// Put is [model.Records.Put], and returns the keys of the documents that may have changed.
func (m *Evaluator) Put(record model.Record) []string {
	return m.replace(record.Kind(), record.Key(), record)
}

// Delete is [model.Records.Delete], and returns the keys of the documents that may have changed.
func (m *Evaluator) Delete(kind model.Kind, key string) []string { return m.replace(kind, key, nil) }

func (m *Evaluator) replace(kind model.Kind, key string, record model.Record) []string {
	t := touched{evaluator: m}
	old := m.Record(kind, key)
	if kind == model.KindIncident {
		t.oldRoles = m.Roles(key)
	}
	if record == nil {
		m.Records.Delete(kind, key)
	} else {
		m.Records.Put(record)
	}
	t.change(kind, key, old, record)
	return model.Sorted(t.keys)
}

// AlarmKeys returns the keys of the documents that a user's emergency or peril bears on.
func (m *Evaluator) AlarmKeys(user string) []string {
	t := touched{evaluator: m}
	t.withGroups(user)
	return model.Sorted(t.keys)
}

// touched follows one change of a record through to the documents that it may alter,
// and brings the catalog up to date.
type touched struct {
	evaluator *Evaluator
	keys      []string
	// oldRoles are those that an incident had before the change.
	oldRoles map[string]api.IncidentRole
}

func (t *touched) change(kind model.Kind, key string, old, record model.Record) {
	m := t.evaluator
	switch kind {
	case model.KindPolicy:
		t.keys = append(t.keys, policyKey)
		source, _ := record.(*model.Source)
		m.catalog.setPolicy(source)
	case model.KindAgency:
		t.agency(key, old, record)
	case model.KindApplication:
		t.keys = append(t.keys, sharedKey(appPrefix, key))
		application, _ := record.(*model.Application)
		m.catalog.setApplication(key, application)
		for _, group := range model.Naming[*model.Group](m.Records, kind, key) {
			t.users(group.Members...) // its type decides whether an emergency involves the group
		}
	case model.KindProfile, model.KindTemplate:
		t.inheritors(kind, key)
	case model.KindSettled:
		t.keys = append(t.keys, key)
	case model.KindIncident:
		t.incident(key, old, record)
	case model.KindEmergency, model.KindPeril:
		t.withGroups(key)
	default:
		t.named(old)
		t.named(record)
		if kind == model.KindUser && t.evaluator.alarmed(key) {
			t.withGroups(key) // their agency decides which groups their emergency involves
		}
	}
}

func (t *touched) named(record model.Record) {
	switch r := record.(type) {
	case *model.User:
		t.keys = append(t.keys, r.IMSIs()...)
	case *model.Group:
		t.users(r.Members...)
	case *model.Uplift:
		t.users(r.Users...)
	}
}

func (t *touched) users(ids ...string) {
	for _, id := range ids {
		if user := model.Get[*model.User](t.evaluator.Records, id); user != nil {
			t.named(user)
		}
	}
}

func (t *touched) withGroups(user string) {
	t.users(user)
	for _, group := range model.Naming[*model.Group](t.evaluator.Records, model.KindUser, user) {
		t.users(group.Members...)
	}
}

func (t *touched) inheritors(kind model.Kind, key string) {
	for user := range model.Referrers[*model.User](t.evaluator.Records, kind, key) {
		t.named(user)
	}
	for template := range model.Referrers[*model.Template](t.evaluator.Records, kind, key) {
		t.inheritors(model.KindTemplate, template.ID)
	}
}

func (t *touched) agency(id string, old, record model.Record) {
	before, _ := old.(*model.Agency)
	after, _ := record.(*model.Agency)
	before, after = cmp.Or(before, &model.Agency{}), cmp.Or(after, &model.Agency{})
	t.keys = append(t.keys, sharedKey(areaPrefix, id))
	t.evaluator.catalog.setArea(id, after.Jurisdiction)
	if slices.Equal(before.EmergencyApplications, after.EmergencyApplications) {
		return
	}
	for userID := range t.evaluator.Each(model.KindEmergency) {
		if user := model.Get[*model.User](t.evaluator.Records, userID); user != nil && user.Agency == id {
			t.withGroups(userID)
		}
	}
}

// incident touches only those whose part changed, so that adding one user to a large incident is cheap.
func (t *touched) incident(id string, old, record model.Record) {
	before, _ := old.(*model.Incident)
	after, _ := record.(*model.Incident)
	had, has := t.oldRoles, t.evaluator.Roles(id)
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
