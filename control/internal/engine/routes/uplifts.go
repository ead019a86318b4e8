package routes

import (
	"cmp"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

// UpliftRequest starts an uplift.
type UpliftRequest struct {
	Agency  string   `json:"agency,omitempty" doc:"If absent, the token's, or else the first user's"`
	Users   []string `json:"users,omitempty" maxItems:"5000"`
	Groups  []string `json:"groups,omitempty" maxItems:"100" doc:"Groups whose present members are added to the users"`
	Seconds int      `json:"seconds" minimum:"1" maximum:"604800"`
	Reason  string   `json:"reason,omitempty"`
}

func (r *Routes) routeUplifts() {
	look(r, route("list-uplifts", "GET /uplifts", "List the uplifts in force", staff), func(s *engine.State, caller engine.Caller, in *Paging) (Page[policy.Uplift], error) {
		return paged(s.Keys(policy.KindUplift), *in, func(id string) (policy.Uplift, bool) {
			uplift := policy.Get[*policy.Uplift](s.Model, id)
			return *uplift, sees(caller, uplift)
		}), nil
	})
	change(r, route("start-uplift", "POST /uplifts", "Raise some users for a set time", staff), startUplift)
	change(r, route("end-uplift", "DELETE /uplifts/{id}", "End an uplift early", staff), func(tx *engine.Tx, caller engine.Caller, in *ByID) (engine.UsageRecord, error) {
		if _, err := find[*policy.Uplift](tx.State, caller, in.ID); err != nil {
			return engine.UsageRecord{}, err
		}
		return tx.End(tx.Episode(policy.KindUplift, in.ID)), nil
	})
}

func startUplift(tx *engine.Tx, caller engine.Caller, in *body[UpliftRequest]) (*policy.Uplift, error) {
	users := slices.Clone(in.Body.Users)
	for _, id := range in.Body.Groups {
		group, err := find[*policy.Group](tx.State, caller, id)
		if err != nil {
			return nil, invalid("%v", err)
		}
		users = append(users, group.Members...)
	}
	agency, err := agencyFor(tx.State, caller, in.Body.Agency, users)
	if err != nil {
		return nil, err
	}
	slices.Sort(users)
	uplift := &policy.Uplift{
		ID: engine.NewID(), Agency: agency, Reason: in.Body.Reason, Users: slices.Compact(users),
		Started: tx.Now, Until: tx.Now.Add(time.Duration(in.Body.Seconds) * time.Second),
	}
	if err := cmp.Or(checkNewUsers(tx.State, caller, nil, uplift.Users), tx.Model.Check(uplift)); err != nil {
		return nil, err
	}
	tx.Begin(uplift, engine.Episode{UsageRecord: engine.UsageRecord{Agency: agency, Users: uplift.Users, Reason: uplift.Reason}, Until: uplift.Until})
	return uplift, nil
}

// agencyFor returns the agency that something new belongs to: the one stated, the caller's, or its first user's.
func agencyFor(s *engine.State, caller engine.Caller, stated string, users []string) (string, error) {
	agency := cmp.Or(stated, caller.Agency)
	if agency == "" && len(users) > 0 {
		if user := policy.Get[*policy.User](s.Model, users[0]); user != nil {
			agency = user.Agency
		}
	}
	agency = cmp.Or(agency, policy.DefaultAgency)
	if !caller.Covers(agency) {
		return "", forbidden("the agency %.255q is not yours", agency)
	}
	if agency != policy.DefaultAgency && s.Model.Record(policy.KindAgency, agency) == nil {
		return "", invalid("%v", absent(policy.KindAgency, agency))
	}
	return agency, nil
}
