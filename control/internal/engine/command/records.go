// Package command holds every change that can be asked of the engine, each as a function on a transaction.
//
// A command asks package auth whether the caller may, and package model whether the result is sound. Then
// it puts its edits and events in the transaction. It has no other effect, so it can be run again.
package command

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Put adds or replaces the record that has a key.
func Put[R model.Record](tx *state.Tx, caller auth.Caller, key string, record R) (R, error) {
	if record.Key() != key {
		return record, model.Invalidf("the path names %.255q, but the body %.255q", key, record.Key())
	}
	return record, put(tx, caller, record)
}

// put checks a record, and stores it if it is a change.
func put(tx *state.Tx, caller auth.Caller, record model.Record) error {
	if err := record.Validate(); err != nil {
		return err
	}
	if err := auth.CheckPut(tx.Records, caller, record); err != nil {
		return err
	}
	if err := tx.Records.Check(record); err != nil {
		return err
	}
	if old := tx.Records.Record(record.Kind(), record.Key()); old == nil || !bytes.Equal(model.JSON(old), model.JSON(record)) {
		tx.Put(record)
		noteChange(tx, old, record)
	}
	return nil
}

// Delete removes a record that no other names, with the tokens and webhooks that depend on it.
func Delete[R model.Record](tx *state.Tx, caller auth.Caller, key string) (R, error) {
	record, err := auth.Find[R](tx.Records, caller, key)
	if err != nil {
		return record, err
	}
	if err := cmp.Or(auth.CheckDelete(caller, record), tx.Records.CheckDelete(record.Kind(), key)); err != nil {
		return record, err
	}
	tx.Delete(record.Kind(), key)
	noteChange(tx, record, nil)
	// Or they would be good again for whoever is next given the ID.
	for _, id := range tx.Tokens.Keys() {
		if token := tx.Tokens.Get(id); record.Kind() == model.KindUser && token.User == key || record.Kind() == model.KindAgency && token.Agency == key {
			revoke(tx, token)
		}
	}
	if record.Kind() == model.KindUser {
		removeFromUplifts(tx, key)
	}
	for _, id := range tx.Webhooks.Keys() {
		if webhook := tx.Webhooks.Get(id); record.Kind() == model.KindAgency && webhook.Agency == key {
			deleteWebhook(tx, webhook)
		}
	}
	return record, nil
}

func noteChange(tx *state.Tx, old, record model.Record) {
	if old != nil && record != nil && model.Owner(old) != model.Owner(record) {
		// Each agency's history tells its own half.
		noteChange(tx, old, nil)
		old = nil
	}
	verb, subject := "changed", record
	var event api.Event
	if old == nil {
		verb = "created"
	} else {
		event.Before = model.JSON(old)
	}
	if record == nil {
		verb, subject = "deleted", old
	} else {
		event.After = model.JSON(record)
	}
	event.Type, event.Agency, event.Subject = string(subject.Kind())+"."+verb, model.Owner(subject), subject.Key()
	event.Summary = fmt.Sprintf("%s %s %s", subject.Kind(), subject.Key(), verb)
	event.Users = model.Sorted(slices.Concat(model.UsersOf(old), model.UsersOf(record)))
	tx.Note(event)
}

// SetMember adds a user to a group, or takes them out.
func SetMember(tx *state.Tx, caller auth.Caller, id, user string, member bool) (*model.Group, error) {
	group, err := auth.Find[*model.Group](tx.Records, caller, id)
	if err != nil || slices.Contains(group.Members, user) == member {
		return group, err
	}
	changed := *group
	changed.Members = slices.DeleteFunc(slices.Clone(group.Members), func(other string) bool { return other == user })
	if member {
		changed.Members = append(changed.Members, user)
	}
	return &changed, put(tx, caller, &changed)
}
