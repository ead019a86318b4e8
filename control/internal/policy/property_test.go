package policy_test

import (
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

var (
	someUsers    = []string{"ann", "bob", "cat"}
	someDevices  = []string{radio, tablet, modem}
	someAgencies = []string{"fire", "police"}
	someApps     = []string{"ptt", "maps", "video", "data", "mission-critical-voice"}
)

func pick[T any](t *rapid.T, values ...T) T { return rapid.SampledFrom(values).Draw(t, "pick") }

func some(t *rapid.T, least int, values []string) []string {
	return rapid.SliceOfNDistinct(rapid.SampledFrom(values), least, len(values), rapid.ID).Draw(t, "some")
}

func anyUser(t *rapid.T) *model.User {
	user := &model.User{
		ID: pick(t, someUsers...), Agency: pick(t, someAgencies...), Type: pick(t, "", api.Secondary, api.Commercial),
		Role: pick(t, "", "chief"), Duty: pick(t, model.Duties...), Template: pick(t, "", "", "template"),
	}
	for _, imsi := range some(t, 0, someDevices) {
		user.SignIns = append(user.SignIns, api.SignIn{IMSI: imsi, Address: pick(t, "", "", "10.0.0.1", "10.0.0.0/24", "fd00::1")})
	}
	if pick(t, false, true) {
		user.Influence = map[string]api.Influence{pick(t, someApps...): pick(t, model.Influences...)}
	}
	return user
}

// anyRecord draws from few names, so that records often bear on each other.
func anyRecord(t *rapid.T) model.Record {
	id, agency := pick(t, "one", "two"), pick(t, someAgencies...)
	switch pick(t, append(slices.Clone(model.Kinds), model.KindUser, model.KindEmergency, model.KindGroup)...) {
	case model.KindSettled:
		return &model.Settled{IMSI: pick(t, someDevices...), Classes: []api.Class{{QCI: 65, ARP: qos.ARP{Level: 10}}}}
	case model.KindAgency:
		return &model.Agency{ID: agency, EmergencyApplications: some(t, 0, someApps), Jurisdiction: api.Jurisdiction{Sites: some(t, 0, []string{"near"})}}
	case model.KindProfile:
		return &model.Profile{ID: "profile", Limit: api.Rates{Downlink: pick(t, 0, qos.Mbit)}}
	case model.KindTemplate:
		return &model.Template{ID: "template", Type: pick(t, model.UserTypes...), Profile: pick(t, "", "profile")}
	case model.KindApplication:
		app := application(pick(t, "ptt", "maps"), pick(t, model.AppTypes...), pick(t, "80", "5000-5100"))
		app.Agency, app.Flows = pick(t, "", "fire"), pick(t, app.Flows, nil)
		app.Bearers = pick(t, nil, []api.BearerMatch{{QCI: pick[qos.QCI](t, 2, 8)}})
		return app
	case model.KindGroup:
		return &model.Group{ID: id, Agency: agency, Type: pick(t, model.UserTypes...), Application: pick(t, someApps...), Members: some(t, 0, someUsers)}
	case model.KindIncident:
		made := incident(pick[api.Severity](t, 1, 5), pick(t, model.IncidentRoles...), some(t, 0, someUsers)...)
		made.ID, made.Type, made.Closed = id, pick(t, "", "fire"), pick(t, time.Time{}, noon)
		return made
	case model.KindUplift:
		return &model.Uplift{ID: id, Agency: agency, Users: some(t, 1, someUsers), Started: noon.Add(-time.Hour), Until: pick(t, noon, noon.Add(time.Hour))}
	case model.KindEmergency:
		return &model.Emergency{User: pick(t, someUsers...)}
	case model.KindPeril:
		return &model.Peril{User: pick(t, someUsers...), Applications: some(t, 1, someApps)}
	}
	return anyUser(t)
}

// anyWorld puts and deletes records unchecked, as when a store is read in any order.
func anyWorld(t *rapid.T, afterEach func(*world)) *world {
	w := newWorld(t, responder("ann", radio), responder("bob", tablet))
	for range rapid.IntRange(5, 40).Draw(t, "steps") {
		if record := anyRecord(t); pick(t, true, true, true, false) {
			w.send(w.model.Put(record))
		} else {
			w.delete(record.Kind(), record.Key())
		}
		afterEach(w)
	}
	return w
}

func anyBearer(t *rapid.T) qos.Bearer {
	b := bearer(pick(t, append(slices.Sorted(maps.Keys(classes)), 9, 9, 200)...))
	b.ARP = qos.ARP{Level: rapid.Uint8Range(1, 15).Draw(t, "level"), MayPreempt: pick(t, false, true), Preemptable: pick(t, false, true)}
	return b
}

func anySetting(t *rapid.T) policy.Setting {
	return policy.Setting{Now: noon, Site: pick(t, "", "near", "far")}
}

func worse(d api.Decision, lane qos.Lane, arp qos.ARP) bool {
	return d.Lane > lane || d.ARP.Level > arp.Level || arp.MayPreempt && !d.ARP.MayPreempt || d.ARP.Preemptable && !arp.Preemptable
}

func decisions(treatment policy.Treatment) []api.Decision {
	all := []api.Decision{treatment.Decision}
	for _, flow := range treatment.Flows {
		all = append(all, flow.Decision)
	}
	return all
}

func TestEveryChangedDocumentIsNamed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		anyWorld(t, func(w *world) {
			all := map[string]string{}
			for _, key := range w.model.DocumentKeys() {
				all[key] = string(w.model.Document(key))
			}
			if !maps.Equal(all, w.sent) {
				t.Fatalf("the agent has\n%v\nand should have\n%v", w.sent, all)
			}
		})
	})
}

func TestAgentAndEngineAgreeWhateverTheOrderOfLoading(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := anyWorld(t, func(*world) {})
		reloaded := policy.NewEvaluator()
		for _, kind := range rapid.Permutation(model.Kinds).Draw(t, "kinds") {
			for _, key := range w.model.Keys(kind) {
				reloaded.Put(w.model.Record(kind, key))
			}
		}
		b, at := anyBearer(t), anySetting(t)
		for _, imsi := range someDevices {
			if agent, engine := w.treatAt(imsi, b, at), reloaded.Subscriber(imsi).Treat(&b, at); !reflect.DeepEqual(agent, engine) {
				t.Fatalf("the agent gives %+v, the engine %+v", agent, engine)
			}
		}
	})
}

func TestTreatmentsKeepTheirPromises(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := anyWorld(t, func(*world) {})
		for range 20 {
			imsi, b := pick(t, someDevices...), anyBearer(t)
			treatment, class := w.treatAt(imsi, b, anySetting(t)), classes.Of(b.QCI)
			if !w.view.Subscriber(imsi).Known() && (treatment.Effective(b) != b || treatment.Flows != nil) {
				t.Fatalf("a stranger's %+v became %+v", b, treatment)
			}
			if class.GBR && treatment.Flows != nil || len(treatment.Flows) > model.MaxFilters {
				t.Fatalf("QCI %d has %d flows", b.QCI, len(treatment.Flows))
			}
			for _, d := range decisions(treatment) {
				reserved := func(level uint8) bool { return level >= 2 && level <= 5 }
				switch {
				case d.Lane.Reserved() != class.GBR:
					t.Fatalf("QCI %d moved to lane %d", b.QCI, d.Lane)
				case reserved(d.ARP.Level) && d.ARP.Level != b.ARP.Level:
					t.Fatalf("a reserved level was given: %+v", d)
				case d.Urgency != api.Routine && (d.ARP != highest || d.Lane > qos.LaneEmergency):
					t.Fatalf("urgent traffic has %+v", d)
				case worse(d, class.Lane, b.ARP) && (d.Rule == "" || d.Urgency != api.Routine || reserved(b.ARP.Level)):
					t.Fatalf("%+v was lowered to %+v", b, d)
				case d.QCI != b.QCI && d.Why.QCI == "", d.ARP != b.ARP && d.Why.ARP == "":
					t.Fatalf("%+v became %+v with no reason", b, d)
				}
			}
		}
	})
}

func TestEmergencyRaisesEveryBearerAndClearUndoesIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := anyWorld(t, func(*world) {})
		w.put(&model.Agency{ID: model.DefaultAgency, Jurisdiction: api.Jurisdiction{Sites: []string{"near"}}})
		w.put(with(responder("dan", radio, modem), func(u *model.User) {
			u.Agency, u.Duty, u.Type = model.DefaultAgency, pick(t, model.Duties...), pick(t, model.UserTypes...)
		}))
		imsi, b, at := pick(t, radio, modem), anyBearer(t), anySetting(t)
		before := w.treatAt(imsi, b, at)
		w.put(&model.Emergency{User: "dan"})
		during := w.treatAt(imsi, b, at)
		if during.ARP != highest || during.Lane > min(qos.LaneEmergency, classes.Of(b.QCI).Lane) {
			t.Fatalf("in an emergency %+v has %+v", b, during)
		}
		for _, flow := range during.Flows {
			if !flow.Filter.Device.IsValid() && flow.ARP != highest {
				t.Fatalf("a flow of %s takes packets out of the emergency: %+v", flow.User, flow)
			}
		}
		if limit := w.view.Subscriber(imsi).DataLimit(at); limit != (api.DataLimit{}) {
			t.Fatalf("in an emergency the device is limited to %+v", limit)
		}
		w.delete(model.KindEmergency, "dan")
		if after := w.treatAt(imsi, b, at); !reflect.DeepEqual(before, after) {
			t.Fatalf("%+v came back as %+v", before, after)
		}
	})
}

func TestBeingOnTheRosterLowersNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := anyBearer(t)
		treatment := newWorld(t, responder("ann", radio)).treatAt(radio, b, anySetting(t))
		effective := treatment.Effective(b)
		if worse(treatment.Decision, classes.Of(b.QCI).Lane, b.ARP) || effective.QCI != b.QCI || effective.Downlink != b.Downlink || treatment.Flows != nil {
			t.Fatalf("%+v became %+v", b, treatment)
		}
	})
}

// A bearer that the core set up at our request is learned with its treatment already in it.
func TestNothingIsRaisedTwice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := anyWorld(t, func(*world) {})
		for _, id := range w.model.Keys(model.KindApplication) {
			w.delete(model.KindApplication, id) // one that claims the new QCI is meant to apply
		}
		imsi, b, at := pick(t, someDevices...), anyBearer(t), anySetting(t)
		once := w.treatAt(imsi, b, at)
		twice := w.treatAt(imsi, once.Effective(b), at)
		if twice.Lane < once.Lane || twice.ARP.Level < once.ARP.Level {
			t.Fatalf("%+v gave %+v, and then %+v", b, once.Decision, twice.Decision)
		}
	})
}

func TestABetterSituationNeverGivesLess(t *testing.T) {
	steps := []func(*world, *model.User){
		func(_ *world, u *model.User) { u.Duty = api.OnDuty },
		func(_ *world, u *model.User) { u.Type = api.Primary },
		func(_ *world, u *model.User) { u.Role = "chief" },
		func(_ *world, u *model.User) { u.Influence = nil },
		func(w *world, _ *model.User) { w.put(&model.Agency{ID: "fire"}) },
		func(w *world, _ *model.User) {
			w.put(with(incident(1, api.Finance, "ann"), func(i *model.Incident) { i.ID = "a" }))
		},
		func(w *world, _ *model.User) {
			w.put(with(incident(5, api.Logistics, "ann"), func(i *model.Incident) { i.ID = "b" }))
		},
		func(w *world, _ *model.User) { w.put(incident(2, api.Command, "ann")) },
		func(w *world, _ *model.User) {
			w.put(&model.Uplift{ID: "u", Agency: "fire", Users: []string{"ann"}, Started: noon, Until: noon.Add(time.Hour)})
		},
		func(w *world, _ *model.User) { w.put(&model.Emergency{User: "ann"}) },
	}
	rapid.Check(t, func(t *rapid.T) {
		ann := with(responder("ann", radio), func(u *model.User) {
			u.Duty, u.Type = api.OffDuty, pick(t, model.UserTypes...)
			u.Influence = map[string]api.Influence{string(pick(t, model.AppTypes...)): api.LowInfluence}
		})
		w := newWorld(t, ann, &model.Agency{ID: "fire", Jurisdiction: api.Jurisdiction{Sites: []string{"near"}}})
		levels := func() (all []policy.Treatment) {
			for _, qci := range []qos.QCI{1, 2, 8, 9, 65, 67, 70} {
				for _, level := range []uint8{8, 15} {
					b := bearer(qci)
					b.ARP.Level = level
					all = append(all, w.treatAt(radio, b, policy.Setting{Now: noon, Site: "far"}))
				}
			}
			return all
		}
		for _, step := range rapid.Permutation(steps).Draw(t, "steps") {
			before := levels()
			ann = with(ann, func(u *model.User) { step(w, u) })
			w.put(ann)
			for i, after := range levels() {
				if after.ARP.Level > before[i].ARP.Level || after.Lane > before[i].Lane {
					t.Fatalf("%+v fell to %+v", before[i].Decision, after.Decision)
				}
			}
		}
	})
}
