package pcrf_test

import (
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"

	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/policy"
	dt "github.com/firelane-lte/firelane/internal/diametertest"
	"github.com/firelane-lte/firelane/internal/lab"
)

func defaultsOf(m dt.Message) []any {
	return []any{describe(m.All(avp.DefaultEPSBearerQoS)[0]), m.Uint(avp.QoSInformation, avp.APNAggregateMaxBitrateUL), m.Uint(avp.QoSInformation, avp.APNAggregateMaxBitrateDL)}
}

func (r *rig) assign(user string) {
	r.do(http.MethodPost, "/v1/incidents", `{"id": "fire", "agency": "`+model.DefaultAgency+`", "severity": 2, "assignments": [{"user_id": "`+user+`"}]}`)
}

func TestDefaultBearerAndAMBRComeFromPolicy(t *testing.T) {
	t.Parallel()
	r := newRig(t, "", "")
	r.do(http.MethodPut, "/v1/profiles/slow", `{"id": "slow", "limit": {"downlink": 3000000}}`)
	r.do(http.MethodPatch, "/v1/users/chief", `{"profile": "slow"}`)
	gateway := r.connect(smf)
	answer := gateway.ask(gateway.Attach("stranger", strangerIMSI, device), diam.Success)
	expect(t, "a stranger's defaults", defaultsOf(answer), "[9/14 10000000 20000000]")
	expect(t, "the agreed features", answer.Uint(avp.SupportedFeatures, avp.FeatureList), 0b1011)
	expect(t, "a chief's defaults", defaultsOf(gateway.ask(gateway.Attach("chief", chiefIMSI, device2), diam.Success)), "[9/13 10000000 3000000]")
	expect(t, "an update's", defaultsOf(gateway.ask(gateway.CreditControl("chief", 2), diam.Success)), "[9/13 10000000 3000000]")

	r.do(http.MethodPatch, "/v1/users/chief", `{"duty": "off"}`)
	expect(t, "the pushed defaults", defaultsOf(gateway.accept(diam.ReAuth)), "[9/15 10000000 3000000]")
	expect(t, "the type of an end's answer", gateway.ask(gateway.CreditControl("chief", 3), diam.Success).Uint(avp.CCRequestType), 3)
	gateway.ask(gateway.CreditControl("chief", 2), diam.UnknownSessionID)
	expect(t, "sessions", r.status().PCRF.Sessions, 1)
}

func TestANewRuleIsInstalledBeforeTheOldIsRemoved(t *testing.T) {
	t.Parallel()
	r := newRig(t, "", "")
	gateway := r.connectAs(smf, open5GS, 1)
	gateway.ask(gateway.Attach("s", medicIMSI, device), diam.Success)
	r.assign(medic)
	incident := gateway.installs("6/11")
	r.emergency(medic)
	emergency := gateway.installs("70/1")
	expect(t, "its filters", emergency.Texts(avp.FlowInformation, avp.FlowDescription), "[permit out ip from any to 10.45.0.2 permit out ip from any to 10.45.0.2]")
	gateway.removes(incident)
	r.clear(medic)
	incident = gateway.installs("6/11")
	gateway.removes(emergency)
	r.do(http.MethodPost, "/v1/incidents/fire/close", "")
	gateway.removes(incident)
	gateway.hearsNothing()
}

func TestAnEmergencyAtAttachLeavesTheDefaultBearerAtRest(t *testing.T) {
	t.Parallel()
	r := newRig(t, "", "")
	r.emergency(medic)
	gateway := r.connect(smf)
	answer := gateway.ask(gateway.Attach("s", medicIMSI, netip.MustParseAddr("2001:db8:1::")), diam.Success)
	expect(t, "the defaults", defaultsOf(answer), "[9/14 10000000 20000000]")
	rule := answer.All(avp.ChargingRuleInstall, avp.ChargingRuleDefinition)[0]
	expect(t, "the rule", describe(rule.All(avp.QoSInformation)[0]), "70/1")
	expect(t, "its filter", rule.Text(avp.FlowInformation, avp.FlowDescription), "permit out ip from any to 2001:db8:1::/64")
	r.awaitReach(medic, pcc.Radio, "took its rule")
	r.clear(medic)
	gateway.removes(rule)
}

func TestAnApplicationGetsItsGuaranteeInAnIncident(t *testing.T) {
	t.Parallel()
	r := newRig(t, "", "")
	gateway := r.connect(smf)
	gateway.ask(gateway.Attach("s", medicIMSI, device), diam.Success)
	r.do(http.MethodPut, "/v1/applications/camera",
		`{"id": "camera", "type": "mission-critical-video", "flows": [{"protocol": "udp", "remote_ports": "7000"}], "guarantee": {"uplink": 2000000}, "limit": {"uplink": 4000000}}`)
	routine := gateway.installs("6/9")
	expect(t, "its filter", routine.Text(avp.FlowInformation, avp.FlowDescription), "permit out 17 from any 7000 to any")
	r.assign(medic)
	var rules []string
	for _, quality := range gateway.accept(diam.ReAuth).All(avp.ChargingRuleInstall, avp.ChargingRuleDefinition, avp.QoSInformation) {
		rules = append(rules, describe(quality))
	}
	expect(t, "the rules", rules, "[67/7 2000000-4000000 6/11]")
	gateway.removes(routine)
}

func TestOnlyTheRadiosQCIsAreAskedFor(t *testing.T) {
	t.Parallel()
	r := newRig(t, "", "")
	r.do(http.MethodPut, "/v1/policy", policy.DefaultSource+"radio_qcis: [7, 9]\n")
	gateway, server := r.connect(smf), r.connect(ptt)
	gateway.ask(gateway.Attach("s", medicIMSI, device), diam.Success)
	server.ask(server.Call("c", device, dt.PushToTalk(), dt.Media(1, audio, device, remote, 5004, 64000)), diam.Success)
	gateway.installs("7/6")
	r.emergency(chief)
	answer := gateway.ask(gateway.Attach("chief", chiefIMSI, device2), diam.Success)
	expect(t, "the emergency's rule", describe(answer.All(avp.ChargingRuleInstall, avp.ChargingRuleDefinition, avp.QoSInformation)[0]), "7/1")
}

func TestARefusedRuleIsExplainedAndTriedAgain(t *testing.T) {
	t.Parallel()
	r := newRig(t, "", "")
	gateway := r.connect(smf)
	gateway.ask(gateway.Attach("s", medicIMSI, device), diam.Success)
	r.assign(medic)
	incident := gateway.installs("6/11")
	r.emergency(medic)
	lab.Must(t, gateway.Answer(gateway.next(diam.ReAuth), diam.UnableToComply))
	eventually(t, "explain gives the refusal", func() bool {
		if len(gateway.Requests) > 0 { // it was tried again before we could look
			lab.Must(t, gateway.Answer(gateway.next(diam.ReAuth), diam.UnableToComply))
		}
		return r.explains(medic, pcc.Backhaul, "refused its rule (result 5012)")
	})
	gateway.installs("70/1") // and the incident's bearer has stood in until now
	gateway.removes(incident)
}

func TestAnAbsentCoreCatchesUpWhenItReturns(t *testing.T) {
	t.Parallel()
	r := newRig(t, "", "")
	gateway := r.connect(smf)
	gateway.ask(gateway.Attach("s", medicIMSI, device), diam.Success)
	gateway.ask(gateway.Request(0, diam.DisconnectPeer, "", dt.Uint(avp.DisconnectCause, 0)), diam.Success)
	r.emergency(medic)
	r.awaitReach(medic, pcc.Backhaul, "is not connected")
	expect(t, "the warning", strings.Contains(strings.Join(r.status().Warnings, ""), smf), true)
	gateway = r.connect(smf)
	lab.Must(t, gateway.Answer(gateway.next(diam.ReAuth), diam.UnknownSessionID))
	eventually(t, "the session that the core has lost is dropped", func() bool { return r.status().PCRF.Sessions == 0 })
}
