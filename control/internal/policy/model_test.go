package policy_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

func TestFaultyRecordsAreRefused(t *testing.T) {
	w := newWorld(t, responder("ann", radio), &model.Application{ID: "theirs", Agency: "police", Type: api.Data})
	flow := func(match api.FlowMatch) model.Record {
		return &model.Application{ID: "a", Type: api.Data, Flows: []api.FlowMatch{match}}
	}
	for want, record := range map[string]model.Record{
		"user_id: is missing":           responder(""),
		"control character":             responder("a\x1b[2Jb"),
		"longer than 255":               responder(strings.Repeat("é", 256)),
		`"1.01E+12" is not an IMSI`:     responder("bob", "1.01E+12"),
		"listed twice":                  responder("bob", radio, radio),
		"not an IP address":             behind("bob", "10.0.0"),
		`no agency "navy"`:              &model.User{ID: "bob", Agency: "navy"},
		`no template "none"`:            &model.User{ID: "bob", Agency: "fire", Template: "none"},
		`no user "bob"`:                 &model.Emergency{User: "bob"},
		"pick at least one":             &model.Peril{User: "ann"},
		`no application "theirs"`:       &model.Peril{User: "ann", Applications: []string{"theirs"}},
		"must be from 1":                incident(0, ""),
		`"cook" is not one of`:          incident(1, "cook", "ann"),
		"7 days at most":                &model.Uplift{ID: "u", Agency: "fire", Users: []string{"ann"}, Started: noon, Until: noon.Add(200 * time.Hour)},
		"is not a cell":                 &model.Agency{ID: "a", Jurisdiction: api.Jurisdiction{Cells: []string{"0x19b01"}}},
		`"anyone" is not one of`:        &model.Agency{ID: "a", Peril: api.Control{Clear: []api.Actor{"anyone"}}},
		"is a type of application":      &model.Application{ID: "video", Type: api.Video},
		"a flow must name":              flow(api.FlowMatch{}),
		`"9-1" is not a port`:           flow(api.FlowMatch{RemotePorts: "9-1"}),
		"esp has no ports":              flow(api.FlowMatch{Protocol: "esp", DevicePorts: "1"}),
		"IPv4 at one end":               flow(api.FlowMatch{Device: "10.0.0.1", Remote: "fd00::1"}),
		"flows[0]: dscp:":               flow(api.FlowMatch{DSCP: "64"}),
		"guarantee: is above the limit": &model.Application{ID: "a", Type: api.Video, Guarantee: api.Rates{Uplink: 2}, Limit: api.Rates{Uplink: 1}},
	} {
		if err := w.model.Check(record); !errors.Is(err, model.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v, want %q", record, err, want)
		}
	}
}

func TestWhatIsNamedCannotBeDeleted(t *testing.T) {
	fire := incident(3, "", "ann")
	w := newWorld(t, responder("ann", radio), fire)
	expect(t, "deleting an agency", errors.Is(w.model.CheckDelete(model.KindAgency, "fire"), model.ErrConflict), true)
	expect(t, "deleting an assigned user", fmt.Sprint(w.model.CheckDelete(model.KindUser, "ann")), `user "ann" is still named by incident "incident"`)
	expect(t, "deleting nobody", errors.Is(w.model.CheckDelete(model.KindUser, "bob"), model.ErrNotFound), true)
	w.put(with(fire, func(i *model.Incident) { i.Closed = noon }))
	expect(t, "deleting the user once it is closed", w.model.CheckDelete(model.KindUser, "ann"), nil)
}

func TestExplainSaysWhichRuleGaveWhat(t *testing.T) {
	w := newWorld(t, application("cad", api.CriticalData, "7000"), responder("ann", radio, tablet), incident(4, "", "ann"),
		with(responder("bob", tablet), func(u *model.User) { u.Agency = "police" }), &model.Emergency{User: "bob"})
	var bearers []policy.Placed
	for _, imsi := range []string{radio, tablet, modem} {
		bearers = append(bearers, policy.Placed{Bearer: bearer(9)})
		bearers[len(bearers)-1].IMSI = imsi
	}
	explanation, err := w.model.Explain("ann", bearers, noon)
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []string{
		`bearer 5 internet | 8 12 | QCI: rule "incident"; ARP: rule "incident"`,
		`bearer 5: remote port 7000, protocol 17 | 70 8 | QCI: type mission-critical-data; ARP: rule "mission-critical, incident"`,
		`bearer 5 internet | 70 1 | QCI: emergency; ARP: emergency; lane: emergency, for another user of the device`,
		`new mission-critical-voice | 65 6 | QCI: type mission-critical-voice; ARP: rule "mission-critical voice"`,
	} {
		line := explanation.Lines[i]
		expect(t, "the line", fmt.Sprintf("%s | %d %d | %s", line.Traffic, line.QCI, line.ARP.Level, line.Because), want)
	}
	expect(t, "whether the other agency's user is named", strings.Contains(fmt.Sprintf("%#v", explanation), "bob"), false)
}

func TestExplainDoesNotNameASharersApplication(t *testing.T) {
	camera := &model.Application{
		ID: "stakeout", Agency: "police", Type: api.CriticalVideo,
		Bearers: []api.BearerMatch{{QCI: 2}}, Guarantee: api.Rates{Downlink: 2_000_000},
	}
	w := newWorld(t, camera, responder("ann", tablet), with(responder("bob", tablet), func(u *model.User) { u.Agency = "police" }))
	video := policy.Placed{Bearer: bearer(2)}
	video.IMSI = tablet
	explanation, err := w.model.Explain("ann", []policy.Placed{video}, noon)
	if err != nil {
		t.Fatal(err)
	}
	expect(t, "what gave the guarantee", explanation.Lines[0].Why.Guarantee, "an application")
	expect(t, "whether it is named", strings.Contains(fmt.Sprintf("%#v", explanation), "stakeout"), false)
}

func TestDiffSaysWhoWouldGetWhat(t *testing.T) {
	off := func(u *model.User) { u.Duty = api.OffDuty }
	w := newWorld(t, responder("ann", radio), with(responder("bob", tablet), off), with(responder("cat"), off))
	next, err := w.model.Parse("next", []byte(strings.NewReplacer(
		"{application: [mission-critical-data, mission-critical-video], duty: \"off\"}\n    give: {arp: 10", "{application: mission-critical-data, duty: \"off\"}\n    give: {arp: 10",
		"peril: {arp: 1", "peril: {arp: 6",
	).Replace(policy.DefaultSource)))
	if err != nil {
		t.Fatal(err)
	}
	difference := w.model.Diff(next, slices.Values(model.Naming[*model.User](w.model.Records, model.KindAgency, "fire")), noon)
	expect(t, "the edits", strings.Join(difference.Edits, "\n"),
		"peril: ARP 1, QCI 70, may pre-empt, not pre-emptable becomes ARP 6, QCI 70, may pre-empt, not pre-emptable\n"+
			`rule "mission-critical, off duty" has another condition`)
	expect(t, "the users", difference.Users, 2)
	expect(t, "the changes", fmt.Sprint(difference.Changes), `[{mission-critical-video  ARP 10, pre-emptable, even if worse (rule "mission-critical, off duty") `+
		`ARP 9, may pre-empt (rule "mission-critical, responder") 2 [bob cat]}]`)
	expect(t, "the rule in force", w.treat(tablet, 67).Rule, `rule "mission-critical, off duty"`)
}

func crowd(b *testing.B, size int) (*world, []string) {
	w := newWorld(b)
	ids := make([]string, size)
	for i := range ids {
		ids[i] = fmt.Sprintf("user%d", i)
		w.put(responder(ids[i], fmt.Sprintf("00101%010d", i)))
	}
	return w, ids
}

// BenchmarkAssign covers the model, the documents and an agent's view, for 1,000 users of 100,000.
func BenchmarkAssign(b *testing.B) {
	w, ids := crowd(b, 100_000)
	for i := 0; b.Loop(); i++ {
		w.put(incident(api.Severity(1+i%5), "", ids[:1000]...))
	}
}

func BenchmarkTreat(b *testing.B) {
	w, _ := crowd(b, 10)
	for b.Loop() {
		w.treat(radio, 9)
	}
}

func TestOpenIncidentsAreLimited(t *testing.T) {
	w := newWorld(t, responder("ann", radio))
	numbered := func(number int, users ...string) *model.Incident {
		return with(incident(5, "", users...), func(i *model.Incident) { i.ID = fmt.Sprint(number) })
	}
	for number := range model.MaxAssignments {
		w.model.Put(numbered(number, "ann"))
	}
	expect(t, "one more for a user", fmt.Sprint(w.model.Check(numbered(-1, "ann"))), `"ann" is in 64 open incidents, which is the limit: release them from one`)
	for number := model.MaxAssignments; number < model.MaxOpenIncidents; number++ {
		expect(t, "one within the limit", w.model.Check(numbered(number)), nil)
		w.model.Put(numbered(number))
	}
	expect(t, "one more for an agency", fmt.Sprint(w.model.Check(numbered(-1))), `the agency "fire" has 1000 open incidents, which is the limit: close one`)
	expect(t, "one of another agency", w.model.Check(with(numbered(-1), func(i *model.Incident) { i.Agency = model.DefaultAgency })), nil)
	expect(t, "a change to an open one", w.model.Check(numbered(0, "ann")), nil)
	w.model.Put(with(numbered(0, "ann"), func(i *model.Incident) { i.Closed = noon }))
	expect(t, "one after another has closed", w.model.Check(numbered(-1, "ann")), nil)
}
