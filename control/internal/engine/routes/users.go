package routes

import (
	"maps"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

// UserView is a user's record, and what is happening to them.
type UserView struct {
	policy.User
	Status UserStatus `json:"status" readOnly:"true" required:"false" doc:"Ignored on the way in"`
}

// UserStatus is what other records say of a user.
type UserStatus struct {
	Emergency   bool                 `json:"emergency" required:"false"`
	Peril       bool                 `json:"peril" required:"false"`
	UpliftUntil time.Time            `json:"uplift_until,omitzero" required:"false"`
	Incidents   []policy.Involvement `json:"incidents,omitempty"`
	Groups      []string             `json:"groups,omitempty"`
}

func view(s *engine.State, user *policy.User) UserView {
	facts := s.Model.Facts(user)
	status := UserStatus{Emergency: facts.Emergency, Peril: len(facts.PerilApplications) > 0, UpliftUntil: facts.UpliftUntil, Incidents: facts.Incidents}
	for _, group := range facts.Groups {
		status.Groups = append(status.Groups, group.ID)
	}
	return UserView{*user, status}
}

func (r *Routes) routeUsers() {
	look(r, route("list-users", "GET /users", "List users, or search their IDs, aliases, roles and IMSIs", staff), listUsers)
	look(r, route("get-user", "GET /users/{id}", "Get one user", everyone), func(s *engine.State, caller engine.Caller, in *ByID) (UserView, error) {
		user, err := find[*policy.User](s, caller, in.ID)
		if err != nil {
			return UserView{}, err
		}
		return view(s, user), nil
	})
	change(r, route("put-user", "PUT /users/{id}", "Add or replace one user", admins), func(tx *engine.Tx, caller engine.Caller, in *Put[UserView]) (*policy.User, error) {
		return &in.Body.User, putAt(tx, caller, in.ID, &in.Body.User)
	})
	change(r, route("patch-user", "PATCH /users/{id}", "Add one user, or change some of their fields", admins), patch[*policy.User])
	change(r, route("delete-user", "DELETE /users/{id}", "Delete one user, and their tokens", admins), remove[*policy.User])

	change(r, route("sign-in", "PUT /users/{id}/devices/{imsi}", "Sign a user in to a device", everyone), signIn)
	change(r, route("sign-out", "DELETE /users/{id}/devices/{imsi}", "Sign a user out of a device", everyone), signOut)
	change(r, route("set-duty", "PUT /users/{id}/duty", "Put a user on or off duty", everyone),
		func(tx *engine.Tx, caller engine.Caller, in *Put[DutyChange]) (*policy.User, error) {
			return editUser(tx, caller, in.ID, func(user *policy.User) { user.Duty = in.Body.Duty })
		})
	change(r, route("set-influence", "PUT /users/{id}/influence/{application}", "Say how much a user's use of an application matters now", staff), setInfluence)
}

func listUsers(s *engine.State, caller engine.Caller, in *Filter) (Page[UserView], error) {
	return paged(s.ManyKeys(policy.KindUser), in.Paging, func(id string) (UserView, bool) {
		s.Pause()
		user := policy.Get[*policy.User](s.Model, id)
		texts := func() []string { return append(user.IMSIs(), user.ID, user.Alias, user.FunctionalAlias, user.Role) }
		if user == nil || !sees(caller, user) || !in.matches(user.Agency, texts) {
			return UserView{}, false
		}
		return view(s, user), true
	}), nil
}

func editUser(tx *engine.Tx, caller engine.Caller, id string, edit func(*policy.User)) (*policy.User, error) {
	user, err := find[*policy.User](tx.State, caller, id)
	if err != nil {
		return nil, err
	}
	changed := *user
	edit(&changed)
	if err := checkSignOuts(tx.State, caller, user, &changed); err != nil {
		return nil, err
	}
	return &changed, put(tx, caller, &changed)
}

// OnDevice names a user and a device.
type OnDevice struct {
	ByID
	IMSI string `path:"imsi"`
}

// SignInDetails tell apart the users of one modem.
type SignInDetails struct {
	Address string `json:"address,omitempty" doc:"The user's inner address or prefix behind a shared modem"`
}

// DutyChange is a user's duty.
type DutyChange struct {
	Duty policy.Duty `json:"duty" enum:"on,off"`
}

// InfluenceChange is an application's word on its own traffic.
type InfluenceChange struct {
	Influence policy.Influence `json:"influence" enum:"high,normal,low"`
}

func signIn(tx *engine.Tx, caller engine.Caller, in *struct {
	OnDevice
	Body *SignInDetails
}) (*policy.User, error) {
	wanted := policy.SignIn{IMSI: in.IMSI}
	if in.Body != nil {
		wanted.Address = in.Body.Address
	}
	return editUser(tx, caller, in.ID, func(user *policy.User) {
		if !slices.Contains(user.SignIns, wanted) {
			*user = *user.SignedIn(wanted)
		}
	})
}

// signOut leaves the agency a record of a device that was its own only through this user.
// Otherwise no responder could sign in to it again, and any other agency could take it.
func signOut(tx *engine.Tx, caller engine.Caller, in *OnDevice) (*policy.User, error) {
	user, err := editUser(tx, caller, in.ID, func(user *policy.User) { *user = *user.SignedOut(in.IMSI) })
	if err != nil {
		return nil, err
	}
	if on := tx.Model.UsersOn(in.IMSI); len(on) == 1 && on[0].ID == user.ID && tx.Model.Record(policy.KindDevice, in.IMSI) == nil {
		err = put(tx, caller, &policy.Device{IMSI: in.IMSI, Agency: user.Agency})
	}
	return user, err
}

func setInfluence(tx *engine.Tx, caller engine.Caller, in *struct {
	ByID
	Application string `path:"application"`
	Body        InfluenceChange
}) (*policy.User, error) {
	return editUser(tx, caller, in.ID, func(user *policy.User) {
		influence := map[string]policy.Influence{}
		maps.Copy(influence, user.Influence)
		if influence[in.Application] = in.Body.Influence; in.Body.Influence == policy.NormalInfluence {
			delete(influence, in.Application)
		}
		user.Influence = influence
	})
}

func checkNewDevices(s *engine.State, caller engine.Caller, user *policy.User) error {
	old := policy.Get[*policy.User](s.Model, user.ID)
	for _, signIn := range user.SignIns {
		if old == nil || !slices.Contains(old.SignIns, signIn) {
			if err := checkDevice(s, caller, signIn.IMSI); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkDevice keeps one agency from raising or limiting another's device, and a responder from doing so to a stranger's.
func checkDevice(s *engine.State, caller engine.Caller, imsi string) error {
	var owners []string
	if device := policy.Get[*policy.Device](s.Model, imsi); device != nil {
		owners = append(owners, device.Agency)
	} else {
		for _, user := range s.Model.UsersOn(imsi) {
			owners = append(owners, user.Agency)
		}
	}
	switch {
	case len(owners) == 0 && caller.Role == engine.Responder:
		return forbidden("your agency has no device %s: an administrator can add it", imsi)
	case len(owners) > 0 && !slices.ContainsFunc(owners, caller.Covers):
		return forbidden("the device %s is not your agency's", imsi)
	}
	return nil
}
