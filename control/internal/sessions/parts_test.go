package sessions

import (
	"net/netip"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

func newFlow(ue *UEContext) *FlowContext {
	f := &FlowContext{UE: ue}
	ue.Flows = append(ue.Flows, f)
	return f
}

func TestATunnelHasOneHolderAndItsLoserGoesFirst(t *testing.T) {
	changes := &Changes{}
	tunnels := newTunnels(nil, &Clock{}, changes, PassiveHost{}.InSite)
	stale, fresh := newFlow(&UEContext{ID: 1}), newFlow(&UEContext{ID: 2})
	tunnels.SetUplink(stale, eps.EndpointOf(up(1)))
	tunnels.SetDownlink(stale, eps.EndpointOf(down(1)))
	changes.drain(func(*UEContext) {})

	tunnels.AddForwarding(fresh, eps.EndpointOf(down(1)))
	tunnels.AddForwarding(fresh, eps.EndpointOf(up(1)))
	expect(t, "forwarding through tunnels that are in use", len(fresh.Forwarding), 0)
	tunnels.SetDownlink(fresh, eps.EndpointOf(down(1)))
	expect(t, "the stale downlink, and the holder", []any{stale.Downlink.Valid(), tunnels.ByDownlink(eps.EndpointOf(down(1))) == fresh}, []any{false, true})
	var order []uint64
	changes.drain(func(ue *UEContext) { order = append(order, ue.ID) })
	expect(t, "the order of the changes", order, []uint64{1, 2})
}

func TestAControlTunnelLastsAsLongAsAnyOfItsFlows(t *testing.T) {
	controls, ue := newControls(nil), &UEContext{}
	behindNAT := qos.Tunnel{Address: core, TEID: 7}
	flows := []*FlowContext{newFlow(ue), newFlow(ue)}
	for _, f := range flows {
		controls.Set(f, Control{GatewaySide: {Tunnel: up(7), Via: core}})
	}
	expect(t, "the other side", controls.Owner(PeerSide, up(7)) == nil, true)
	for _, f := range flows {
		expect(t, "by both addresses", []bool{controls.Owner(GatewaySide, up(7)) == ue, controls.Owner(GatewaySide, behindNAT) == ue, controls.DependsOn(core)}, []bool{true, true, true})
		controls.Set(f, Control{})
	}
	expect(t, "after the last", []bool{controls.Owner(GatewaySide, up(7)) == nil, controls.DependsOn(gateway)}, []bool{true, false})
}

func TestAReusedRadioIDClosesItsLastHolder(t *testing.T) {
	changes := &Changes{}
	tunnels := newTunnels(nil, &Clock{}, changes, PassiveHost{}.InSite)
	connections := newConnections(nil, changes, tunnels, nil)
	path := Path{netip.AddrPortFrom(radio, 1), netip.AddrPortFrom(core, 2)}
	f := newFlow(&UEContext{})
	f.RadioSeq = 1
	tunnels.SetDownlink(f, eps.EndpointOf(down(1)))
	first, second := connections.Open(path, core), connections.Open(path, core)
	connections.SetIDs(first, ConnectionIDs{RAN: 1, HasRAN: true, Core: 10, HasCore: true})
	connections.serve(first, f.UE)
	expect(t, "the serving connection", connections.FindServing(core, 10) == first, true)

	connections.SetIDs(second, ConnectionIDs{RAN: 1, HasRAN: true})
	expect(t, "its downlink, and whether it is found", []bool{f.Downlink.Valid(), connections.FindServing(core, 10) != nil}, []bool{false, false})
	connections.Close(second)
	expect(t, "the association", connections.Association(path), nil)
}
