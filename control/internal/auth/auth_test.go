package auth

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

func equal(t *testing.T, what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestWhatAWebhookMayReach(t *testing.T) {
	allowed := []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}
	for address, want := range map[string][2]bool{ // an agency's, and a network administrator's
		"203.0.113.9": {true, true}, "2001:db8::1": {true, true}, "10.1.2.3": {true, true},
		"10.2.0.1": {false, true}, "127.0.0.1": {false, true}, "::ffff:127.0.0.1": {false, true}, "fd00::1": {false, true},
		"100.64.0.1": {false, true}, "64:ff9b::a02:1": {false, true},
		"169.254.7.7": {false, false}, "fe80::1%eth0": {false, false}, "0.0.0.0": {false, false}, "224.0.0.1": {false, false},
	} {
		parsed := netip.MustParseAddr(address)
		equal(t, address, [2]bool{new(Webhook).CheckAddress(parsed, allowed) == nil, (&Webhook{Trusted: true}).CheckAddress(parsed, allowed) == nil}, want)
	}
}

func TestAgenciesChooseWhoStartsAndClears(t *testing.T) {
	records, ann := model.NewRecords(), &model.User{ID: "ann", Agency: "fire"}
	self, mate := Caller{Role: api.RoleResponder, Agency: "fire", User: "ann"}, Caller{Role: api.RoleResponder, Agency: "fire", User: "bob"}
	dispatch := Caller{Role: api.RoleDispatcher, Agency: "fire"}
	equal(t, "self, by default", CheckStart(records, self, model.KindEmergency, ann), nil)
	equal(t, "another responder, by default", CheckStart(records, mate, model.KindEmergency, ann), `the agency "fire" does not let you start this emergency`)
	records.Put(&model.Agency{ID: "fire", Emergency: api.Control{Disabled: true, Clear: []api.Actor{api.ActorDispatcher}}})
	equal(t, "starting what is disabled", CheckStart(records, self, model.KindEmergency, ann), `the agency "fire" has disabled emergency`)
	equal(t, "a peril, which is not", CheckStart(records, self, model.KindPeril, ann), nil)
	equal(t, "clearing by self", CheckClear(records, self, model.KindEmergency, ann), `the agency "fire" does not let you clear this emergency`)
	equal(t, "clearing by dispatch", CheckClear(records, dispatch, model.KindEmergency, ann), nil)
}
