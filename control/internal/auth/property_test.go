package auth

import (
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

var (
	someAgencies = []string{"fire", "police"}
	someUsers    = []string{"ann", "bob", "cat"}
	someRoles    = append(slices.Clone(members), api.RoleCapacity)
)

func pick[T any](t *rapid.T, values ...T) T { return rapid.SampledFrom(values).Draw(t, "pick") }

// someRecords has ann and bob in the fire agency, and cat in the police.
func someRecords(t *rapid.T) *model.Records {
	records := model.NewRecords()
	actors := rapid.SliceOfN(rapid.SampledFrom(model.Actors), 0, 2)
	for _, id := range someAgencies {
		control := api.Control{Disabled: rapid.Bool().Draw(t, "disabled"), Start: actors.Draw(t, "start"), Clear: actors.Draw(t, "clear")}
		records.Put(&model.Agency{ID: id, Emergency: control})
	}
	for index, id := range someUsers {
		records.Put(&model.User{ID: id, Agency: someAgencies[index/2]})
	}
	return records
}

func someRequest(t *rapid.T) api.TokenRequest {
	asked := api.TokenRequest{Name: "n", Role: pick(t, someRoles...), Agency: pick(t, "", "fire", "police"), AllAgencies: pick(t, false, false, true)}
	// Most requests name a user or a site only where the role needs one, so that most are granted.
	if stray := pick(t, false, false, false, true); stray != (asked.Role == api.RoleResponder) {
		asked.User = pick(t, someUsers...)
	}
	if stray := pick(t, false, false, false, true); stray != (asked.Role == api.RoleCapacity) {
		asked.Site = pick(t, "ridge", "valley")
	}
	return asked
}

// someCaller returns anybody for whom a token can be made.
func someCaller(t *rapid.T, records *model.Records) Caller {
	for {
		if holder, err := HolderFor(records, Owner, someRequest(t)); err == nil {
			return holder
		}
	}
}

func TestNoTokenHasMoreRightsThanItsMaker(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		records := someRecords(t)
		maker := pick(t, Owner, Caller{Role: api.RoleAgencyAdmin, Agency: "fire"})
		for range 20 {
			holder, err := HolderFor(records, maker, someRequest(t))
			if err != nil {
				continue
			}
			for permission := range holders {
				if holder.Check(permission) == nil && maker.Check(permission) != nil {
					t.Fatalf("%+v made %+v, with the permission %d", maker, holder, permission)
				}
			}
			for _, agency := range append([]string{""}, someAgencies...) {
				if holder.Covers(agency) && !maker.Covers(agency) {
					t.Fatalf("%+v made %+v, which covers %q", maker, holder, agency)
				}
			}
		}
	})
}

func TestOnlyASitesOwnTokenReportsItsCapacityAndDoesNothingElse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		caller, site := someCaller(t, someRecords(t)), pick(t, "ridge", "valley", "")
		own := caller.Role == api.RoleCapacity && caller.Site == site
		if may := caller.CheckSite(site) == nil; may != (own || caller.Role == api.RoleNetworkAdmin) || own && site == "" {
			t.Fatalf("%+v reporting for %q: %v", caller, site, may)
		}
		if caller.Role != api.RoleCapacity {
			return
		}
		for permission := range holders {
			if permission != ReportCapacity && caller.Check(permission) == nil {
				t.Fatalf("%+v has the permission %d", caller, permission)
			}
		}
		if _, visible := caller.Redact(api.Event{Type: "emergency.started", Agency: pick(t, "", "fire")}); visible {
			t.Fatalf("%+v sees an event", caller)
		}
	})
}

func TestAnAlarmOfAnotherAgencyLooksAbsentAndNoneIsLeftUnclearable(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		records := someRecords(t)
		caller, user := someCaller(t, records), model.Get[*model.User](records, pick(t, someUsers...))
		start, end := CheckStart(records, caller, model.KindEmergency, user), CheckClear(records, caller, model.KindEmergency, user)
		if foreign := !caller.AllAgencies && caller.Agency != user.Agency; foreign != errors.Is(start, model.ErrNotFound) || foreign != errors.Is(end, model.ErrNotFound) {
			t.Fatalf("%+v and %s: %v, and %v", caller, user.ID, start, end)
		}
		if disabled := records.AgencyOf(user).Emergency.Disabled; disabled && start == nil && caller.Role != api.RoleNetworkAdmin {
			t.Fatalf("%+v started what is disabled", caller)
		}
		if err := CheckClear(records, Caller{Role: api.RoleAgencyAdmin, Agency: user.Agency}, model.KindEmergency, user); err != nil {
			t.Fatalf("the agency's administrator cannot clear: %v", err)
		}
	})
}

func TestAnEventTellsACallerOnlyOfTheirOwn(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		caller := someCaller(t, someRecords(t))
		whole := api.Event{
			Type: pick(t, "emergency.started", "incident.assigned", "token.created", "bearer.preempted"), Agency: pick(t, "", "fire", "police"),
			Users: rapid.SliceOfDistinct(rapid.SampledFrom(someUsers), rapid.ID).Draw(t, "users"), After: []byte("{}"), Admission: &api.AdmissionEvent{},
		}
		shown, visible := caller.Redact(whole)
		switch {
		case caller.Role == api.RoleNetworkAdmin:
			if !reflect.DeepEqual(shown, whole) {
				t.Fatalf("a network administrator was shown %+v of %+v", shown, whole)
			}
		case !visible:
		case shown.Admission != nil, whole.Type == "token.created" && caller.Role != api.RoleAgencyAdmin:
			t.Fatalf("%+v was shown %+v", caller, shown)
		case caller.Role == api.RoleResponder:
			if !slices.Equal(shown.Users, []string{caller.User}) || len(whole.Users) > 1 && shown.After != nil {
				t.Fatalf("%+v was told of others in %+v", caller, shown)
			}
		case !caller.AllAgencies && caller.Agency != whole.Agency:
			t.Fatalf("%+v was shown another agency's %+v", caller, shown)
		}
	})
}

func TestAnAgentKnowsOnlyCapacityTokensThatAreGood(t *testing.T) {
	now := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	rapid.Check(t, func(t *rapid.T) {
		expires := pick(t, time.Time{}, now, now.Add(time.Second))
		token, text := NewToken(api.TokenInfo{Caller: api.Caller(someCaller(t, someRecords(t))), Expires: expires})
		documents := map[string][]byte{token.DocumentKey(): token.Document()}
		document := func(key string) []byte { return documents[key] }
		caller, good := AuthenticateAtAgent(document, text, now)
		if want := token.Role == api.RoleCapacity && !expires.Equal(now); good != want || good && caller != Caller(token.Caller) {
			t.Fatalf("%+v gave %+v, %v", token, caller, good)
		}
		for _, wrong := range []string{"", text + "A", text[:len(text)-1], tokenPrefix + token.Token + "_" + token.Hash} {
			if _, good := AuthenticateAtAgent(document, wrong, now); good {
				t.Fatalf("%q passed for %q", wrong, text)
			}
		}
	})
}
