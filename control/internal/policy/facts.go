package policy

import (
	"cmp"
	"slices"
	"time"
)

// Facts are the attributes of one user on one device, apart from those that only an agent knows:
// where the device is, and which application a packet belongs to.
type Facts struct {
	User    string   `json:"user_id"`
	Address string   `json:"address,omitempty"`
	Agency  string   `json:"agency"`
	Type    UserType `json:"type"`
	Role    string   `json:"role,omitempty"`
	Duty    Duty     `json:"duty"`
	// Emergency raises the EmergencyApplications, or everything if there are none.
	Emergency             bool                 `json:"emergency,omitempty"`
	EmergencyApplications []string             `json:"emergency_applications,omitempty"`
	PerilApplications     []string             `json:"peril_applications,omitempty"`
	Incidents             []Involvement        `json:"incidents,omitempty"`
	UpliftUntil           time.Time            `json:"uplift_until,omitzero" required:"false"`
	Influence             map[string]Influence `json:"influence,omitempty"`
	Groups                []Membership         `json:"groups,omitempty"`
	Profile               string               `json:"profile,omitempty"`
	Limit                 Rates                `json:"limit,omitzero" required:"false"`
	Settled               []Class              `json:"settled,omitempty"`
}

// Involvement is a user's part in an open incident.
type Involvement struct {
	ID       string       `json:"id"`
	Type     string       `json:"type,omitempty"`
	Severity Severity     `json:"severity"`
	Role     IncidentRole `json:"role"`
}

// Membership is what a user has from a group.
type Membership struct {
	ID          string   `json:"id"`
	Type        UserType `json:"type,omitempty"`
	Application string   `json:"application"`
	// Urgency is that of a member whose emergency or peril involves the application.
	Urgency Urgency `json:"urgency,omitempty"`
}

// Urgency says whether traffic is that of an emergency, of a peril, or neither.
type Urgency string

// The urgencies.
const (
	Routine     Urgency = ""
	InEmergency Urgency = "emergency"
	InPeril     Urgency = "peril"
)

// urgent reports whether any of the user's traffic may be urgent.
func (f *Facts) urgent() bool {
	return f.Emergency || len(f.PerilApplications) > 0 ||
		slices.ContainsFunc(f.Groups, func(g Membership) bool { return g.Urgency != Routine })
}

// deviceFacts returns the facts of everybody on a device.
func (m *Model) deviceFacts(imsi string) []Facts {
	var all []Facts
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
func (m *Model) Facts(user *User) Facts {
	var template Template
	if named := Get[*Template](m, user.Template); named != nil {
		template = *named
	}
	f := Facts{
		User: user.ID, Agency: user.Agency, Influence: user.Influence,
		Type:    cmp.Or(user.Type, template.Type, Primary),
		Role:    cmp.Or(user.Role, template.Role),
		Duty:    cmp.Or(user.Duty, OnDuty),
		Profile: cmp.Or(user.Profile, template.Profile),
	}
	if profile := Get[*Profile](m, f.Profile); profile != nil {
		f.Limit = profile.Limit
	}
	if f.Emergency = Get[*Emergency](m, user.ID) != nil; f.Emergency {
		f.EmergencyApplications = m.emergencyApplications(user.ID)
	}
	if peril := Get[*Peril](m, user.ID); peril != nil {
		f.PerilApplications = peril.Applications
	}
	for _, incident := range Naming[*Incident](m, KindUser, user.ID) {
		f.Incidents = append(f.Incidents, Involvement{incident.ID, incident.Type, incident.Severity, m.roles[incident.ID][user.ID]})
	}
	for _, uplift := range Naming[*Uplift](m, KindUser, user.ID) {
		if uplift.Until.After(f.UpliftUntil) {
			f.UpliftUntil = uplift.Until.UTC()
		}
	}
	for _, group := range Naming[*Group](m, KindUser, user.ID) {
		f.Groups = append(f.Groups, Membership{group.ID, group.Type, group.Application, m.groupUrgency(group)})
	}
	return f
}

func (m *Model) emergencyApplications(userID string) []string {
	if user := Get[*User](m, userID); user != nil {
		if agency := Get[*Agency](m, user.Agency); agency != nil {
			return agency.EmergencyApplications
		}
	}
	return nil
}

func (m *Model) alarmed(user string) bool {
	return m.records[KindEmergency][user] != nil || m.records[KindPeril][user] != nil
}

func (m *Model) groupUrgency(group *Group) Urgency {
	involves := func(chosen []string) bool {
		application := Get[*Application](m, group.Application)
		return slices.Contains(chosen, group.Application) || application != nil && slices.Contains(chosen, string(application.Type))
	}
	for _, user := range m.membersWith(KindEmergency, group) {
		if chosen := m.emergencyApplications(user); len(chosen) == 0 || involves(chosen) {
			return InEmergency
		}
	}
	for _, user := range m.membersWith(KindPeril, group) {
		if involves(Get[*Peril](m, user).Applications) {
			return InPeril
		}
	}
	return Routine
}

// membersWith returns the members who have an emergency, or a peril. It walks the shorter list,
// because it is called for every member of the group.
func (m *Model) membersWith(kind Kind, group *Group) []string {
	var users []string
	if len(group.Members) < len(m.records[kind]) {
		for _, user := range group.Members {
			if m.records[kind][user] != nil {
				users = append(users, user)
			}
		}
		return users
	}
	for user := range m.records[kind] {
		if _, member := m.referrers[ref{KindUser, user}][refTo(group)]; member {
			users = append(users, user)
		}
	}
	return users
}
