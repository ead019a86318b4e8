package httpapi

import (
	"cmp"
	"context"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/command"
	"github.com/firelane-lte/firelane/control/internal/engine/query"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/model/roster"
)

// OnDevice names a user and a device.
type OnDevice struct {
	ByID
	IMSI string `path:"imsi"`
}

type signInInput struct {
	OnDevice
	Body *api.SignInDetails
}

type influenceInput struct {
	ByID
	Application string `path:"application"`
	Body        api.InfluenceChange
}

type rosterInput struct {
	Name     string `query:"name" default:"roster" maxLength:"4096" doc:"What errors call the file"`
	DryRun   bool   `query:"dry_run" doc:"Check and count, but change nothing"`
	Encoding string `query:"encoding" maxLength:"40" json:",omitempty" doc:"The code page of a file that is not Unicode, such as windows-1252"`
	RawBody  []byte `contentType:"text/csv"`
}

func routeUsers(s *Server) {
	list(s, route("list-users", "GET /users", "List users, or search their IDs, aliases, roles and IMSIs", auth.ReadRoster), query.Users)
	read(s, route("get-user", "GET /users/{id}", "Get one user", auth.ReadOwn),
		func(all *state.State, caller auth.Caller, in *ByID) (api.UserView, error) {
			return query.User(all, caller, in.ID)
		})
	change(s, route("put-user", "PUT /users/{id}", "Add or replace one user", auth.ManageRoster),
		func(tx *state.Tx, caller auth.Caller, in *withID[api.UserView]) (*model.User, error) {
			return command.Put(tx, caller, in.ID, (*model.User)(&in.Body.User))
		})
	change(s, route("patch-user", "PATCH /users/{id}", "Add one user, or change some of their fields", auth.ManageRoster), patchRecord[*model.User])
	change(s, route("delete-user", "DELETE /users/{id}", "Delete one user, and their tokens", auth.ManageRoster), deleteRecord[*model.User])

	change(s, route("sign-in", "PUT /users/{id}/devices/{imsi}", "Sign a user in to a device", auth.SignIn),
		func(tx *state.Tx, caller auth.Caller, in *signInInput) (*model.User, error) {
			return command.SignIn(tx, caller, in.ID, api.SignIn{IMSI: in.IMSI, Address: cmp.Or(in.Body, &api.SignInDetails{}).Address})
		})
	change(s, route("sign-out", "DELETE /users/{id}/devices/{imsi}", "Sign a user out of a device", auth.SignIn),
		func(tx *state.Tx, caller auth.Caller, in *OnDevice) (*model.User, error) {
			return command.SignOut(tx, caller, in.ID, in.IMSI)
		})
	change(s, route("set-duty", "PUT /users/{id}/duty", "Put a user on or off duty", auth.SignIn),
		func(tx *state.Tx, caller auth.Caller, in *withID[api.DutyChange]) (*model.User, error) {
			return command.SetDuty(tx, caller, in.ID, in.Body.Duty)
		})
	change(s, route("set-influence", "PUT /users/{id}/influence/{application}", "Say how much a user's use of an application matters now", auth.Dispatch),
		func(tx *state.Tx, caller auth.Caller, in *influenceInput) (*model.User, error) {
			return command.SetInfluence(tx, caller, in.ID, in.Application, in.Body.Influence)
		})

	upload := bulk(route("import-roster", "POST /roster", "Add and update users from CSV, all or none", auth.ManageRoster))
	upload.MaxBodyBytes, upload.BodyReadTimeout = roster.MaxBytes+1, 10*time.Minute
	write(s, upload, func(ctx context.Context, request engine.Request, caller auth.Caller, in *rosterInput) (none api.Outcome[api.Imported], _ error) {
		file, err := roster.ReadIn(in.Encoding, in.Name, in.RawBody)
		if err != nil {
			return none, err
		}
		return engine.ImportRoster(ctx, s.engine, request, caller, file, in.DryRun)
	})
}
