package policy

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// mayBeUrgent reports whether any of the user's traffic may be urgent.
func mayBeUrgent(f *api.Facts) bool {
	return f.Emergency || len(f.PerilApplications) > 0 ||
		slices.ContainsFunc(f.Groups, func(g api.Membership) bool { return g.Urgency != api.Routine })
}

// deviceFacts returns the facts of everybody on a device.
func (m *Evaluator) deviceFacts(imsi string) []api.Facts {
	var all []api.Facts
	for _, user := range m.UsersOn(imsi) {
		facts := m.Facts(user)
		facts.Settled = m.SettledOn(imsi)
		for _, signIn := range user.SignIns {
			if signIn.IMSI == imsi {
				facts.Address = signIn.Address
				all = append(all, facts)
			}
		}
	}
	return all
}

// Facts gathers a user's attributes from all the records that bear on them.
func (m *Evaluator) Facts(user *model.User) api.Facts {
	var template model.Template
	if named := model.Get[*model.Template](m.Records, user.Template); named != nil {
		template = *named
	}
	f := api.Facts{
		User: user.ID, Agency: user.Agency, Influence: user.Influence,
		Type:    cmp.Or(user.Type, template.Type, api.Primary),
		Role:    cmp.Or(user.Role, template.Role),
		Duty:    cmp.Or(user.Duty, api.OnDuty),
		Profile: cmp.Or(user.Profile, template.Profile),
	}
	if profile := model.Get[*model.Profile](m.Records, f.Profile); profile != nil {
		f.Limit = profile.Limit
	}
	if f.Emergency = model.Get[*model.Emergency](m.Records, user.ID) != nil; f.Emergency {
		f.EmergencyApplications = m.emergencyApplications(user.ID)
	}
	if peril := model.Get[*model.Peril](m.Records, user.ID); peril != nil {
		f.PerilApplications = peril.Applications
	}
	for _, incident := range model.Naming[*model.Incident](m.Records, model.KindUser, user.ID) {
		f.Incidents = append(f.Incidents, api.Involvement{ID: incident.ID, Type: incident.Type, Severity: incident.Severity, Role: m.Roles(incident.ID)[user.ID]})
	}
	for _, uplift := range model.Naming[*model.Uplift](m.Records, model.KindUser, user.ID) {
		if uplift.Until.After(f.UpliftUntil) {
			f.UpliftUntil = uplift.Until.UTC()
		}
	}
	for _, group := range model.Naming[*model.Group](m.Records, model.KindUser, user.ID) {
		f.Groups = append(f.Groups, api.Membership{ID: group.ID, Type: group.Type, Application: group.Application, Urgency: m.groupUrgency(group)})
	}
	return f
}

func (m *Evaluator) emergencyApplications(userID string) []string {
	if user := model.Get[*model.User](m.Records, userID); user != nil {
		if agency := model.Get[*model.Agency](m.Records, user.Agency); agency != nil {
			return agency.EmergencyApplications
		}
	}
	return nil
}

func (m *Evaluator) alarmed(user string) bool {
	return m.Record(model.KindEmergency, user) != nil || m.Record(model.KindPeril, user) != nil
}

func (m *Evaluator) groupUrgency(group *model.Group) api.Urgency {
	involves := func(chosen []string) bool {
		application := model.Get[*model.Application](m.Records, group.Application)
		return slices.Contains(chosen, group.Application) || application != nil && slices.Contains(chosen, string(application.Type))
	}
	for _, user := range m.membersWith(model.KindEmergency, group) {
		if chosen := m.emergencyApplications(user); len(chosen) == 0 || involves(chosen) {
			return api.InEmergency
		}
	}
	for _, user := range m.membersWith(model.KindPeril, group) {
		if involves(model.Get[*model.Peril](m.Records, user).Applications) {
			return api.InPeril
		}
	}
	return api.Routine
}

// membersWith returns the members who have an emergency, or a peril. It walks the shorter list,
// because it is called for every member of the group.
func (m *Evaluator) membersWith(kind model.Kind, group *model.Group) []string {
	var users []string
	if len(group.Members) < m.Count(kind) {
		for _, user := range group.Members {
			if m.Record(kind, user) != nil {
				users = append(users, user)
			}
		}
		return users
	}
	for user := range m.Each(kind) {
		if m.Names(group, model.KindUser, user) {
			users = append(users, user)
		}
	}
	return users
}
