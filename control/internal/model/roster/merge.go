package roster

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// field is one of a user's attributes that a roster can state.
type field struct {
	column column
	value  *string
}

func fields(u *model.User) [8]field {
	return [...]field{
		{agency, &u.Agency}, {userType, (*string)(&u.Type)}, {role, &u.Role}, {duty, (*string)(&u.Duty)},
		{alias, &u.Alias}, {functionalAlias, &u.FunctionalAlias}, {template, &u.Template}, {profile, &u.Profile},
	}
}

// stated is one attribute of one user.
type stated struct {
	user   string
	column column
}

// merger joins the rows of each user.
type merger struct {
	roster *Roster
	places map[string]int
	// lines holds where an attribute was stated, if not on the user's first line.
	lines map[stated]int
}

func (m *merger) add(row model.User, line int) error {
	place, known := m.places[row.ID]
	if !known {
		m.places[row.ID] = len(m.roster.Users)
		m.roster.Users = append(m.roster.Users, Entry{row, line})
		return nil
	}
	entry := &m.roster.Users[place]
	held := fields(&entry.User)
	for i, given := range fields(&row) {
		switch at := (stated{row.ID, given.column}); {
		case *given.value == "" || *given.value == *held[i].value:
		case *held[i].value == "":
			*held[i].value, m.lines[at] = *given.value, line
		default:
			return fmt.Errorf("%q has the %s %q here, but %q on line %d", row.ID, given.column, *given.value, *held[i].value, cmp.Or(m.lines[at], entry.Line))
		}
	}
	if !slices.Contains(entry.SignIns, row.SignIns[0]) {
		entry.SignIns = append(entry.SignIns, row.SignIns[0])
	}
	if len(entry.SignIns) > model.MaxSignIns {
		return fmt.Errorf("%q has more than %d devices", row.ID, model.MaxSignIns)
	}
	return nil
}

// Import is what a roster changes in a model.
type Import struct {
	// Records are the agencies that are new, and then the users who are new or changed. They have been checked.
	Records []model.Record
	// Added, Updated and Unchanged count users.
	Added, Updated, Unchanged int
}

// Merge works out what a roster changes. It removes nothing: an empty cell keeps what a user has,
// and so do devices that the roster does not list.
//
// With an owner, the roster is that agency's: its users join that agency, and it can touch no other's.
// Merge calls yield between users, when whoever shares the model may change its emergencies, perils and uplifts.
func Merge(records *model.Records, r *Roster, owner string, yield func()) (Import, error) {
	var result Import
	var users []model.Record
	newAgencies := map[string]bool{}
	joining := map[string]int{}
	for _, entry := range r.Users {
		yield()
		old := model.Get[*model.User](records, entry.ID)
		user := merged(old, entry.User, owner)
		switch {
		case owner != "" && user.Agency != owner && entry.Agency != "":
			return Import{}, r.Errorf(entry.Line, "the agency %q is not yours", entry.Agency)
		case owner != "" && old != nil && old.Agency != owner:
			return Import{}, r.Errorf(entry.Line, "the user_id %q is taken", entry.ID)
		case reflect.DeepEqual(old, user):
			result.Unchanged++
			continue
		case old == nil:
			result.Added++
		default:
			result.Updated++
		}
		checked := *user
		if model.Get[*model.Agency](records, user.Agency) == nil {
			if !newAgencies[user.Agency] {
				newAgencies[user.Agency] = true
				result.Records = append(result.Records, &model.Agency{ID: user.Agency})
			}
			checked.Agency = model.DefaultAgency // which stands in for it, because it needs no record
		}
		if err := cmp.Or(records.Check(&checked), countSharers(records, old, user, joining)); err != nil {
			return Import{}, r.Errorf(entry.Line, "%v", err)
		}
		users = append(users, user)
	}
	result.Records = append(result.Records, users...)
	return result, nil
}

func merged(old *model.User, given model.User, owner string) *model.User {
	user := model.User{ID: given.ID, Agency: cmp.Or(owner, model.DefaultAgency)}
	if old != nil {
		user = *old
		user.SignIns = slices.Clone(old.SignIns)
	}
	held := fields(&user)
	for i, each := range fields(&given) {
		*held[i].value = cmp.Or(*each.value, *held[i].value)
	}
	// An address in the roster replaces those that the user had on that device.
	user.SignIns = slices.DeleteFunc(user.SignIns, func(had api.SignIn) bool {
		return !slices.Contains(given.SignIns, had) &&
			slices.ContainsFunc(given.SignIns, func(s api.SignIn) bool { return s.IMSI == had.IMSI && s.Address != "" })
	})
	for _, signIn := range given.SignIns {
		kept := old != nil && signIn.Address == "" && slices.Contains(old.IMSIs(), signIn.IMSI)
		if !kept && !slices.Contains(user.SignIns, signIn) {
			user.SignIns = append(user.SignIns, signIn)
		}
	}
	return &user
}

// countSharers counts the roster's own users towards each device's limit, which the model cannot do yet.
func countSharers(records *model.Records, old, user *model.User, joining map[string]int) error {
	for _, device := range user.IMSIs() {
		if old != nil && slices.Contains(old.IMSIs(), device) {
			continue
		}
		if joining[device]++; joining[device]+len(records.UsersOn(device)) > model.MaxSharers {
			return fmt.Errorf("device %s would have more than %d users", device, model.MaxSharers)
		}
	}
	return nil
}

// Lookalikes warns of the first few new agencies that are spelt nearly like another, whose dispatchers
// could not start an emergency for the users who were put in them.
func Lookalikes(records *model.Records, r *Roster) (warnings []string) {
	const named = 5
	seen, byFold := map[string]bool{"": true}, map[string]string{}
	for _, id := range append(records.Keys(model.KindAgency), model.DefaultAgency) {
		seen[id], byFold[fold(id)] = true, id
	}
	for _, entry := range r.Users {
		if seen[entry.Agency] || len(warnings) == named {
			continue
		}
		if like, found := byFold[fold(entry.Agency)]; found {
			warnings = append(warnings, fmt.Sprintf("line %d: %q is a new agency, and not the same as %q", entry.Line, entry.Agency, like))
		}
		seen[entry.Agency], byFold[fold(entry.Agency)] = true, entry.Agency
	}
	return warnings
}
