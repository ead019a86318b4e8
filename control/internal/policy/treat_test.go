package policy_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

func TestTable10OrdersApplications(t *testing.T) {
	w := newWorld(t, responder("ann", radio))
	var above api.Decision
	for i, typ := range model.AppTypes {
		d := w.view.Subscriber(radio).TreatCall(policy.Call{Application: string(typ), ARP: lowest}, here)
		if i > 0 && (d.ARP.Level < above.ARP.Level || d.Lane < above.Lane || d.ARP.Level == above.ARP.Level && d.Lane == above.Lane) {
			t.Errorf("%s (ARP %d, lane %d) is not behind %s (ARP %d, lane %d)", typ, d.ARP.Level, d.Lane, above.Type, above.ARP.Level, above.Lane)
		}
		above = d
	}
}

func TestTable27OrdersVictims(t *testing.T) {
	low := with(responder("low", tablet), func(u *model.User) { u.Type = api.Secondary })
	w := newWorld(t, responder("high", radio), low, incident(2, api.Operations, "high"))
	order := []policy.Treatment{w.treat(tablet, 2), w.treat(radio, 2), w.treat(tablet, 67), w.treat(radio, 67)}
	for i, victim := range order {
		if !victim.ARP.Preemptable || i > 0 && victim.ARP.Level >= order[i-1].ARP.Level {
			t.Errorf("victim %d has %+v, and would not go in its turn", i, victim.ARP)
		}
	}
	expect(t, "a low user's push-to-talk", w.treat(tablet, 65).ARP, qos.ARP{Level: 6, MayPreempt: true})
}

func TestEmergencyRaisesOnlyTheAgencysChoice(t *testing.T) {
	w := newWorld(t, application("vitals", api.CriticalData, "7000"), responder("ann", radio),
		with(responder("bob", tablet), func(u *model.User) { u.Agency = "police" }),
		&model.Agency{ID: "fire", EmergencyApplications: []string{"vitals", "mission-critical-voice"}},
		&model.Emergency{User: "ann"}, &model.Emergency{User: "bob"})
	data := w.treat(radio, 9)
	expect(t, "the default bearer's lane", data.Lane, qos.LaneBestEffort)
	expect(t, "the chosen flow", data.Flows[0].Lane, qos.LaneEmergency)
	expect(t, "whether the bearer counts as raised", data.Urgent(), true)
	expect(t, "push-to-talk", w.treat(radio, 65).ARP, highest)
	expect(t, "video", w.treat(radio, 2).Urgency, api.Routine)
	expect(t, "another agency's video", w.treat(tablet, 2).ARP, highest)
}

func TestGroupsShareUrgencyAndType(t *testing.T) {
	mutualAid := with(responder("bob", tablet), func(u *model.User) { u.Agency, u.Type = "police", api.Commercial })
	w := newWorld(t, application("helmet", api.CriticalVideo, "7000"), responder("ann", radio), mutualAid, responder("cat", modem),
		&model.Group{ID: "crew", Agency: "fire", Type: api.Primary, Application: "helmet", Members: []string{"ann", "bob"}})
	expect(t, "a member's level", w.treat(tablet, 9).Flows[0].ARP.Level, w.treat(radio, 9).Flows[0].ARP.Level)
	for urgency, alarm := range map[api.Urgency]model.Record{
		api.InEmergency: &model.Emergency{User: "ann"},
		api.InPeril:     &model.Peril{User: "ann", Applications: []string{"helmet"}},
	} {
		w.put(alarm)
		member := w.treat(tablet, 9)
		expect(t, "the member's flow", member.Flows[0].Urgency, urgency)
		expect(t, "the member's other traffic", member.Lane, qos.LaneBestEffort)
		expect(t, "an outsider's flow", w.treat(modem, 9).Flows[0].Urgency, api.Routine)
		w.delete(alarm.Kind(), "ann")
		expect(t, "the member's flow afterwards", w.treat(tablet, 9).Flows[0].Urgency, api.Routine)
	}
	w.put(&model.Peril{User: "ann", Applications: []string{"voice"}})
	expect(t, "the flow in a peril of another application", w.treat(tablet, 9).Flows[0].Urgency, api.Routine)
}

func TestUpliftEndsWithoutTheEngine(t *testing.T) {
	end := noon.Add(time.Hour)
	w := newWorld(t, responder("ann", radio), &model.Uplift{ID: "parade", Agency: "fire", Users: []string{"ann"}, Started: noon, Until: end})
	expect(t, "the lane during it", w.treat(radio, 9).Lane, qos.LanePreferred)
	expect(t, "the lane at its end", w.treatAt(radio, bearer(9), policy.Setting{Now: end}).Lane, qos.LaneBestEffort)
	expect(t, "what ended before", len(w.view.Ended(noon, end.Add(-1))), 0)
	expect(t, "what ended then", fmt.Sprint(w.view.Ended(noon, end)), "["+radio+"]")
	expect(t, "what ended after", len(w.view.Ended(end, end.Add(time.Hour))), 0)
}

func TestClosingAnIncidentRestoresEveryone(t *testing.T) {
	fire := incident(2, "", "ann", "bob")
	w := newWorld(t, responder("ann", radio), responder("bob", tablet), fire)
	expect(t, "the lane at the incident", w.treat(tablet, 9).Lane, qos.LanePreferred)
	w.put(with(fire, func(i *model.Incident) { i.Closed = noon }))
	for _, imsi := range []string{radio, tablet} {
		after := w.treat(imsi, 9)
		expect(t, "the bearer afterwards", after.Effective(bearer(9)), bearer(9))
	}
}

func TestTemplatesAndProfiles(t *testing.T) {
	basic := &model.Profile{ID: "basic", Limit: api.Rates{Downlink: 2 * qos.Mbit}}
	template := &model.Template{ID: "meter", Type: api.Secondary, Profile: "basic"}
	w := newWorld(t, basic, template, with(responder("ann", radio), func(u *model.User) { u.Template = "meter" }))
	ambr := func(signalled qos.Rate) qos.Rate {
		return w.view.Subscriber(radio).DataLimit(here).Cap(qos.Downlink, signalled)
	}
	expect(t, "the template's type", w.treat(radio, 9).Rule, `rule "secondary user"`)
	expect(t, "no AMBR, capped", ambr(0), 2*qos.Mbit)
	expect(t, "a tighter AMBR", ambr(qos.Mbit), qos.Mbit)
	w.put(with(basic, func(p *model.Profile) { p.Limit.Downlink = 3 * qos.Mbit }))
	expect(t, "the changed profile", ambr(9*qos.Mbit), 3*qos.Mbit)
	w.put(&model.Emergency{User: "ann"})
	expect(t, "the AMBR in an emergency", ambr(9*qos.Mbit), 9*qos.Mbit)
	w.delete(model.KindEmergency, "ann")
	w.put(responder("bob", radio))
	expect(t, "the AMBR when shared with an unlimited user", ambr(0), 0)
}

func TestApplicationSetsGuaranteeAndLimit(t *testing.T) {
	camera := &model.Application{
		ID: "camera", Type: api.CriticalVideo, Bearers: []api.BearerMatch{{QCI: 2, APN: "Internet"}},
		Guarantee: api.Rates{Downlink: 2 * qos.Mbit}, Limit: api.Rates{Downlink: 3 * qos.Mbit},
	}
	w := newWorld(t, camera, responder("ann", radio))
	treatment := w.treat(radio, 2)
	effective := treatment.Effective(bearer(2))
	expect(t, "the QCI", effective.QCI, 67)
	expect(t, "the rates", effective.Downlink, qos.Leg{GBR: 2 * qos.Mbit, MBR: 3 * qos.Mbit})
	expect(t, "the reason", treatment.Why.Guarantee, "application camera")
	expect(t, "an unclaimed bearer's guarantee", w.treat(radio, 4).Guarantee.Downlink, qos.Mbit)
	w.put(&model.Emergency{User: "ann"})
	expect(t, "the limit in an emergency", w.treat(radio, 2).Limit.Downlink, 4*qos.Mbit)
}

func TestRulesSetRatesAndNameAnything(t *testing.T) {
	w := newWorld(t, application("maps", api.Data, "443"), responder("ann", radio), &model.Source{YAML: `
version: 1
rules:
  - {name: hazmat, when: {incident_type: HazMat, agency: fire}, give: {guarantee: {downlink: 9Mbit}}}
  - {name: maps, when: {application: maps}, give: {qci: 6}}
  - {name: rest, give: {data_limit: {uplink: 1Mbit}, limit: {downlink: 500kbit}}}`})
	expect(t, "the named application", w.treat(radio, 9).Flows[0].QCI, 6)
	expect(t, "the data limit", w.view.Subscriber(radio).DataLimit(here), api.DataLimit{Rates: api.Rates{Uplink: qos.Mbit}, Why: `rule "rest"`})
	expect(t, "the type of QCI 65, which the policy does not mention", w.treat(radio, 65).Type, api.CriticalVoice)
	expect(t, "a guarantee under a limit", w.treat(radio, 2).Guarantee.Downlink, 500*qos.Kbit)
	w.put(with(incident(4, "", "ann"), func(i *model.Incident) { i.Type = "hazmat" }))
	expect(t, "a guarantee above the MBR", w.treat(radio, 2).Guarantee.Downlink, 4*qos.Mbit)
}

func TestDefaultRoleAndInfluence(t *testing.T) {
	ann := responder("ann", radio)
	w := newWorld(t, &model.Application{ID: "ptt", Type: api.CriticalVoice}, ann)
	expect(t, "everyday data", w.treat(radio, 9).ARP.Level, 15)
	w.put(with(ann, func(u *model.User) { u.Role = "Chief" }))
	expect(t, "a chief's data", w.treat(radio, 9).ARP.Level, 13)
	w.put(with(ann, func(u *model.User) { u.Influence = map[string]api.Influence{"ptt": api.LowInfluence} }))
	expect(t, "a scanned talk group", w.treat(radio, 65).ARP, qos.ARP{Level: 10})
	call := policy.Call{Application: "ptt", Influence: api.NormalInfluence, ARP: lowest, Guarantee: api.Rates{Downlink: 64000}}
	active := w.view.Subscriber(radio).TreatCall(call, here)
	expect(t, "an active call's ARP", active.ARP, qos.ARP{Level: 6, MayPreempt: true})
	expect(t, "an active call's QCI", active.QCI, 65)
}

func TestLocation(t *testing.T) {
	const ours, theirs = "001-01-1", "001-01-2"
	for _, c := range []struct {
		cells, sites []string
		cell, site   string
		want         api.Location
	}{
		{nil, nil, theirs, "far", api.Home},
		{[]string{ours}, nil, ours, "far", api.Home},
		{[]string{ours}, nil, theirs, "", api.Away},
		{[]string{ours}, nil, "", "far", api.Home},
		{nil, []string{"near"}, "", "far", api.Away},
		{nil, []string{"near"}, theirs, "", api.Home},
		{[]string{ours}, []string{"near"}, theirs, "near", api.Home},
		{[]string{ours}, []string{"near"}, theirs, "far", api.Away},
	} {
		w := newWorld(t, responder("ann", radio), &model.Agency{ID: "fire", Jurisdiction: api.Jurisdiction{Cells: c.cells, Sites: c.sites}})
		expect(t, fmt.Sprint(c), w.treatAt(radio, bearer(9), policy.Setting{Cell: c.cell, Site: c.site}).Location, c.want)
	}
}

func TestReservedLevelsStayDistinct(t *testing.T) {
	w := newWorld(t, with(responder("ann", radio), func(u *model.User) { u.Duty = api.OffDuty }))
	for level := uint8(2); level <= 5; level++ {
		call := bearer(1)
		call.ARP = qos.ARP{Level: level}
		expect(t, "a reserved level off duty", w.treatAt(radio, call, here).ARP, call.ARP)
	}
	level := func(imsi string, service policy.Service, rank int) uint8 {
		return w.view.Subscriber(imsi).TreatCall(policy.Call{Application: "voice", Service: service, Rank: rank, ARP: lowest}, here).ARP.Level
	}
	expect(t, "a stranger's 911 call", level(modem, policy.EmergencyCall, 0), 5)
	expect(t, "a 911 call off duty", level(radio, policy.EmergencyCall, 0), 5)
	expect(t, "the first national-security rank", level(modem, policy.NationalSecurity, 0), 2)
	expect(t, "the last", level(modem, policy.NationalSecurity, 9), 4)
}

func behind(id, address string) *model.User {
	return responder(id).SignedIn(api.SignIn{IMSI: modem, Address: address})
}

func TestUsersBehindOneModem(t *testing.T) {
	w := newWorld(t, behind("ann", "10.45.1.0/24"), behind("bob", "10.45.1.7"))
	expect(t, "flows that would change nothing", len(w.treat(modem, 9).Flows), 0)
	w.put(&model.Emergency{User: "ann"})
	treatment := w.treat(modem, 9)
	var got []string
	for _, flow := range treatment.Flows {
		got = append(got, fmt.Sprintf("%s in lane %d", flow.Filter.String(), flow.Lane))
	}
	expect(t, "the flows", fmt.Sprint(got), "[device 10.45.1.7/32 in lane 8 device 10.45.1.0/24 in lane 4]")
	expect(t, "the rest of the bearer", treatment.Lane, qos.LaneBestEffort)
	expect(t, "a GBR bearer, which cannot be divided", w.treat(modem, 2).ARP, highest)
	call := policy.Call{Application: "voice", ARP: lowest, Address: netip.MustParseAddr("10.45.1.7")}
	expect(t, "whose call it is", w.view.Subscriber(modem).TreatCall(call, here).User, "bob")
}

func TestASignInByAddressTakesNothingOutOfAWholeDevicesEmergency(t *testing.T) {
	w := newWorld(t, application("maps", api.CriticalData, "443"), responder("ann", modem), behind("bob", "0.0.0.0/0"), &model.Emergency{User: "ann"})
	treatment := w.treat(modem, 9)
	expect(t, "the bearer's lane", treatment.Lane, qos.LaneEmergency)
	expect(t, "the flows in another lane", len(treatment.Flows), 0)
	call := policy.Call{Application: "voice", ARP: lowest, Address: netip.MustParseAddr("10.45.1.7")}
	expect(t, "a call from the address", w.view.Subscriber(modem).TreatCall(call, here).ARP, highest)

	w.put(&model.Agency{ID: "fire", EmergencyApplications: []string{"maps"}})
	treatment = w.treat(modem, 9)
	expect(t, "the chosen application at the address", treatment.Flows[0].Filter.String()+" "+string(treatment.Flows[0].Urgency), "device 0.0.0.0/0, remote port 443, protocol 17 emergency")
	expect(t, "the rest of the address", treatment.Flows[1].User+string(treatment.Flows[1].Urgency), "bob")
	expect(t, "whose call of another application it is", w.view.Subscriber(modem).TreatCall(call, here).User, "bob")

	for i := range model.MaxSharers - 2 {
		w.put(behind(fmt.Sprintf("user%02d", i), fmt.Sprintf("10.45.1.%d", i)))
	}
	flows := w.treat(modem, 9).Flows
	expect(t, "the last flow of a crowded modem", flows[len(flows)-1].Filter.String(), "remote port 443, protocol 17")
}

func TestAnEmergencyIsNeverTheFlowLeftOut(t *testing.T) {
	w := newWorld(t, application("maps", api.CriticalData, "443"))
	for i := range model.MaxSharers {
		w.put(behind(fmt.Sprintf("user%02d", i), fmt.Sprintf("10.45.1.%d", i)))
	}
	w.put(&model.Emergency{User: "user63"})
	treatment := w.treat(modem, 9)
	expect(t, "the number of flows", len(treatment.Flows), model.MaxFilters)
	expect(t, "whether some are left out", treatment.FlowsLeftOut > 0, true)
	expect(t, "the last flow", treatment.Flows[model.MaxFilters-1].Filter.String(), "device 10.45.1.63/32")
	for _, flow := range treatment.Flows[:model.MaxFilters-1] {
		expect(t, "the application of a flow that is kept", flow.Application, "maps")
	}
}

func TestRadioQCI(t *testing.T) {
	p, err := policy.Parse("p", []byte("version: 1\nradio_qcis: [5, 7, 9]"))
	if err != nil {
		t.Fatal(err)
	}
	for wanted, want := range map[qos.QCI]qos.QCI{9: 9, 70: 7, 6: 7, 65: 0} {
		got, ok := p.RadioQCI(wanted, classes)
		expect(t, fmt.Sprint("the stand-in for ", wanted), got, want)
		expect(t, "whether there is one", ok, want != 0)
	}
	got, _ := policy.Default().RadioQCI(65, classes)
	expect(t, "the QCI with no list", got, 65)
}

func TestASharersApplicationTakesNothingOutOfAnEmergency(t *testing.T) {
	w := newWorld(t, application("ptt", api.CriticalVoice, "80"), &model.Agency{ID: "fire", EmergencyApplications: []string{"data"}},
		responder("ann", radio), with(responder("bob", radio), func(u *model.User) { u.Agency = "police" }),
		&model.Emergency{User: "ann"}, &model.Emergency{User: "bob"})
	treatment := w.treat(radio, 9)
	expect(t, "the bearer's lane", treatment.Lane, qos.LaneEmergency)
	expect(t, "the flows in another lane", len(treatment.Flows), 0)
}
