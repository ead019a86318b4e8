package policy

import (
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Stranger returns a device that nobody is signed in to, under the default policy.
func Stranger() Subscriber { return Subscriber{catalog: &catalog{policy: Default()}} }

// AtRest returns the device as it would be with no emergency, peril, incident or uplift.
// That is what a default bearer is given, because a core may be unable to take it back.
func (s Subscriber) AtRest() Subscriber {
	s.users = slices.Clone(s.users)
	for i := range s.users {
		user := &s.users[i]
		user.Emergency, user.PerilApplications, user.Incidents, user.UpliftUntil = false, nil, nil, time.Time{}
		user.Groups = slices.Clone(user.Groups)
		for g := range user.Groups {
			user.Groups[g].Urgency = api.Routine
		}
	}
	return s
}

// RadioQCI is [Policy.RadioQCI] of the policy in force.
func (s Subscriber) RadioQCI(wanted qos.QCI, at Setting) (qos.QCI, bool) {
	return s.catalog.policy.RadioQCI(wanted, at.classes())
}

// HasApplication reports whether a name is the ID or the type of an application.
func (s Subscriber) HasApplication(name string) bool {
	return model.IsAppType(name) || s.catalog.applications[name] != nil
}

// Guaranteed returns the GBR bearer that a flow is due: one whose application has a guarantee gets
// it while it is urgent, or its user has an incident or an uplift.
func (s Subscriber) Guaranteed(flow *Flow, subscribed qos.ARP, at Setting) (api.Decision, bool) {
	index := slices.IndexFunc(s.users, func(f api.Facts) bool { return f.User == flow.User })
	if index < 0 || flow.Application == "" {
		return api.Decision{}, false
	}
	if user := &s.users[index]; flow.Urgency == api.Routine && len(user.Incidents) == 0 && !at.Now.Before(user.UpliftUntil) {
		return api.Decision{}, false
	}
	s.users = s.users[index : index+1]
	d := s.TreatCall(Call{Application: flow.Application, ARP: subscribed}, at)
	return d, at.classes().Of(d.QCI).GBR
}
