package auth

import (
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Redact returns as much of an event as the caller may see, or false for none.
func (c Caller) Redact(e api.Event) (api.Event, bool) {
	if e.HasType([]string{"token", "webhook", "policy"}) && !c.administers() {
		return api.Event{}, false
	}
	if c.Role == api.RoleResponder {
		if !slices.Contains(e.Users, c.User) {
			return api.Event{}, false
		}
		if len(e.Users) > 1 || e.HasType([]string{"group", "incident"}) {
			e.Users, e.Before, e.After, e.Record = []string{c.User}, nil, nil, nil
		}
	} else if !c.Covers(e.Agency) {
		return api.Event{}, false
	}
	if e.Admission != nil && !c.administersNetwork() {
		e.Admission = nil // it names the other party, who may be anybody
	}
	e.Users = e.Users[:min(len(e.Users), model.MaxMembers)]
	return e, true
}

// MayFilterBy reports whether the caller may ask for the events about a user. The answer would tell a responder who else an event is about.
func (c Caller) MayFilterBy(user string) bool { return c.Role != api.RoleResponder || user == c.User }

// MayReplay reports whether an event may be streamed to a token that was issued at some time.
// A responder hears of mutual aid, but before their token their ID may have been that agency's own user's.
func (c Caller) MayReplay(e *api.Event, issued time.Time) bool {
	return c.Covers(e.Agency) || !e.Time.Before(issued)
}
