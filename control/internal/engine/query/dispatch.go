package query

import (
	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Alarms lists the emergencies, or the perils, that are in force.
func Alarms(s *state.State, caller auth.Caller, kind model.Kind, in *Paging) api.Page[api.Alarm] {
	return paged(s.Keys(kind), *in, func(id string) (api.Alarm, bool) {
		user := model.Get[*model.User](s.Records, id)
		return state.AlarmOf(user, s.Episode(kind, id)), caller.Sees(user)
	})
}

// Uplifts lists the uplifts that are in force.
func Uplifts(s *state.State, caller auth.Caller, in *Paging) api.Page[model.Uplift] {
	return paged(s.Keys(model.KindUplift), *in, func(id string) (model.Uplift, bool) {
		uplift := model.Get[*model.Uplift](s.Records, id)
		return *uplift, caller.Sees(uplift)
	})
}

// IncidentFilter narrows a list of incidents.
type IncidentFilter struct {
	Filter
	State string `query:"state" enum:"open,closed,all" default:"open"`
}

// Incidents lists incidents.
func Incidents(s *state.State, caller auth.Caller, in *IncidentFilter) api.Page[model.Incident] {
	return paged(s.Keys(model.KindIncident), in.Paging, func(id string) (model.Incident, bool) {
		incident := model.Get[*model.Incident](s.Records, id)
		inState := in.State == "all" || incident.Closed.IsZero() == (in.State == "open")
		return *incident, inState && caller.Sees(incident) && in.matches(incident.Agency, func() []string { return []string{id, incident.Name, incident.Type} })
	})
}
