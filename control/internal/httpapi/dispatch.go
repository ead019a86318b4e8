package httpapi

import (
	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/command"
	"github.com/firelane-lte/firelane/control/internal/engine/query"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

func routeAlarms(s *Server) {
	execute(s, urgent(route("start-emergency", "PUT /users/{id}/emergency", "Start a Responder Emergency", auth.RaiseAlarms)), engine.ExecuteAlarm,
		func(tx *state.Tx, caller auth.Caller, in *ByID) (api.Alarm, error) {
			return command.StartEmergency(tx, caller, in.ID)
		})
	execute(s, urgent(route("start-peril", "PUT /users/{id}/peril", "Start or change an Immediate Peril", auth.RaiseAlarms)), engine.ExecuteAlarm,
		func(tx *state.Tx, caller auth.Caller, in *withID[api.PerilRequest]) (api.Alarm, error) {
			return command.StartPeril(tx, caller, in.ID, in.Body)
		})
	for kind, plural := range map[model.Kind]string{model.KindEmergency: "emergencies", model.KindPeril: "perils"} {
		execute(s, urgent(route("clear-"+string(kind), "DELETE /users/{id}/"+string(kind), "Clear a user's "+string(kind), auth.RaiseAlarms)), engine.ExecuteAlarm,
			func(tx *state.Tx, caller auth.Caller, in *ByID) (api.Alarm, error) {
				return command.ClearAlarm(tx, caller, kind, in.ID)
			})
		list(s, route("list-"+plural, "GET /"+plural, "List the "+plural+" in force", auth.ReadOwn),
			func(all *state.State, caller auth.Caller, in *query.Paging) api.Page[api.Alarm] {
				return query.Alarms(all, caller, kind, in)
			})
	}
}

func routeUplifts(s *Server) {
	list(s, route("list-uplifts", "GET /uplifts", "List the uplifts in force", auth.Dispatch), query.Uplifts)
	change(s, route("start-uplift", "POST /uplifts", "Raise some users for a set time", auth.Dispatch),
		func(tx *state.Tx, caller auth.Caller, in *body[api.UpliftRequest]) (*model.Uplift, error) {
			return command.StartUplift(tx, caller, in.Body)
		})
	change(s, route("end-uplift", "DELETE /uplifts/{id}", "End an uplift early", auth.Dispatch),
		func(tx *state.Tx, caller auth.Caller, in *ByID) (api.UsageRecord, error) {
			return command.EndUplift(tx, caller, in.ID)
		})
}

func routeIncidents(s *Server) {
	list(s, route("list-incidents", "GET /incidents", "List incidents", auth.Dispatch), query.Incidents)
	read(s, route("get-incident", "GET /incidents/{id}", "Get one incident", auth.Dispatch), getRecord[*model.Incident])
	change(s, route("open-incident", "POST /incidents", "Open an incident", auth.Dispatch),
		func(tx *state.Tx, caller auth.Caller, in *body[api.IncidentRequest]) (*model.Incident, error) {
			return command.OpenIncident(tx, caller, in.Body)
		})
	change(s, route("change-incident", "PATCH /incidents/{id}", "Change an incident's name, type or severity", auth.Dispatch),
		func(tx *state.Tx, caller auth.Caller, in *withID[api.IncidentChange]) (*model.Incident, error) {
			return command.ChangeIncident(tx, caller, in.ID, in.Body)
		})
	change(s, route("assign-users", "POST /incidents/{id}/assignments", "Assign users to an incident, all or none", auth.Dispatch),
		func(tx *state.Tx, caller auth.Caller, in *withID[api.Assignments]) (*model.Incident, error) {
			return command.AssignUsers(tx, caller, in.ID, in.Body)
		})
	change(s, route("release-user", "DELETE /incidents/{id}/assignments/{user_id}", "Release a user from an incident", auth.Dispatch),
		func(tx *state.Tx, caller auth.Caller, in *withUser) (*model.Incident, error) {
			return command.ReleaseUser(tx, caller, in.ID, in.User)
		})
	change(s, route("close-incident", "POST /incidents/{id}/close", "Close an incident, which restores all its users in one step", auth.Dispatch),
		func(tx *state.Tx, caller auth.Caller, in *ByID) (*model.Incident, error) {
			return command.CloseIncident(tx, caller, in.ID)
		})
}
