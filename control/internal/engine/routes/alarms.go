package routes

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/control/internal/policy/roster"
)

// Alarm is a user's emergency or peril.
type Alarm struct {
	User         string    `json:"user_id"`
	Agency       string    `json:"agency"`
	Alias        string    `json:"alias,omitempty"`
	Active       bool      `json:"active"`
	Started      time.Time `json:"started,omitzero" required:"false"`
	By           string    `json:"by,omitempty"`
	Until        time.Time `json:"until,omitzero" required:"false"`
	Applications []string  `json:"applications,omitempty" doc:"Those that are raised; absent for all"`
	IMSIs        []string  `json:"imsis" doc:"The user's devices"`
}

func alarmOf(user *policy.User, episode *engine.Episode) Alarm {
	alarm := Alarm{User: user.ID, Agency: user.Agency, Alias: user.Alias, Active: episode != nil, IMSIs: user.IMSIs()}
	if episode != nil {
		alarm.Started, alarm.By, alarm.Until, alarm.Applications = episode.Started, episode.StartedBy, episode.Until, episode.Applications
	}
	return alarm
}

// PerilRequest starts or changes a peril.
type PerilRequest struct {
	Applications []string `json:"applications" doc:"IDs or types of the applications to raise"`
	Seconds      int      `json:"seconds,omitempty" minimum:"0" maximum:"604800" doc:"If absent, it lasts until it is cleared"`
}

func (r *Routes) routeAlarms() {
	alarm(r, route("start-emergency", "PUT /users/{id}/emergency", "Start a Responder Emergency", everyone), startEmergency)
	alarm(r, route("start-peril", "PUT /users/{id}/peril", "Start or change an Immediate Peril", everyone), startPeril)
	for kind, plural := range map[policy.Kind]string{policy.KindEmergency: "emergencies", policy.KindPeril: "perils"} {
		alarm(r, route("clear-"+string(kind), "DELETE /users/{id}/"+string(kind), "Clear a user's "+string(kind), everyone),
			func(tx *engine.Tx, caller engine.Caller, in *ByID) (Alarm, error) {
				user, err := alarmUser(tx.State, caller, kind, in.ID, false)
				if err != nil {
					return Alarm{}, err
				}
				if episode := tx.Episode(kind, user.ID); episode != nil {
					tx.End(episode)
				}
				return alarmOf(user, nil), nil
			})
		look(r, route("list-"+plural, "GET /"+plural, "List the "+plural+" in force", everyone),
			func(s *engine.State, caller engine.Caller, in *Paging) (Page[Alarm], error) {
				return paged(s.Keys(kind), *in, func(id string) (Alarm, bool) {
					user := policy.Get[*policy.User](s.Model, id)
					return alarmOf(user, s.Episode(kind, id)), sees(caller, user)
				}), nil
			})
	}
}

// alarm is [change] for an emergency or a peril, which goes ahead of other work. A start also says how many bearers it raised.
func alarm[In any](r *Routes, op huma.Operation, do func(*engine.Tx, engine.Caller, *In) (Alarm, error)) {
	handle(r, retryable(urgent(op)), func(ctx context.Context, caller engine.Caller, in *In) (Outcome[Alarm], error) {
		outcome, err := write(ctx, r, in, func(tx *engine.Tx) (Alarm, error) { return do(tx, caller, in) })
		if err != nil {
			return outcome, err
		}
		answers, warnings := withWarnings(r.engine.Hasten(ctx, outcome.Result.User, outcome.Result.IMSIs, agentPatience))
		if outcome.Warnings = warnings; !outcome.Result.Active {
			return outcome, nil
		}
		raised := 0
		for _, answer := range answers {
			for _, count := range answer.Raised {
				raised += count
			}
		}
		if raised == 0 {
			warnings = slices.Insert(warnings, 0, "no bearer was raised: "+whyNoneRaised(outcome.Result))
		}
		outcome.Raised, outcome.Warnings = &raised, warnings
		return outcome, nil
	})
}

func whyNoneRaised(alarm Alarm) string {
	if len(alarm.IMSIs) == 0 {
		return fmt.Sprintf("%s is not signed in to any device", alarm.User)
	}
	why := fmt.Sprintf("the devices of %s are off the network, or attached before Firelane was listening and must attach again", alarm.User)
	if len(alarm.Applications) > 0 {
		why += ", or carry none of the chosen applications"
	}
	return why
}

func agencyOf(s *engine.State, user *policy.User) *policy.Agency {
	if agency := policy.Get[*policy.Agency](s.Model, user.Agency); agency != nil {
		return agency
	}
	return &policy.Agency{ID: user.Agency}
}

// alarmUser returns the user if their agency lets the caller start, or clear, their alarm.
func alarmUser(s *engine.State, caller engine.Caller, kind policy.Kind, id string, starting bool) (*policy.User, error) {
	// An ID that was pasted from the roster must find its user, whatever the import tidied in it.
	user := cmp.Or(policy.Get[*policy.User](s.Model, id), policy.Get[*policy.User](s.Model, roster.Spelling(id)))
	if user == nil || !caller.Covers(user.Agency) {
		return nil, absent(policy.KindUser, id)
	}
	control := agencyOf(s, user).Emergency
	if kind == policy.KindPeril {
		control = agencyOf(s, user).Peril
	}
	actor := policy.Actor(caller.Role)
	if caller.User == user.ID {
		actor = policy.ActorSelf
	}
	switch {
	case starting && control.Disabled && caller.Role != engine.NetworkAdmin:
		return nil, forbidden("the agency %q has disabled %s", user.Agency, kind)
	case starting && !caller.Administers() && !control.MayStart(actor):
		return nil, forbidden("the agency %q does not let you start this %s", user.Agency, kind)
	case !starting && !caller.Administers() && !control.MayClear(actor):
		return nil, forbidden("the agency %q does not let you clear this %s", user.Agency, kind)
	}
	return user, nil
}

func startEmergency(tx *engine.Tx, caller engine.Caller, in *ByID) (Alarm, error) {
	user, err := alarmUser(tx.State, caller, policy.KindEmergency, in.ID, true)
	if err != nil {
		return Alarm{}, err
	}
	if episode := tx.Episode(policy.KindEmergency, user.ID); episode != nil {
		return alarmOf(user, episode), nil
	}
	episode := tx.Begin(&policy.Emergency{User: user.ID, Started: tx.Now, By: caller.Name}, engine.Episode{
		UsageRecord: engine.UsageRecord{Agency: user.Agency, Users: []string{user.ID}, Applications: agencyOf(tx.State, user).EmergencyApplications},
	})
	return alarmOf(user, &episode), nil
}

func startPeril(tx *engine.Tx, caller engine.Caller, in *Put[PerilRequest]) (Alarm, error) {
	user, err := alarmUser(tx.State, caller, policy.KindPeril, in.ID, true)
	if err != nil {
		return Alarm{}, err
	}
	peril := &policy.Peril{User: user.ID, Applications: in.Body.Applications, Started: tx.Now, By: caller.Name}
	if err := tx.Model.Check(peril); err != nil {
		return Alarm{}, err
	}
	episode := engine.Episode{UsageRecord: engine.UsageRecord{Agency: user.Agency, Users: []string{user.ID}, Applications: peril.Applications}}
	if in.Body.Seconds > 0 {
		episode.Until = tx.Now.Add(time.Duration(in.Body.Seconds) * time.Second)
	}
	if earlier := tx.Episode(policy.KindPeril, user.ID); earlier != nil {
		if slices.Equal(earlier.Applications, peril.Applications) && earlier.Until.Equal(episode.Until) {
			return alarmOf(user, earlier), nil
		}
		// Or narrowing a peril, or giving it a second to live, would be a way to clear it.
		if _, err := alarmUser(tx.State, caller, policy.KindPeril, in.ID, false); err != nil && narrows(earlier, &episode) {
			return Alarm{}, err
		}
		peril.Started, peril.By = earlier.Started, earlier.StartedBy
	}
	episode = tx.Begin(peril, episode)
	return alarmOf(user, &episode), nil
}

// narrows reports whether a change takes an application or any time from a peril.
func narrows(was, next *engine.Episode) bool {
	sooner := !next.Until.IsZero() && (was.Until.IsZero() || next.Until.Before(was.Until))
	return sooner || slices.ContainsFunc(was.Applications, func(name string) bool { return !slices.Contains(next.Applications, name) })
}

// checkSignOuts keeps whoever may not clear an alarm from ending it on a device, by a sign-out or another address.
func checkSignOuts(s *engine.State, caller engine.Caller, old, user *policy.User) error {
	lost := func(had policy.SignIn) bool {
		return !slices.Contains(user.SignIns, had) && !slices.Contains(user.SignIns, policy.SignIn{IMSI: had.IMSI})
	}
	if !slices.ContainsFunc(old.SignIns, lost) {
		return nil
	}
	for _, kind := range []policy.Kind{policy.KindEmergency, policy.KindPeril} {
		if _, err := alarmUser(s, caller, kind, old.ID, false); err != nil && s.Episode(kind, old.ID) != nil {
			return forbidden("that would take the %s off a device, and the agency %q does not let you clear it", kind, old.Agency)
		}
	}
	return nil
}
