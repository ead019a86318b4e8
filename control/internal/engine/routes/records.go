package routes

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

func (r *Routes) routeRecords() {
	routeKind[policy.Agency](r, "agencies", everyone, admins, networkAdmin)
	routeKind[policy.Profile](r, "profiles", staff, networkAdmin, networkAdmin)
	routeKind[policy.Template](r, "templates", staff, admins, admins)
	routeKind[policy.Application](r, "applications", everyone, admins, admins)
	routeKind[policy.Device](r, "devices", staff, admins, admins)
	routeKind[policy.Group](r, "groups", staff, admins, admins)

	type membership struct {
		ByID
		User string `path:"user_id"`
	}
	setMember := func(member bool) func(*engine.Tx, engine.Caller, *membership) (*policy.Group, error) {
		return func(tx *engine.Tx, caller engine.Caller, in *membership) (*policy.Group, error) {
			group, err := find[*policy.Group](tx.State, caller, in.ID)
			if err != nil || slices.Contains(group.Members, in.User) == member {
				return group, err
			}
			changed := *group
			changed.Members = slices.DeleteFunc(slices.Clone(group.Members), func(user string) bool { return user == in.User })
			if member {
				changed.Members = append(changed.Members, in.User)
			}
			return &changed, put(tx, caller, &changed)
		}
	}
	change(r, route("join-group", "PUT /groups/{id}/members/{user_id}", "Add a user to a group", staff), setMember(true))
	change(r, route("leave-group", "DELETE /groups/{id}/members/{user_id}", "Take a user out of a group", staff), setMember(false))
}

// Put is a record, and its ID in the path.
type Put[T any] struct {
	ByID
	Body T
}

func routeKind[T any, R interface {
	*T
	policy.Record
}](r *Routes, plural string, readers, writers, deleters []engine.Role) {
	kind := R(nil).Kind()
	one := "/" + plural + "/{id}"
	look(r, route("list-"+plural, "GET /"+plural, "List "+plural, readers), func(s *engine.State, caller engine.Caller, in *Filter) (Page[T], error) {
		return paged(s.ManyKeys(kind), in.Paging, func(key string) (none T, _ bool) {
			s.Pause()
			record := policy.Get[R](s.Model, key)
			if record == nil {
				return none, false
			}
			return *record, sees(caller, record) && in.matches(ownerOf(record), func() []string { return []string{key, nameOf(record)} })
		}), nil
	})
	look(r, route("get-"+string(kind), "GET "+one, "Get one "+string(kind), readers), func(s *engine.State, caller engine.Caller, in *ByID) (R, error) {
		return find[R](s, caller, in.ID)
	})
	change(r, route("put-"+string(kind), "PUT "+one, "Add or replace one "+string(kind), writers), func(tx *engine.Tx, caller engine.Caller, in *Put[T]) (R, error) {
		return &in.Body, putAt(tx, caller, in.ID, R(&in.Body))
	})
	change(r, route("patch-"+string(kind), "PATCH "+one, "Add one "+string(kind)+", or change some of its fields", writers), patch[R])
	change(r, route("delete-"+string(kind), "DELETE "+one, "Delete one "+string(kind), deleters), remove[R])
}

// ownerOf returns "" for what the whole network shares.
func ownerOf(record policy.Record) string {
	if agency, is := record.(*policy.Agency); is {
		return agency.ID
	}
	return policy.Owner(record)
}

func nameOf(record policy.Record) string {
	switch r := record.(type) {
	case *policy.Agency:
		return r.Name
	case *policy.Profile:
		return r.Name
	case *policy.Template:
		return r.Name
	case *policy.Application:
		return r.Name
	case *policy.Device:
		return r.Name
	case *policy.Group:
		return r.Name
	}
	return ""
}

func usersOf(record policy.Record) []string {
	switch r := record.(type) {
	case *policy.User:
		return []string{r.ID}
	case *policy.Group:
		return r.Members
	}
	return nil
}

func sees(caller engine.Caller, record policy.Record) bool {
	if user, is := record.(*policy.User); is && caller.Role == engine.Responder {
		return user.ID == caller.User
	}
	return ownerOf(record) == "" || caller.Covers(ownerOf(record))
}

// find returns a record that the caller may see.
func find[R policy.Record](s *engine.State, caller engine.Caller, key string) (none R, _ error) {
	if record := s.Model.Record(none.Kind(), key); record != nil && sees(caller, record) {
		return record.(R), nil
	}
	return none, absent(none.Kind(), key)
}

func putAt(tx *engine.Tx, caller engine.Caller, key string, record policy.Record) error {
	if record.Key() != key {
		return invalid("the path names %.255q, but the body %.255q", key, record.Key())
	}
	return put(tx, caller, record)
}

// put checks a record against the caller's bounds and the model, and stores it if it is a change.
func put(tx *engine.Tx, caller engine.Caller, record policy.Record) error {
	old := tx.Model.Record(record.Kind(), record.Key())
	if err := record.Validate(); err != nil {
		return err
	}
	if !caller.Covers(ownerOf(record)) {
		return forbidden("this %s would not belong to your agency, %q", record.Kind(), caller.Agency)
	}
	if old != nil && !caller.Covers(ownerOf(old)) {
		return conflict("the ID %q is taken", record.Key())
	}
	if err := checkBounds(tx.State, caller, old, record); err != nil {
		return err
	}
	if err := tx.Model.Check(record); err != nil {
		return err
	}
	if old == nil || !bytes.Equal(engine.JSON(old), engine.JSON(record)) {
		tx.Put(record)
		noteChange(tx, old, record)
	}
	return nil
}

// checkBounds keeps an agency's own record from reaching what is not the agency's.
func checkBounds(s *engine.State, caller engine.Caller, old, record policy.Record) error {
	switch r := record.(type) {
	case *policy.Agency:
		var was policy.Jurisdiction
		if old != nil {
			was = old.(*policy.Agency).Jurisdiction
		}
		if caller.Role != engine.NetworkAdmin && !bytes.Equal(engine.JSON(was), engine.JSON(r.Jurisdiction)) {
			return forbidden("only a network administrator may change a jurisdiction")
		}
	case *policy.Device:
		// A record decides whose the device is, so a guest on it must not be able to make one.
		if old == nil && slices.ContainsFunc(s.Model.UsersOn(r.IMSI), func(user *policy.User) bool { return !caller.Covers(user.Agency) }) {
			return forbidden("the device %s is not your agency's alone", r.IMSI)
		}
	case *policy.User:
		return checkNewDevices(s, caller, r)
	case *policy.Group:
		return checkNewUsers(s, caller, usersOf(old), r.Members)
	}
	return nil
}

// checkNewUsers leaves mutual aid to those who cover both agencies. Users who were there already may stay.
func checkNewUsers(s *engine.State, caller engine.Caller, had, users []string) error {
	present := engine.Set(had)
	for _, id := range users {
		if _, err := find[*policy.User](s, caller, id); err != nil && !present[id] {
			return invalid("%v", err)
		}
	}
	return nil
}

func remove[R policy.Record](tx *engine.Tx, caller engine.Caller, in *ByID) (R, error) {
	record, err := find[R](tx.State, caller, in.ID)
	if err != nil {
		return record, err
	}
	if !caller.Covers(ownerOf(record)) {
		return record, forbidden("this %s is the whole network's", record.Kind())
	}
	if err := tx.Model.CheckDelete(record.Kind(), in.ID); err != nil {
		return record, err
	}
	tx.Delete(record.Kind(), in.ID)
	noteChange(tx, record, nil)
	// Or they would be good again for whoever is next given the ID.
	for _, id := range tx.Tokens.Keys() {
		if token := tx.Tokens.Get(id); record.Kind() == policy.KindUser && token.User == in.ID || record.Kind() == policy.KindAgency && token.Agency == in.ID {
			revoke(tx, token)
		}
	}
	for _, id := range tx.Webhooks.Keys() {
		if webhook := tx.Webhooks.Get(id); record.Kind() == policy.KindAgency && webhook.Agency == in.ID {
			deleteWebhook(tx, webhook)
		}
	}
	return record, nil
}

func noteChange(tx *engine.Tx, old, record policy.Record) {
	if old != nil && record != nil && ownerOf(old) != ownerOf(record) {
		// Each agency's history tells its own half.
		noteChange(tx, old, nil)
		old = nil
	}
	verb, subject := "changed", record
	var event engine.Event
	if old == nil {
		verb = "created"
	} else {
		event.Before = engine.JSON(old)
	}
	if record == nil {
		verb, subject = "deleted", old
	} else {
		event.After = engine.JSON(record)
	}
	event.Type, event.Agency, event.Subject = string(subject.Kind())+"."+verb, ownerOf(subject), subject.Key()
	event.Summary = fmt.Sprintf("%s %s %s", subject.Kind(), subject.Key(), verb)
	event.Users = slices.Compact(slices.Sorted(slices.Values(slices.Concat(usersOf(old), usersOf(record)))))
	tx.Note(event)
}
