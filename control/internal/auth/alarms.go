package auth

import (
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// CheckStart reports whether a user's agency lets the caller start their emergency or peril.
func CheckStart(records *model.Records, caller Caller, kind model.Kind, user *model.User) error {
	control := controlOf(records, kind, user)
	switch {
	case !caller.Covers(user.Agency):
		return model.NotFound(model.KindUser, user.ID)
	case control.Disabled && !caller.administersNetwork():
		return forbiddenf("the agency %q has disabled %s", user.Agency, kind)
	case !caller.isAmong(control.Start, user):
		return forbiddenf("the agency %q does not let you start this %s", user.Agency, kind)
	}
	return nil
}

// CheckClear reports whether a user's agency lets the caller clear their emergency or peril, even one that it has since disabled.
func CheckClear(records *model.Records, caller Caller, kind model.Kind, user *model.User) error {
	switch {
	case !caller.Covers(user.Agency):
		return model.NotFound(model.KindUser, user.ID)
	case !caller.isAmong(controlOf(records, kind, user).Clear, user):
		return forbiddenf("the agency %q does not let you clear this %s", user.Agency, kind)
	}
	return nil
}

func controlOf(records *model.Records, kind model.Kind, user *model.User) api.Control {
	if kind == model.KindPeril {
		return records.AgencyOf(user).Peril
	}
	return records.AgencyOf(user).Emergency
}

// isAmong is always true of an administrator. An agency that has chosen nobody allows all but other responders.
func (c Caller) isAmong(chosen []api.Actor, user *model.User) bool {
	actor := api.Actor(c.Role)
	if c.User == user.ID {
		actor = api.ActorSelf
	}
	if len(chosen) == 0 {
		chosen = []api.Actor{api.ActorSelf, api.ActorDispatcher, api.ActorApplication}
	}
	return c.administers() || slices.Contains(chosen, actor)
}

// CheckSignOuts keeps whoever may not clear an alarm from ending it on a device, by a sign-out or another address.
func CheckSignOuts(records *model.Records, caller Caller, old, user *model.User) error {
	lost := func(had api.SignIn) bool {
		return !slices.Contains(user.SignIns, had) && !slices.Contains(user.SignIns, api.SignIn{IMSI: had.IMSI})
	}
	if !slices.ContainsFunc(old.SignIns, lost) {
		return nil
	}
	for _, kind := range []model.Kind{model.KindEmergency, model.KindPeril} {
		if records.Record(kind, old.ID) != nil && CheckClear(records, caller, kind, old) != nil {
			return forbiddenf("that would take the %s off a device, and the agency %q does not let you clear it", kind, old.Agency)
		}
	}
	return nil
}
