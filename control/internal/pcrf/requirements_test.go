package pcrf_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"

	dt "github.com/firelane-lte/firelane/internal/diametertest"
)

// These tests show requirements of docs/requirements.md, by what the core is asked for.

func TestAPerilRaisesTheChosenApplicationOnEveryDevice(t *testing.T) {
	r, gateway, _ := attached(t, "test")
	r.do(http.MethodPut, "/v1/users/medic/devices/"+strangerIMSI, "{}")
	gateway.ask(gateway.Attach("tablet", strangerIMSI, device2), diam.Success)
	// each accepts a push for both sessions.
	each := func(want string) {
		t.Helper()
		got := map[string]string{}
		for len(got) < 2 {
			push := gateway.accept(diam.ReAuth)
			for _, rule := range push.All(avp.ChargingRuleInstall, avp.ChargingRuleDefinition) {
				got[push.Text(avp.SessionID)] += describe(rule.All(avp.QoSInformation)[0]) + " " + rule.Text(avp.FlowInformation, avp.FlowDescription)
			}
		}
		expect(t, "the rules", got, map[string]string{"s": want, "tablet": want})
	}
	r.do(http.MethodPut, "/v1/applications/telemedicine", `{"id": "telemedicine", "type": "video", "flows": [{"protocol": "udp", "remote_ports": "6000"}]}`)
	each("8/13 permit out 17 from any 6000 to any")
	r.do(http.MethodPut, "/v1/users/medic/peril", `{"applications": ["telemedicine"]}`)
	each("70/1 permit out 17 from any 6000 to any")
}

func TestAnAgencysApplicationServesItsOwnUsersAndTheNetworksServesAll(t *testing.T) {
	t.Parallel()
	r := newRig(t, "", "")
	r.do(http.MethodPost, "/v1/roster", "user_id,imsi,agency\nofficer,"+strangerIMSI+",police\n")
	r.do(http.MethodPut, "/v1/applications/plates", `{"id": "plates", "agency": "police", "type": "mission-critical-data", "flows": [{"protocol": "tcp", "remote_ports": "7000"}]}`)
	r.do(http.MethodPut, "/v1/applications/maps", `{"id": "maps", "type": "video", "flows": [{"protocol": "tcp", "remote_ports": "8000"}]}`)
	gateway := r.connect(smf)
	for imsi, want := range map[string]string{strangerIMSI: "[70/9 8/13]", medicIMSI: "[8/13]"} {
		var rules []string
		for _, quality := range gateway.ask(gateway.Attach(imsi, imsi, device), diam.Success).All(avp.ChargingRuleInstall, avp.ChargingRuleDefinition, avp.QoSInformation) {
			rules = append(rules, describe(quality))
		}
		expect(t, "the rules of "+imsi, rules, want)
	}
}

func TestAnIncidentOrAnEmergencyCountsOutsideTheJurisdiction(t *testing.T) {
	t.Parallel()
	r := newRig(t, "", "")
	r.do(http.MethodPatch, "/v1/agencies/default", `{"jurisdiction": {"cells": ["001-01-1"]}}`)
	gateway := r.connect(smf)
	cell := func(id byte) *diam.AVP {
		return dt.Text(avp.TGPPUserLocationInfo, "\x81\x00\xf1\x10\x00\x00\x00"+string(rune(id)))
	}
	expect(t, "at home, the default bearer", defaultsOf(gateway.ask(gateway.Attach("s", medicIMSI, device, cell(1)), diam.Success))[0], "9/14")
	expect(t, "away, the default bearer", defaultsOf(gateway.ask(gateway.CreditControl("s", 2, cell(2)), diam.Success))[0], "9/15")
	r.assign(medic)
	gateway.installs("6/11")
	r.emergency(medic)
	gateway.installs("70/1")
}

func TestPreemptionFlagsFollowTheApplicationAndTheCall(t *testing.T) {
	r, gateway, server := attached(t, "test")
	r.do(http.MethodPut, "/v1/applications/talk", `{"id": "talk", "type": "voice"}`)
	r.do(http.MethodPut, "/v1/policy", `version: 1
rules:
  - {name: scanning, when: {application: talk, influence: low}, give: {arp: 10, may_preempt: false, preemptable: true, even_if_worse: true}}
  - {name: talking, when: {application: talk}, give: {arp: 6, may_preempt: true, preemptable: false}}
`)
	talk := dt.Text(avp.AFApplicationIdentifier, "talk")
	for _, call := range []struct {
		kind                    uint32
		class                   string
		mayPreempt, preemptable bool
		avps                    []*diam.AVP
	}{
		{audio, "1/6", true, false, []*diam.AVP{talk}},
		{audio, "1/10", false, true, []*diam.AVP{talk, dt.Uint(avp.ReservationPriority, 1)}},
		{video, "2/14", false, true, nil},
	} {
		const enabled = 0
		server.ask(server.Call("c", device, append(call.avps, dt.Media(1, call.kind, device, remote, 5004, 64000))...), diam.Success)
		rule := gateway.installs(call.class + " 64000-64000")
		arp := rule.All(avp.QoSInformation, avp.AllocationRetentionPriority)[0]
		expect(t, fmt.Sprint("the flags of ", call.class), []bool{arp.Uint(avp.PreemptionCapability) == enabled, arp.Uint(avp.PreemptionVulnerability) == enabled},
			[]bool{call.mayPreempt, call.preemptable})
		server.ask(server.HangUp("c"), diam.Success)
		gateway.removes(rule)
	}
}
