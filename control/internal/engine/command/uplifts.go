package command

import (
	"cmp"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// StartUplift raises some users for a set time.
func StartUplift(tx *state.Tx, caller auth.Caller, asked api.UpliftRequest) (*model.Uplift, error) {
	users := slices.Clone(asked.Users)
	for _, id := range asked.Groups {
		group, err := auth.Find[*model.Group](tx.Records, caller, id)
		if err != nil {
			return nil, model.Invalidf("%v", err)
		}
		users = append(users, group.Members...)
	}
	agency, err := auth.AgencyFor(tx.Records, caller, asked.Agency, users)
	if err != nil {
		return nil, err
	}
	uplift := &model.Uplift{
		ID: model.NewID(), Agency: agency, Reason: asked.Reason, Users: model.Sorted(users),
		Started: tx.Now, Until: tx.Now.Add(time.Duration(asked.Seconds) * time.Second),
	}
	if err := cmp.Or(auth.CheckNewUsers(tx.Records, caller, nil, uplift.Users), tx.Records.Check(uplift)); err != nil {
		return nil, err
	}
	tx.Begin(uplift, state.Episode{UsageRecord: api.UsageRecord{Agency: agency, Users: uplift.Users, Reason: uplift.Reason}, Until: uplift.Until})
	return uplift, nil
}

// EndUplift ends an uplift early.
func EndUplift(tx *state.Tx, caller auth.Caller, id string) (api.UsageRecord, error) {
	if _, err := auth.Find[*model.Uplift](tx.Records, caller, id); err != nil {
		return api.UsageRecord{}, err
	}
	return tx.End(tx.Episode(model.KindUplift, id)), nil
}

// removeFromUplifts takes a user out of every uplift, and ends those that raise nobody else.
func removeFromUplifts(tx *state.Tx, user string) {
	for _, uplift := range model.Naming[*model.Uplift](tx.Records, model.KindUser, user) {
		rest, episode := *uplift, *tx.Episode(model.KindUplift, uplift.ID)
		rest.Users = slices.DeleteFunc(slices.Clone(uplift.Users), func(id string) bool { return id == user })
		if len(rest.Users) == 0 {
			tx.End(&episode)
			continue
		}
		episode.Users = rest.Users
		tx.Begin(&rest, episode)
	}
}
