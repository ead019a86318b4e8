package sessions

import (
	"net/netip"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// maxForwarding is a tunnel each way at the target radio node, and at each of two gateways.
const maxForwarding = 6

// Tunnels gives flows their user-plane tunnels, and finds a flow by one. A tunnel has one holder.
type Tunnels struct {
	clock   *Clock
	changes *Changes
	inSite  func(netip.Addr) bool
	// downlinks holds the forwarding tunnels too.
	uplinks, downlinks index[qos.Tunnel, *FlowContext]
}

func newTunnels(c *cache, clock *Clock, changes *Changes, inSite func(netip.Addr) bool) *Tunnels {
	hash := newHash[qos.Tunnel]()
	return &Tunnels{clock, changes, inSite, newIndex[qos.Tunnel, *FlowContext](c, hash), newIndex[qos.Tunnel, *FlowContext](c, hash)}
}

// ByUplink returns the flow whose uplink is at an endpoint, or nil.
func (t *Tunnels) ByUplink(endpoint eps.Endpoint) *FlowContext { return holder(&t.uplinks, endpoint) }

// ByDownlink returns the flow whose downlink or forwarding tunnel is at an endpoint, or nil.
func (t *Tunnels) ByDownlink(endpoint eps.Endpoint) *FlowContext {
	return holder(&t.downlinks, endpoint)
}

func holder(in *index[qos.Tunnel, *FlowContext], endpoint eps.Endpoint) *FlowContext {
	for _, address := range [...]netip.Addr{endpoint.V4, endpoint.V6} {
		if !address.IsValid() {
			continue
		}
		if f := in.get(qos.Tunnel{Address: address, TEID: endpoint.TEID}); f != nil {
			return f
		}
	}
	return nil
}

// SetUplink takes an endpoint that is no other flow's uplink; see [Flows.Vacate].
func (t *Tunnels) SetUplink(f *FlowContext, uplink eps.Endpoint) {
	for _, tunnel := range f.uplinks() {
		t.uplinks.forget(tunnel, f)
	}
	f.Uplink.Tunnel, f.OtherUplink = uplink.Tunnel(netip.Addr{}), netip.Addr{}
	if uplink.V4.IsValid() {
		f.OtherUplink = uplink.V6
	}
	for _, tunnel := range f.uplinks() {
		if tunnel.Valid() {
			t.release(tunnel, f.UE)
			t.uplinks.put(tunnel, f)
		}
	}
}

// SetDownlink reports whether the tunnel is another than before. Both directions use one address family.
func (t *Tunnels) SetDownlink(f *FlowContext, downlink eps.Endpoint) bool {
	tunnel := downlink.Tunnel(t.family(f, downlink))
	if !tunnel.Valid() || tunnel == f.Downlink.Tunnel {
		return false
	}
	t.SetIdle(f)
	if t.uplinks.get(tunnel) != nil { // no node is both ends of the same tunnel
		return true
	}
	t.release(tunnel, f.UE)
	f.Downlink.Tunnel = tunnel
	t.downlinks.put(tunnel, f)
	if f.OtherUplink.IsValid() && f.Uplink.Address.Is4() != tunnel.Address.Is4() {
		f.Uplink.Address, f.OtherUplink = f.OtherUplink, f.Uplink.Address
	}
	return true
}

// family returns an address in the family that a flow's packets use. Signalling does not say which
// dual-stack nodes pick, so the operator does, by listing only one of the addresses under a site.
func (t *Tunnels) family(f *FlowContext, downlink eps.Endpoint) netip.Addr {
	switch {
	case !f.OtherUplink.IsValid() || !downlink.V4.IsValid() || !downlink.V6.IsValid():
	case t.inSite(downlink.V4):
		return downlink.V4
	case t.inSite(downlink.V6):
		return downlink.V6
	}
	return f.Uplink.Address
}

// SetIdle takes a flow's downlink away.
func (t *Tunnels) SetIdle(f *FlowContext) {
	t.downlinks.forget(f.Downlink.Tunnel, f)
	f.Downlink.Tunnel, f.MovedByCore = qos.Tunnel{}, false
	t.changes.Mark(f.UE)
}

// ReleaseDownlink takes a tunnel that a radio node has given to an unknown flow. Its holder's release was missed,
// and the unknown flow's packets must not get the holder's treatment.
func (t *Tunnels) ReleaseDownlink(downlink eps.Endpoint) {
	if old := t.ByDownlink(downlink); old != nil {
		t.release(downlink.Tunnel(old.Downlink.Address), nil)
	}
}

// release takes a tunnel from the flow that has it as its downlink, or for forwarding.
func (t *Tunnels) release(tunnel qos.Tunnel, taker *UEContext) {
	old := t.downlinks.get(tunnel)
	if old == nil {
		return
	}
	t.downlinks.forget(tunnel, old)
	if old.Downlink.Tunnel == tunnel {
		old.Downlink.Tunnel = qos.Tunnel{}
	}
	old.Forwarding = without(old.Forwarding, tunnel)
	old.UE.yielded = old.UE.yielded || old.UE != taker
	t.changes.Mark(old.UE)
}

// AddForwarding gives a flow a forwarding tunnel, unless that is any flow's uplink or downlink.
func (t *Tunnels) AddForwarding(f *FlowContext, endpoint eps.Endpoint) {
	tunnel := endpoint.Tunnel(f.Uplink.Address)
	old := t.downlinks.get(tunnel)
	if !tunnel.Valid() || t.uplinks.get(tunnel) != nil || old == f || (old != nil && old.Downlink.Tunnel == tunnel) {
		return
	}
	if len(f.Forwarding) == maxForwarding {
		t.release(f.Forwarding[0], f.UE)
	}
	t.release(tunnel, f.UE)
	f.Forwarding, f.forwardedAt = append(f.Forwarding, tunnel), t.clock.now.Unix()
	t.downlinks.put(tunnel, f)
	t.changes.Mark(f.UE)
}

// RemoveForwarding takes one forwarding tunnel from a flow, if it has it.
func (t *Tunnels) RemoveForwarding(f *FlowContext, endpoint eps.Endpoint) {
	if tunnel := endpoint.Tunnel(f.Uplink.Address); slices.Contains(f.Forwarding, tunnel) {
		t.release(tunnel, f.UE)
	}
}

// EndForwarding takes all of a flow's forwarding tunnels.
func (t *Tunnels) EndForwarding(f *FlowContext) {
	for len(f.Forwarding) > 0 {
		t.release(f.Forwarding[0], f.UE)
	}
	f.Forwarding = nil
}

// visitKeys takes a flow that has no forwarding tunnel.
func (t *Tunnels) visitKeys(pass *indexPass, f *FlowContext) {
	for _, tunnel := range f.uplinks() {
		if tunnel.Valid() {
			t.uplinks.visit(pass, tunnel, f)
		}
	}
	if f.Downlink.Valid() {
		t.downlinks.visit(pass, f.Downlink.Tunnel, f)
	}
}
