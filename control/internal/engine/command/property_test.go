package command

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

func pick[T any](t *rapid.T, values ...T) T { return rapid.SampledFrom(values).Draw(t, "pick") }

// world runs commands on a state with no store.
type world struct {
	*state.State
	now time.Time
}

func newWorld() *world {
	w := &world{state.New(nil), time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)}
	for _, agency := range []string{"fire", "police"} {
		w.Policy.Put(&model.Agency{ID: agency})
	}
	return w
}

// run applies a command's edits only if it succeeds, as the engine does.
func (w *world) run(do func(*state.Tx) error) *state.Tx {
	tx := &state.Tx{State: w.State, Now: w.now}
	if do(tx) != nil {
		return &state.Tx{}
	}
	w.Apply(tx.Edits)
	return tx
}

// contents returns the rows that have an agency's name in them.
func (w *world) contents(agency string) (rows []string) {
	for _, edit := range w.Snapshot() {
		if row := edit.Table + " " + edit.Key + " " + string(model.JSON(edit.Value)); strings.Contains(row, agency) {
			rows = append(rows, row)
		}
	}
	return model.Sorted(rows)
}

func second[T any](_ T, err error) error { return err }

// someCommand draws from a few IDs, each named for the agency that should have it, so that commands often meet.
func someCommand(t *rapid.T, caller auth.Caller, agencies ...string) func(*state.Tx) error {
	agency := pick(t, agencies...)
	user, id := pick(t, agencies...)+pick(t, "-ann", "-bob"), pick(t, agencies...)+"-1"
	imsi, seconds := "00101000000000"+pick(t, "1", "2"), pick(t, 1, 60)
	assigned := []api.Assignment{{User: user}}
	return pick(t,
		func(tx *state.Tx) error { return second(Put(tx, caller, user, &model.User{ID: user, Agency: agency})) },
		func(tx *state.Tx) error {
			return second(Patch[*model.User](tx, caller, user, api.Patch{"agency": agency, "alias": "A"}))
		},
		func(tx *state.Tx) error { return second(Delete[*model.User](tx, caller, user)) },
		func(tx *state.Tx) error { return second(SignIn(tx, caller, user, api.SignIn{IMSI: imsi})) },
		func(tx *state.Tx) error { return second(SignOut(tx, caller, user, imsi)) },
		func(tx *state.Tx) error {
			return second(Put(tx, caller, id, &model.Group{ID: id, Agency: agency, Application: "voice"}))
		},
		func(tx *state.Tx) error { return second(SetMember(tx, caller, id, user, seconds > 1)) },
		func(tx *state.Tx) error { return second(StartEmergency(tx, caller, user)) },
		func(tx *state.Tx) error { return second(ClearAlarm(tx, caller, model.KindEmergency, user)) },
		func(tx *state.Tx) error {
			return second(StartPeril(tx, caller, user, api.PerilRequest{Applications: []string{"video"}, Seconds: seconds}))
		},
		func(tx *state.Tx) error { return second(ClearAlarm(tx, caller, model.KindPeril, user)) },
		func(tx *state.Tx) error {
			return second(StartUplift(tx, caller, api.UpliftRequest{Users: []string{user}, Seconds: seconds}))
		},
		func(tx *state.Tx) error {
			return second(OpenIncident(tx, caller, api.IncidentRequest{ID: id, Agency: agency, Severity: 3, Assignments: assigned}))
		},
		func(tx *state.Tx) error {
			return second(AssignUsers(tx, caller, id, api.Assignments{Assignments: assigned}))
		},
		func(tx *state.Tx) error { return second(ReleaseUser(tx, caller, id, user)) },
		func(tx *state.Tx) error { return second(CloseIncident(tx, caller, id)) },
	)
}

// furnished returns a world in which each agency has both its users, and has been at work.
func furnished(t *rapid.T) *world {
	w := newWorld()
	for _, agency := range []string{"fire", "police"} {
		for _, name := range []string{"-ann", "-bob"} {
			w.Policy.Put(&model.User{ID: agency + name, Agency: agency})
		}
		for range 15 {
			w.run(someCommand(t, auth.Caller{Role: api.RoleAgencyAdmin, Agency: agency}, agency))
		}
	}
	return w
}

func TestOneAgencysCommandsChangeNothingOfAnothers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := furnished(t)
		before := w.contents(`"agency":"police"`)
		for range 40 {
			tx := w.run(someCommand(t, auth.Caller{Role: api.RoleAgencyAdmin, Agency: "fire"}, "fire", "police"))
			if after := w.contents(`"agency":"police"`); !slices.Equal(before, after) {
				t.Fatalf("%+v changed\n%s\ninto\n%s", tx.Edits, strings.Join(before, "\n"), strings.Join(after, "\n"))
			}
			for _, event := range tx.Events {
				if event.Agency != "fire" {
					t.Fatalf("it wrote in another's history: %+v", event)
				}
			}
		}
	})
}

func TestEveryChangeIsOnRecordAndEveryAlarmEndsInAUsageRecord(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := furnished(t)
		open := w.Episodes.Len()
		for range 40 {
			do := someCommand(t, auth.Owner, "fire", "police")
			if pick(t, false, false, false, true) {
				w.now, do = w.now.Add(2*time.Second), func(tx *state.Tx) error { Expire(tx); return nil }
			}
			tx := w.run(do)
			if (len(tx.Edits) > 0) != (len(tx.Events) > 0) {
				t.Fatalf("the edits %+v have the events %+v", tx.Edits, tx.Events)
			}
			for _, event := range tx.Events {
				if err := model.CheckEventTypes([]string{event.Type}); err != nil {
					t.Fatal(err)
				} else if strings.HasSuffix(event.Type, ".started") {
					open++
				} else if event.Record != nil {
					open--
				}
			}
			raised := w.Records.Count(model.KindEmergency) + w.Records.Count(model.KindPeril) + w.Records.Count(model.KindUplift)
			if raised != open || w.Episodes.Len() != open {
				t.Fatalf("%d are in force, with %d episodes, and the history has %d open", raised, w.Episodes.Len(), open)
			}
			for _, kind := range []model.Kind{model.KindGroup, model.KindIncident, model.KindEmergency, model.KindPeril} {
				for key, record := range w.Records.Each(kind) {
					if err := w.Records.Check(record); err != nil {
						t.Fatalf("%s %s is left unsound: %v", kind, key, err)
					}
				}
			}
		}
	})
}

func TestAgentsAreToldOfCapacityTokensAlone(t *testing.T) {
	w := newWorld()
	told := func(do func(*state.Tx)) []string {
		tx := &state.Tx{State: w.State}
		do(tx)
		return w.Apply(tx.Edits)
	}
	var modem api.TokenInfo
	equal(t, "another token", told(func(tx *state.Tx) {
		_, _, _ = CreateToken(tx, auth.Owner, api.TokenRequest{Role: api.RoleNetworkAdmin})
	}), "[]")
	keys := told(func(tx *state.Tx) {
		modem, _, _ = CreateToken(tx, auth.Owner, api.TokenRequest{Role: api.RoleCapacity, Site: "ridge"})
	})
	equal(t, "tokens, and all documents", fmt.Sprint(w.Tokens.Len(), w.DocumentKeys()), "2 [policy token."+modem.Token+"]")
	_, err := policy.ReadDocument(keys[0], w.Document(keys[0]))
	equal(t, "what the policy makes of it", err, nil)
	equal(t, "its revocation", told(func(tx *state.Tx) { _, _ = RevokeToken(tx, auth.Owner, modem.Token) }), keys)
	equal(t, "its document then", w.Document(keys[0]) == nil, true)
}

func TestADeletedUsersUpliftDoesNotPassToTheNextWithTheID(t *testing.T) {
	w := newWorld()
	for _, id := range []string{"ann", "bob"} {
		w.Policy.Put(&model.User{ID: id, Agency: "police"})
	}
	for _, users := range [][]string{{"bob"}, {"ann", "bob"}} {
		w.run(func(tx *state.Tx) error {
			return second(StartUplift(tx, auth.Owner, api.UpliftRequest{Users: users, Seconds: 60}))
		})
	}
	equal(t, "uplifts at first", w.Records.Count(model.KindUplift), 2)
	w.run(func(tx *state.Tx) error { return second(Delete[*model.User](tx, auth.Owner, "bob")) })
	newcomer := &model.User{ID: "bob", Agency: "fire"}
	w.Policy.Put(newcomer)
	equal(t, "the newcomer is raised", !w.Policy.Facts(newcomer).UpliftUntil.IsZero(), false)
	equal(t, "the other user is raised", !w.Policy.Facts(model.Get[*model.User](w.Records, "ann")).UpliftUntil.IsZero(), true)
	equal(t, "uplifts that are left", w.Records.Count(model.KindUplift), 1)
}
