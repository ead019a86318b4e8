package command

import (
	"cmp"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/model/roster"
)

// findAlarmUser also finds an ID that was pasted from the roster, whatever the import tidied in it.
func findAlarmUser(tx *state.Tx, caller auth.Caller, id string) (*model.User, error) {
	user := cmp.Or(model.Get[*model.User](tx.Records, id), model.Get[*model.User](tx.Records, roster.Spelling(id)))
	if user == nil || !caller.Covers(user.Agency) {
		return nil, model.NotFound(model.KindUser, id)
	}
	return user, nil
}

// StartEmergency starts a user's Responder Emergency, unless they have one.
func StartEmergency(tx *state.Tx, caller auth.Caller, id string) (api.Alarm, error) {
	user, err := findAlarmUser(tx, caller, id)
	if err == nil {
		err = auth.CheckStart(tx.Records, caller, model.KindEmergency, user)
	}
	if err != nil {
		return api.Alarm{}, err
	}
	if episode := tx.Episode(model.KindEmergency, user.ID); episode != nil {
		return state.AlarmOf(user, episode), nil
	}
	episode := tx.Begin(&model.Emergency{User: user.ID, Started: tx.Now, By: caller.Name}, state.Episode{
		UsageRecord: api.UsageRecord{Agency: user.Agency, Users: []string{user.ID}, Applications: tx.Records.AgencyOf(user).EmergencyApplications},
	})
	return state.AlarmOf(user, &episode), nil
}

// StartPeril starts or changes a user's Immediate Peril.
func StartPeril(tx *state.Tx, caller auth.Caller, id string, asked api.PerilRequest) (api.Alarm, error) {
	user, err := findAlarmUser(tx, caller, id)
	if err == nil {
		err = auth.CheckStart(tx.Records, caller, model.KindPeril, user)
	}
	if err != nil {
		return api.Alarm{}, err
	}
	peril := &model.Peril{User: user.ID, Applications: asked.Applications, Started: tx.Now, By: caller.Name}
	if err := tx.Records.Check(peril); err != nil {
		return api.Alarm{}, err
	}
	episode := state.Episode{UsageRecord: api.UsageRecord{Agency: user.Agency, Users: []string{user.ID}, Applications: peril.Applications}}
	if asked.Seconds > 0 {
		episode.Until = tx.Now.Add(time.Duration(asked.Seconds) * time.Second)
	}
	if earlier := tx.Episode(model.KindPeril, user.ID); earlier != nil {
		if slices.Equal(earlier.Applications, peril.Applications) && earlier.Until.Equal(episode.Until) {
			return state.AlarmOf(user, earlier), nil
		}
		// Or narrowing a peril, or giving it a second to live, would be a way to clear it.
		if err := auth.CheckClear(tx.Records, caller, model.KindPeril, user); err != nil && narrows(earlier, &episode) {
			return api.Alarm{}, err
		}
		peril.Started, peril.By = earlier.Started, earlier.StartedBy
	}
	episode = tx.Begin(peril, episode)
	return state.AlarmOf(user, &episode), nil
}

// narrows reports whether a change takes an application or any time from a peril.
func narrows(was, next *state.Episode) bool {
	sooner := !next.Until.IsZero() && (was.Until.IsZero() || next.Until.Before(was.Until))
	return sooner || slices.ContainsFunc(was.Applications, func(name string) bool { return !slices.Contains(next.Applications, name) })
}

// ClearAlarm ends a user's emergency or peril, if they have one.
func ClearAlarm(tx *state.Tx, caller auth.Caller, kind model.Kind, id string) (api.Alarm, error) {
	user, err := findAlarmUser(tx, caller, id)
	if err == nil {
		err = auth.CheckClear(tx.Records, caller, kind, user)
	}
	if err != nil {
		return api.Alarm{}, err
	}
	if episode := tx.Episode(kind, user.ID); episode != nil {
		tx.End(episode)
	}
	return state.AlarmOf(user, nil), nil
}
