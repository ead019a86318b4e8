package httpapi

import (
	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/command"
	"github.com/firelane-lte/firelane/control/internal/engine/query"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

func routeRecords(s *Server) {
	routeKind[model.Agency](s, "agencies", auth.ReadOwn, auth.ManageRoster, auth.ManagePolicy)
	routeKind[model.Profile](s, "profiles", auth.ReadRoster, auth.ManagePolicy, auth.ManagePolicy)
	routeKind[model.Template](s, "templates", auth.ReadRoster, auth.ManageRoster, auth.ManageRoster)
	routeKind[model.Application](s, "applications", auth.ReadOwn, auth.ManageRoster, auth.ManageRoster)
	routeKind[model.Device](s, "devices", auth.ReadRoster, auth.ManageRoster, auth.ManageRoster)
	routeKind[model.Group](s, "groups", auth.ReadRoster, auth.ManageRoster, auth.ManageRoster)
	change(s, route("join-group", "PUT /groups/{id}/members/{user_id}", "Add a user to a group", auth.Dispatch),
		func(tx *state.Tx, caller auth.Caller, in *withUser) (*model.Group, error) {
			return command.SetMember(tx, caller, in.ID, in.User, true)
		})
	change(s, route("leave-group", "DELETE /groups/{id}/members/{user_id}", "Take a user out of a group", auth.Dispatch),
		func(tx *state.Tx, caller auth.Caller, in *withUser) (*model.Group, error) {
			return command.SetMember(tx, caller, in.ID, in.User, false)
		})
}

func routeKind[T any, R interface {
	*T
	model.Record
}](s *Server, plural string, toRead, toWrite, toDelete auth.Permission) {
	kind, one := string(R(nil).Kind()), "/"+plural+"/{id}"
	list(s, route("list-"+plural, "GET /"+plural, "List "+plural, toRead), query.Records[T, R])
	read(s, route("get-"+kind, "GET "+one, "Get one "+kind, toRead), getRecord[R])
	change(s, route("put-"+kind, "PUT "+one, "Add or replace one "+kind, toWrite), func(tx *state.Tx, caller auth.Caller, in *withID[T]) (R, error) {
		return command.Put(tx, caller, in.ID, R(&in.Body))
	})
	change(s, route("patch-"+kind, "PATCH "+one, "Add one "+kind+", or change some of its fields", toWrite), patchRecord[R])
	change(s, route("delete-"+kind, "DELETE "+one, "Delete one "+kind, toDelete), deleteRecord[R])
}

func getRecord[R model.Record](all *state.State, caller auth.Caller, in *ByID) (R, error) {
	return auth.Find[R](all.Records, caller, in.ID)
}

func patchRecord[R model.Record](tx *state.Tx, caller auth.Caller, in *withID[api.Patch]) (R, error) {
	return command.Patch[R](tx, caller, in.ID, in.Body)
}

func deleteRecord[R model.Record](tx *state.Tx, caller auth.Caller, in *ByID) (R, error) {
	return command.Delete[R](tx, caller, in.ID)
}
