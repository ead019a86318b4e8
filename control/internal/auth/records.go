package auth

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Sees reports whether the caller may read a record. A responder sees no user but themselves.
func (c Caller) Sees(record model.Record) bool {
	if user, is := record.(*model.User); is && c.Role == api.RoleResponder {
		return user.ID == c.User
	}
	return model.Owner(record) == "" || c.Covers(model.Owner(record))
}

// Find returns a record that the caller may see.
func Find[R model.Record](records *model.Records, caller Caller, key string) (none R, _ error) {
	if record := records.Record(none.Kind(), key); record != nil && caller.Sees(record) {
		return record.(R), nil
	}
	return none, model.NotFound(none.Kind(), key)
}

// CheckPut reports whether the caller may store a record, in place of any that has its key.
func CheckPut(records *model.Records, caller Caller, record model.Record) error {
	old := records.Record(record.Kind(), record.Key())
	if !caller.Covers(model.Owner(record)) {
		return forbiddenf("this %s would not belong to your agency, %q", record.Kind(), caller.Agency)
	}
	if old != nil && !caller.Covers(model.Owner(old)) {
		return model.Conflictf("the ID %q is taken", record.Key())
	}
	return checkBounds(records, caller, old, record)
}

// CheckDelete reports whether the caller may delete a record that they can see.
func CheckDelete(caller Caller, record model.Record) error {
	if !caller.Covers(model.Owner(record)) {
		return forbiddenf("this %s is the whole network's", record.Kind())
	}
	return nil
}

// checkBounds keeps an agency's own record from reaching what is not the agency's.
func checkBounds(records *model.Records, caller Caller, old, record model.Record) error {
	switch r := record.(type) {
	case *model.Agency:
		var was api.Jurisdiction
		if old != nil {
			was = old.(*model.Agency).Jurisdiction
		}
		if !caller.administersNetwork() && (!slices.Equal(was.Cells, r.Jurisdiction.Cells) || !slices.Equal(was.Sites, r.Jurisdiction.Sites)) {
			return forbiddenf("only a network administrator may change a jurisdiction")
		}
	case *model.Device:
		// A record decides whose the device is, so a guest on it must not be able to make one.
		if old == nil && slices.ContainsFunc(records.UsersOn(r.IMSI), func(user *model.User) bool { return !caller.Covers(user.Agency) }) {
			return forbiddenf("the device %s is not your agency's alone", r.IMSI)
		}
	case *model.User:
		return CheckNewDevices(records, caller, r)
	case *model.Group:
		return CheckNewUsers(records, caller, model.UsersOf(old), r.Members)
	}
	return nil
}

// CheckNewUsers leaves mutual aid to those who cover both agencies. Users who were there already may stay.
func CheckNewUsers(records *model.Records, caller Caller, had, users []string) error {
	present := model.Set(had)
	for _, id := range users {
		if _, err := Find[*model.User](records, caller, id); err != nil && !present[id] {
			return model.Invalidf("%v", err)
		}
	}
	return nil
}

// CheckNewDevices reports whether the caller may sign a user in to the devices that they were not on.
func CheckNewDevices(records *model.Records, caller Caller, user *model.User) error {
	old := model.Get[*model.User](records, user.ID)
	for _, signIn := range user.SignIns {
		if old == nil || !slices.Contains(old.SignIns, signIn) {
			if err := checkDevice(records, caller, signIn.IMSI); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkDevice keeps one agency from raising or limiting another's device, and a responder from doing so to a stranger's.
func checkDevice(records *model.Records, caller Caller, imsi string) error {
	var owners []string
	if device := model.Get[*model.Device](records, imsi); device != nil {
		owners = append(owners, device.Agency)
	} else {
		for _, user := range records.UsersOn(imsi) {
			owners = append(owners, user.Agency)
		}
	}
	switch {
	case len(owners) == 0 && caller.Role == api.RoleResponder:
		return forbiddenf("your agency has no device %s: an administrator can add it", imsi)
	case len(owners) > 0 && !slices.ContainsFunc(owners, caller.Covers):
		return forbiddenf("the device %s is not your agency's", imsi)
	}
	return nil
}

// AgencyFor returns the agency that something new belongs to: the one stated, the caller's, or its first user's.
func AgencyFor(records *model.Records, caller Caller, stated string, users []string) (string, error) {
	agency := cmp.Or(stated, caller.Agency)
	if agency == "" && len(users) > 0 {
		if user := model.Get[*model.User](records, users[0]); user != nil {
			agency = user.Agency
		}
	}
	agency = cmp.Or(agency, model.DefaultAgency)
	if !caller.Covers(agency) {
		return "", forbiddenf("the agency %.255q is not yours", agency)
	}
	if agency != model.DefaultAgency && records.Record(model.KindAgency, agency) == nil {
		return "", model.Invalidf("%v", model.NotFound(model.KindAgency, agency))
	}
	return agency, nil
}
