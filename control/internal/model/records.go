package model

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
)

// ref names a record, which need not exist.
type ref struct {
	kind Kind
	key  string
}

func refTo(r Record) ref { return ref{r.Kind(), r.Key()} }

// Records holds all the records, indexed by what they name.
// Any number of readers may use it at once, but a writer must be alone.
type Records struct {
	records map[Kind]map[string]Record
	// referrers holds, for each record, those that name it.
	referrers map[ref]map[ref]struct{}
	// roles holds each open incident's assignments by user.
	roles map[string]map[string]api.IncidentRole
}

// NewRecords returns an empty set.
func NewRecords() *Records {
	m := &Records{
		records:   map[Kind]map[string]Record{},
		referrers: map[ref]map[ref]struct{}{},
		roles:     map[string]map[string]api.IncidentRole{},
	}
	for _, kind := range Kinds {
		m.records[kind] = map[string]Record{}
	}
	return m
}

// Get returns a record, or nil.
func Get[R Record](m *Records, key string) R {
	var none R
	record, _ := m.records[none.Kind()][key].(R)
	return record
}

// Naming returns the records of one kind that name another, ordered by key: a user's groups,
// uplifts or open incidents, for example, or an agency's users.
func Naming[R Record](m *Records, kind Kind, key string) []R {
	var found []R
	for record := range Referrers[R](m, kind, key) {
		found = append(found, record)
	}
	return byKey(found)
}

// Referrers is [Naming] in no order, for where there may be very many.
func Referrers[R Record](m *Records, kind Kind, key string) iter.Seq[R] {
	return func(yield func(R) bool) {
		var none R
		for from := range m.referrers[ref{kind, key}] {
			if from.kind == none.Kind() && !yield(Get[R](m, from.key)) {
				return
			}
		}
	}
}

func byKey[R Record](records []R) []R {
	slices.SortFunc(records, func(a, b R) int { return cmp.Compare(a.Key(), b.Key()) })
	return records
}

// Record returns a record of any kind, or nil.
func (m *Records) Record(kind Kind, key string) Record { return m.records[kind][key] }

// Keys returns the keys of one kind of record, in order.
func (m *Records) Keys(kind Kind) []string { return slices.Sorted(maps.Keys(m.records[kind])) }

// Each returns the records of one kind by key, in no order.
func (m *Records) Each(kind Kind) iter.Seq2[string, Record] { return maps.All(m.records[kind]) }

// Count returns how many records there are of one kind.
func (m *Records) Count(kind Kind) int { return len(m.records[kind]) }

// UsersOn returns who is signed in to a device.
func (m *Records) UsersOn(imsi string) []*User { return Naming[*User](m, KindDevice, imsi) }

// Names reports whether a record names another.
func (m *Records) Names(record Record, kind Kind, key string) bool {
	_, names := m.referrers[ref{kind, key}][refTo(record)]
	return names
}

// UsedDevices returns the IMSI of every device that somebody is signed in to, in no order.
func (m *Records) UsedDevices() (imsis []string) {
	for to := range m.referrers {
		if to.kind == KindDevice {
			imsis = append(imsis, to.key)
		}
	}
	return imsis
}

// Roles returns an open incident's assignments by user, or nil. The map never changes.
func (m *Records) Roles(incident string) map[string]api.IncidentRole { return m.roles[incident] }

// IncidentsOf returns the open incidents to which any of the users is assigned.
func (m *Records) IncidentsOf(users []string) (incidents []string) {
	for _, user := range users {
		for _, incident := range Naming[*Incident](m, KindUser, user) {
			incidents = append(incidents, incident.ID)
		}
	}
	return Sorted(incidents)
}

// AgencyOf returns a user's agency, which is an empty record where it has none.
func (m *Records) AgencyOf(user *User) *Agency {
	if agency := Get[*Agency](m, user.Agency); agency != nil {
		return agency
	}
	return &Agency{ID: user.Agency}
}

// Put adds or replaces a record. It checks nothing, so that stored records can be put in any order; see [Records.Check].
func (m *Records) Put(record Record) { m.replace(refTo(record), record) }

// Delete removes a record if it exists.
func (m *Records) Delete(kind Kind, key string) { m.replace(ref{kind, key}, nil) }

func (m *Records) replace(at ref, record Record) {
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
	if at.kind == KindIncident {
		incident, _ := record.(*Incident)
		m.indexRoles(at.key, incident)
	}
}

func (m *Records) indexRoles(id string, incident *Incident) {
	delete(m.roles, id)
	if incident != nil && incident.Closed.IsZero() {
		roles := make(map[string]api.IncidentRole, len(incident.Assignments))
		for _, assignment := range incident.Assignments {
			roles[assignment.User] = cmp.Or(assignment.Role, api.Operations)
		}
		m.roles[id] = roles
	}
}

// references lists what a record names.
func references(record Record) []ref {
	var refs []ref
	add := func(kind Kind, keys ...string) {
		for _, key := range keys {
			if key != "" && (kind != KindApplication || !IsAppType(key)) {
				refs = append(refs, ref{kind, key})
			}
		}
	}
	if record.Kind() != KindAgency {
		add(KindAgency, Owner(record))
	}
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

// Owner returns the agency that a record belongs to, or "" if the whole network shares it. An agency belongs to itself.
func Owner(record Record) string {
	switch r := record.(type) {
	case *Agency:
		return r.ID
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

// UsersOf returns the users that a user's or a group's record is about.
func UsersOf(record Record) []string {
	switch r := record.(type) {
	case *User:
		return []string{r.ID}
	case *Group:
		return r.Members
	}
	return nil
}
