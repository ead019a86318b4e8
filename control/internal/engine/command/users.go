package command

import (
	"maps"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

func editUser(tx *state.Tx, caller auth.Caller, id string, edit func(*model.User)) (*model.User, error) {
	user, err := auth.Find[*model.User](tx.Records, caller, id)
	if err != nil {
		return nil, err
	}
	changed := *user
	edit(&changed)
	if err := auth.CheckSignOuts(tx.Records, caller, user, &changed); err != nil {
		return nil, err
	}
	return &changed, put(tx, caller, &changed)
}

// SignIn puts a user on a device, in place of any other way that they were on it.
func SignIn(tx *state.Tx, caller auth.Caller, id string, wanted api.SignIn) (*model.User, error) {
	return editUser(tx, caller, id, func(user *model.User) {
		if !slices.Contains(user.SignIns, wanted) {
			*user = *user.SignedIn(wanted)
		}
	})
}

// SignOut takes a user off a device. It leaves the agency a record of a device that was its own only through this user.
// Otherwise no responder could sign in to it again, and any other agency could take it.
func SignOut(tx *state.Tx, caller auth.Caller, id, imsi string) (*model.User, error) {
	user, err := editUser(tx, caller, id, func(user *model.User) { *user = *user.SignedOut(imsi) })
	if err != nil {
		return nil, err
	}
	if on := tx.Records.UsersOn(imsi); len(on) == 1 && on[0].ID == user.ID && tx.Records.Record(model.KindDevice, imsi) == nil {
		err = put(tx, caller, &model.Device{IMSI: imsi, Agency: user.Agency})
	}
	return user, err
}

// SetDuty puts a user on or off duty.
func SetDuty(tx *state.Tx, caller auth.Caller, id string, duty api.Duty) (*model.User, error) {
	return editUser(tx, caller, id, func(user *model.User) { user.Duty = duty })
}

// SetInfluence says how much a user's use of an application matters now.
func SetInfluence(tx *state.Tx, caller auth.Caller, id, application string, level api.Influence) (*model.User, error) {
	return editUser(tx, caller, id, func(user *model.User) {
		influence := map[string]api.Influence{}
		maps.Copy(influence, user.Influence)
		if influence[application] = level; level == api.NormalInfluence {
			delete(influence, application)
		}
		user.Influence = influence
	})
}
