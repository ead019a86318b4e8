package pcrf_test

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"

	dt "github.com/firelane-lte/firelane/internal/diametertest"
	"github.com/firelane-lte/firelane/internal/lab"
)

const noSessionForAddress = 5065

func attached(t *testing.T, product string) (r *rig, gateway, server peer) {
	t.Parallel()
	r = newRig(t, "", "")
	gateway, server = r.connectAs(smf, product, 1), r.connect(ptt)
	gateway.ask(gateway.Attach("s", medicIMSI, device), diam.Success)
	return r, gateway, server
}

func TestCallsGoThroughTheSamePolicy(t *testing.T) {
	_, gateway, server := attached(t, "test")
	priority := func(level uint32) *diam.AVP { return dt.Uint(avp.ReservationPriority, level) }
	mcvideo, mps := dt.Text(avp.MCVideoIdentifier, "v"), dt.Text(avp.MPSIdentifier, "wps")
	for _, call := range []struct {
		want string
		kind uint32
		avps []*diam.AVP
	}{
		{"65/6", audio, []*diam.AVP{dt.PushToTalk()}},
		{"65/6", audio, []*diam.AVP{dt.Text(avp.AFApplicationIdentifier, "urn:urn-7:3gpp-service.ims.icsi.mcptt")}},
		{"65/10", audio, []*diam.AVP{dt.PushToTalk(), priority(1)}},
		{"67/9", video, []*diam.AVP{mcvideo}},
		{"67/8", video, []*diam.AVP{mcvideo, priority(15)}},
		{"1/13", audio, nil},
		{"2/13", video, nil},
		{"1/5", audio, []*diam.AVP{dt.Text(avp.ServiceURN, "sos.fire"), priority(1)}},
		{"1/2", audio, []*diam.AVP{mps, priority(15)}},
		{"1/4", audio, []*diam.AVP{mps}},
	} {
		server.ask(server.Call("c", device, append(call.avps, dt.Media(1, call.kind, device, remote, 5004, 64000))...), diam.Success)
		rule := gateway.installs(call.want + " 64000-64000")
		expect(t, "its filters", rule.Texts(avp.FlowInformation, avp.FlowDescription),
			"[permit out 17 from 192.0.2.7 to 10.45.0.2 5004 permit out 17 from 192.0.2.7 5004 to 10.45.0.2]")
		server.ask(server.HangUp("c"), diam.Success)
		gateway.removes(rule)
	}
}

func TestACallIsChangedInPlaceAndRaisedByAnEmergency(t *testing.T) {
	r, gateway, server := attached(t, "test")
	server.ask(server.Call("c", device, dt.PushToTalk(), dt.Media(1, audio, device, remote, 5004, 64000)), diam.Success)
	first := gateway.installs("65/6 64000-64000")
	component := func(avps ...*diam.AVP) []byte {
		return server.Request(dt.Rx, diam.AA, "c", dt.Grouped(avp.MediaComponentDescription, append(avps, dt.Uint(avp.MediaComponentNumber, 1))...))
	}
	server.ask(component(dt.Uint(avp.MinRequestedBandwidthUL, 24000)), diam.Success)
	expect(t, "the changed rule", gateway.installs("65/6 24000-64000").Text(avp.ChargingRuleName), first.Text(avp.ChargingRuleName))

	r.emergency(medic)
	rules := gateway.accept(diam.ReAuth).All(avp.ChargingRuleInstall, avp.ChargingRuleDefinition)
	expect(t, "the raised call", describe(rules[0].All(avp.QoSInformation)[0]), "65/1 24000-64000")
	expect(t, "the call comes before all traffic", rules[0].Uint(avp.Precedence) < rules[1].Uint(avp.Precedence), true)
	gateway.removes(first)
	server.ask(component(dt.Uint(avp.FlowStatus, 4)), diam.Success)
	gateway.removes(rules[0])
}

func TestTheCallerHearsOfItsResources(t *testing.T) {
	_, gateway, server := attached(t, "test")
	const active, inactive, forNow = 0, 1, 2
	avps := []*diam.AVP{dt.PushToTalk(), dt.Media(1, audio, device, remote, 5004, 64000)}
	for _, action := range []uint32{2, 3, 4, 8, 9} {
		avps = append(avps, dt.Uint(avp.SpecificAction, action))
	}
	hears := func(action, component int) {
		t.Helper()
		notice := server.accept(diam.ReAuth)
		expect(t, "the notice", []int{notice.Uint(avp.SpecificAction), notice.Uint(avp.Flows, avp.MediaComponentNumber)}, []int{action, component})
	}
	reports := func(rule dt.Group, status uint32) {
		gateway.ask(gateway.CreditControl("s", 2, report(rule, status, 10)), diam.Success)
	}
	server.ask(server.Call("c", device, avps...), diam.Success)
	voice := gateway.installs("65/6 64000-64000")
	relayed := func(rule dt.Group, status uint32, action, component int) {
		t.Helper()
		reports(rule, status)
		hears(action, component)
	}
	relayed(voice, active, 8, 1)
	relayed(voice, forNow, 2, 1)
	relayed(voice, active, 3, 1)

	camera := server.Call("c", device, dt.Media(2, video, device, remote, 5006, 1e6))
	const pccBearerEvent = 4141
	for _, result := range []uint32{diam.UnableToComply, pccBearerEvent} {
		server.ask(camera, diam.Success)
		push := gateway.next(diam.ReAuth)
		lab.Must(t, gateway.Answer(push, result, report(push.All(avp.ChargingRuleInstall, avp.ChargingRuleDefinition)[0], inactive, 5)))
		hears(9, 2)
	}
	server.ask(camera, diam.Success)
	picture := gateway.installs("67/9 1000000-1000000")
	relayed(picture, active, 8, 2)
	relayed(picture, inactive, 4, 2)

	reports(voice, inactive)
	expect(t, "the cause", server.accept(diam.AbortSession).Uint(avp.AbortCause), 0)
	server.ask(server.HangUp("c"), diam.Success)
}

func TestACallEndsWithItsSession(t *testing.T) {
	r, gateway, server := attached(t, "test")
	server.ask(server.Call("c", device2), noSessionForAddress)
	gateway.ask(gateway.Attach("six", chiefIMSI, netip.MustParseAddr("2001:db8:1::")), diam.Success)
	server.ask(server.Call("c", netip.MustParseAddr("2001:db8:1::99")), diam.Success)
	gateway.ask(gateway.CreditControl("six", 3), diam.Success)
	expect(t, "the aborted session", server.accept(diam.AbortSession).Text(avp.SessionID), "c")
	server.ask(server.HangUp("c"), diam.Success)
	expect(t, "calls", r.status().PCRF.Calls, 0)
}

func TestOpen5GSIsAskedForNoMoreBearersThanItHolds(t *testing.T) {
	r, gateway, server := attached(t, open5GS)
	var rules []dt.Group
	for i := range uint16(4) {
		server.ask(server.Call(fmt.Sprint(i), device, dt.Media(1, audio, device, remote, 5000+i, 64000)), diam.Success)
		if i < 3 {
			rules = append(rules, gateway.installs("1/13 64000-64000"))
		}
	}
	expect(t, "the fourth call's cause", server.accept(diam.AbortSession).Uint(avp.AbortCause), 2)
	server.ask(server.Call("ptt", device, dt.PushToTalk(), dt.Media(1, audio, device, remote, 6000, 64000)), diam.Success)
	gateway.removes(rules[2])
	gateway.installs("65/6 64000-64000")
	expect(t, "the call that gave way", server.accept(diam.AbortSession).Text(avp.SessionID), "2")
	expect(t, "sessions", r.status().PCRF.Sessions, 1)
}

func TestTheCapturedRxRequestsSucceed(t *testing.T) {
	t.Parallel()
	for name, want := range map[string][]string{
		"open5gs-testepc.pcapng":      {"1/13 100800-100800", "1/13 92800-100800", "", "1/13 64000-64000", ""},
		"open5gs-nonipsec_reg.pcapng": {"5/13"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			requests := strings.Fields(tshark(t, "-r", filepath.Join(lab.Shared(t, "captures", "public"), name), "-T", "fields", "-e", "tcp.payload",
				"-Y", "diameter.applicationId == 16777236 && diameter.flags.request == 1 && diameter.cmd.code != 274"))
			expect(t, "requests", len(requests), len(want))
			r := newRig(t, "", "")
			gateway, server := r.connect(smf), r.connect(ptt)
			var rule dt.Group
			for i, spelled := range requests {
				request, err := hex.DecodeString(spelled)
				lab.Must(t, err)
				if want[i] == "" {
					server.ask(request, diam.Success)
					gateway.removes(rule)
					rule = nil
					continue
				}
				if address, _ := netip.AddrFromSlice(dt.Group(request[diam.HeaderLength:]).All(avp.FramedIPAddress)[0]); rule == nil {
					server.ask(request, noSessionForAddress)
					gateway.ask(gateway.Attach(address.String(), medicIMSI, address), diam.Success)
				}
				server.ask(request, diam.Success)
				rule = gateway.installs(want[i])
			}
		})
	}
}

func TestADeviceHasALimitOfComponentsOverAllItsCalls(t *testing.T) {
	const serviceNotAuthorized = 5063
	_, _, server := attached(t, "test")
	var components []*diam.AVP
	for number := range uint32(16) {
		components = append(components, dt.Media(number+1, video, device, remote, uint16(5000+number), 1e3))
	}
	for _, id := range "abcdefgh" {
		server.ask(server.Call(string(id), device, components...), diam.Success)
	}
	server.ask(server.Call("one more", device, components[0]), serviceNotAuthorized)
	server.ask(server.Call("a", device, components...), diam.Success)
}

func TestACallThatNamesNoAPNDoesNotPreferASessionWithNone(t *testing.T) {
	_, gateway, server := attached(t, "test")
	server.ask(server.CreditControl("bare", 1, dt.Address(device, 64)), diam.Success) // a second gateway, with the same pool
	server.ask(server.Call("c", device, dt.PushToTalk(), dt.Media(1, video, device, remote, 5006, 1e6)), diam.Success)
	gateway.accept(diam.ReAuth)
}
