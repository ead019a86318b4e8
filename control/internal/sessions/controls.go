package sessions

import (
	"net/netip"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Side is one end of a control tunnel.
type Side int

// The sides are indexed apart, since an S-GW is the gateway on S11 and the peer on S5,
// and Open5GS gives the two the same TEIDs.
const (
	GatewaySide Side = iota
	PeerSide
)

// Other returns the opposite side.
func (s Side) Other() Side { return 1 - s }

// ControlEnd is one end of a control tunnel.
type ControlEnd struct {
	qos.Tunnel
	// Via is the address in the packets, where the node announces another, or else a dual-stack node's second.
	Via netip.Addr
}

// Is reports whether a TEID at an address names this end.
func (e ControlEnd) Is(key qos.Tunnel) bool { return key.TEID == e.TEID && e.At(key.Address) }

// At reports whether the end has an address.
func (e ControlEnd) At(address netip.Addr) bool {
	return address.IsValid() && (address == e.Address || address == e.Via)
}

func (e ControlEnd) keys() [2]qos.Tunnel {
	return [...]qos.Tunnel{e.Tunnel, {Address: e.Via, TEID: e.TEID}}
}

// Control is the tunnel over which two core nodes signal about a flow, by [Side].
type Control [2]ControlEnd

// Controls finds a UE by its control tunnels, and knows the core nodes that flows depend on.
type Controls struct {
	bySide [2]index[qos.Tunnel, *UEContext]
	// nodes counts the flows that each node's restart would end.
	nodes map[netip.Addr]int
}

func newControls(c *cache) *Controls {
	controls := &Controls{nodes: map[netip.Addr]int{}}
	for side := range controls.bySide {
		controls.bySide[side] = newIndex[qos.Tunnel, *UEContext](c, newHash[qos.Tunnel]())
	}
	return controls
}

// Owner returns the UE that has a control tunnel with this end, or nil.
func (c *Controls) Owner(side Side, end qos.Tunnel) *UEContext { return c.bySide[side].get(end) }

// DependsOn reports whether any flow has a node as its anchor, or at an end of its control tunnel.
func (c *Controls) DependsOn(node netip.Addr) bool { return c.nodes[node] > 0 }

// Set puts a flow under a control tunnel.
func (c *Controls) Set(f *FlowContext, next Control) {
	before := f.Control
	if before == next {
		return
	}
	f.Control = next
	for side := range c.bySide {
		owners := &c.bySide[side]
		for _, key := range before[side].keys() {
			if c.count(key.Address, -1) && f.UE.Find(func(s *FlowContext) bool { return s.Control[side].Is(key) }) == nil {
				owners.forget(key, f.UE)
			}
		}
		for _, key := range next[side].keys() {
			if c.count(key.Address, 1) {
				owners.put(key, f.UE)
			}
		}
	}
}

// SetAnchor names the gateway behind a flow's own.
func (c *Controls) SetAnchor(f *FlowContext, anchor netip.Addr) {
	c.count(f.Anchor, -1)
	c.count(anchor, 1)
	f.Anchor = anchor
}

// count reports whether the address is a node's.
func (c *Controls) count(node netip.Addr, change int) bool {
	if !node.IsValid() {
		return false
	}
	if c.nodes[node] += change; c.nodes[node] == 0 {
		delete(c.nodes, node)
	}
	return true
}

// countRestored counts the nodes of a flow that was decoded, and so did not pass through Set and SetAnchor.
func (c *Controls) countRestored(f *FlowContext) {
	for _, node := range [...]netip.Addr{f.Anchor, f.Control[0].Address, f.Control[0].Via, f.Control[1].Address, f.Control[1].Via} {
		c.count(node, 1)
	}
}

func (c *Controls) visitKeys(pass *indexPass, f *FlowContext) {
	for side := range c.bySide {
		for _, key := range f.Control[side].keys() {
			if key.Valid() {
				c.bySide[side].visit(pass, key, f.UE)
			}
		}
	}
}
