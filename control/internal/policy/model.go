package policy

import (
	"cmp"
	"iter"
	"maps"
	"slices"
)

// ref names a record, which need not exist.
type ref struct {
	kind Kind
	key  string
}

func refTo(r Record) ref { return ref{r.Kind(), r.Key()} }

// Model is all the records, indexed so that a change costs in proportion to the devices it touches.
// Any number of readers may use it at once, but a writer must be alone.
type Model struct {
	records map[Kind]map[string]Record
	// referrers holds, for each record, those that name it.
	referrers map[ref]map[ref]struct{}
	// roles holds each open incident's assignments by user.
	roles   map[string]map[string]IncidentRole
	catalog catalog
}

// NewModel returns a model with no records, under the default policy.
func NewModel() *Model {
	m := &Model{
		records:   map[Kind]map[string]Record{},
		referrers: map[ref]map[ref]struct{}{},
		roles:     map[string]map[string]IncidentRole{},
		catalog:   newCatalog(),
	}
	for _, kind := range Kinds {
		m.records[kind] = map[string]Record{}
	}
	return m
}

// Get returns a record, or nil.
func Get[R Record](m *Model, key string) R {
	var none R
	record, _ := m.records[none.Kind()][key].(R)
	return record
}

// All returns the records of one kind, ordered by key.
func All[R Record](m *Model) []R {
	var none R
	all := make([]R, 0, len(m.records[none.Kind()]))
	for _, record := range m.records[none.Kind()] {
		all = append(all, record.(R))
	}
	return byKey(all)
}

// Naming returns the records of one kind that name another, ordered by key: a user's groups,
// uplifts or open incidents, for example, or an agency's users.
func Naming[R Record](m *Model, kind Kind, key string) []R {
	var none R
	var found []R
	for from := range m.referrers[ref{kind, key}] {
		if from.kind == none.Kind() {
			found = append(found, Get[R](m, from.key))
		}
	}
	return byKey(found)
}

func byKey[R Record](records []R) []R {
	slices.SortFunc(records, func(a, b R) int { return cmp.Compare(a.Key(), b.Key()) })
	return records
}

// Record returns a record of any kind, or nil.
func (m *Model) Record(kind Kind, key string) Record { return m.records[kind][key] }

// Keys returns the keys of one kind of record, in order.
func (m *Model) Keys(kind Kind) []string { return slices.Sorted(maps.Keys(m.records[kind])) }

// Records returns the records of one kind by key, in no order.
func (m *Model) Records(kind Kind) iter.Seq2[string, Record] { return maps.All(m.records[kind]) }

// Count returns how many records there are of one kind.
func (m *Model) Count(kind Kind) int { return len(m.records[kind]) }

// UsersOn returns who is signed in to a device.
func (m *Model) UsersOn(imsi string) []*User { return Naming[*User](m, KindDevice, imsi) }

// Policy returns the policy in force.
func (m *Model) Policy() *Policy { return m.catalog.policy }

// Put adds or replaces a record, and returns the keys of the documents that may have changed.
// It checks nothing, so that stored records can be put in any order; see [Model.Check].
func (m *Model) Put(record Record) []string { return m.replace(refTo(record), record) }

// Delete removes a record if it exists, and returns the keys of the documents that may have changed.
func (m *Model) Delete(kind Kind, key string) []string { return m.replace(ref{kind, key}, nil) }

func (m *Model) replace(at ref, record Record) []string {
	old := m.records[at.kind][at.key]
	if old != nil {
		for _, to := range references(old) {
			if delete(m.referrers[to], at); len(m.referrers[to]) == 0 {
				delete(m.referrers, to)
			}
		}
		delete(m.records[at.kind], at.key)
	}
	if record != nil {
		m.records[at.kind][at.key] = record
		for _, to := range references(record) {
			if m.referrers[to] == nil {
				m.referrers[to] = map[ref]struct{}{}
			}
			m.referrers[to][at] = struct{}{}
		}
	}
	touched := touched{model: m}
	touched.change(at, old, record)
	return sorted(touched.keys)
}

// references lists what a record names.
func references(record Record) []ref {
	var refs []ref
	add := func(kind Kind, keys ...string) {
		for _, key := range keys {
			if key != "" && (kind != KindApplication || !isAppType(key)) {
				refs = append(refs, ref{kind, key})
			}
		}
	}
	add(KindAgency, Owner(record))
	switch r := record.(type) {
	case *Agency:
		add(KindApplication, r.EmergencyApplications...)
	case *Template:
		add(KindProfile, r.Profile)
	case *User:
		add(KindTemplate, r.Template)
		add(KindProfile, r.Profile)
		add(KindDevice, r.IMSIs()...)
		add(KindApplication, slices.Sorted(maps.Keys(r.Influence))...)
	case *Group:
		add(KindApplication, r.Application)
		add(KindUser, r.Members...)
	case *Incident:
		if r.Closed.IsZero() {
			add(KindUser, r.Users()...)
		}
	case *Uplift:
		add(KindUser, r.Users...)
	case *Emergency:
		add(KindUser, r.User)
	case *Peril:
		add(KindUser, r.User)
		add(KindApplication, r.Applications...)
	}
	return refs
}

// Owner returns the agency that a record names as its own, or "" if it names none.
func Owner(record Record) string {
	switch r := record.(type) {
	case *Template:
		return r.Agency
	case *Application:
		return r.Agency
	case *Device:
		return r.Agency
	case *User:
		return r.Agency
	case *Group:
		return r.Agency
	case *Incident:
		return r.Agency
	case *Uplift:
		return r.Agency
	}
	return ""
}
