package model

import "slices"

// Check reports whether a record is valid, and whether what it names exists and is its to use.
func (m *Records) Check(record Record) error {
	if err := record.Validate(); err != nil {
		return err
	}
	agency := m.actingAgency(record)
	for _, to := range references(record) {
		if to.kind == KindDevice || to == (ref{KindAgency, DefaultAgency}) {
			continue
		}
		// Users of any agency can be named, for mutual aid. What is another agency's own looks absent.
		target := m.records[to.kind][to.key]
		if target == nil || to.kind != KindUser && !m.mayUse(record, agency, target) {
			return Invalidf("there is no %s %q", to.kind, to.key)
		}
	}
	switch r := record.(type) {
	case *User:
		return m.checkSignIns(r)
	case *Incident:
		return m.checkOpenIncidents(r)
	}
	return nil
}

// checkOpenIncidents refuses only what an incident adds, so that one can always be changed or closed.
func (m *Records) checkOpenIncidents(incident *Incident) error {
	if !incident.Closed.IsZero() {
		return nil
	}
	assigned, isOpen := m.roles[incident.ID]
	if !isOpen {
		open := 0
		for id := range m.roles {
			if Get[*Incident](m, id).Agency == incident.Agency {
				open++
			}
		}
		if open >= MaxOpenIncidents {
			return Invalidf("the agency %q has %d open incidents, which is the limit: close one", incident.Agency, MaxOpenIncidents)
		}
	}
	for _, user := range incident.Users() {
		if assigned[user] == "" && len(Naming[*Incident](m, KindUser, user)) >= MaxAssignments {
			return Invalidf("%q is in %d open incidents, which is the limit: release them from one", user, MaxAssignments)
		}
	}
	return nil
}

func (m *Records) actingAgency(record Record) string {
	if peril, is := record.(*Peril); is {
		if user := Get[*User](m, peril.User); user != nil {
			return user.Agency
		}
	}
	return Owner(record)
}

func (m *Records) mayUse(record Record, agency string, target Record) bool {
	if owner := Owner(target); owner == "" || owner == agency {
		return true
	}
	if target.Kind() != KindApplication || record.Kind() != KindUser && record.Kind() != KindPeril {
		return false
	}
	if user := Get[*User](m, record.Key()); user != nil && user.Influence[target.Key()] != "" {
		return true // having left the group must not make the user's record invalid
	}
	return slices.ContainsFunc(Naming[*Group](m, KindUser, record.Key()), func(g *Group) bool { return g.Application == target.Key() })
}

func (m *Records) checkSignIns(user *User) error {
	for _, imsi := range user.IMSIs() {
		sharers := m.referrers[ref{KindDevice, imsi}]
		if _, present := sharers[refTo(user)]; !present && len(sharers) >= MaxSharers {
			return Invalidf("device %s has %d users, which is the limit: sign one out", imsi, MaxSharers)
		}
	}
	return nil
}

// CheckDelete reports whether a record exists, and whether others can do without it.
func (m *Records) CheckDelete(kind Kind, key string) error {
	if m.records[kind][key] == nil {
		return NotFound(kind, key)
	}
	at := ref{kind, key}
	if kind == KindDevice || at == (ref{KindAgency, DefaultAgency}) {
		return nil
	}
	var first ref
	for from := range m.referrers[at] {
		// An uplift ends by itself, and may have done so already.
		if (from.kind != KindUplift || kind != KindUser) && (first == ref{} || from.key < first.key) {
			first = from
		}
	}
	if first != (ref{}) {
		return Conflictf("%s %q is still named by %s %q", kind, key, first.kind, first.key)
	}
	return nil
}
