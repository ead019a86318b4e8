package sessions

import (
	"net/netip"
	"slices"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// MaxFlowsPerUE bounds the cost of one UE's change. LTE itself allows 15.
const MaxFlowsPerUE = 64

// UE is the flows that share a UE-AMBR. It is known by its IMSI, its ID or both. A loaded row with no IMSI is a UE by itself.
type UE struct {
	// ID is 0 unless signalling has shown the UE. It stays the same across restarts.
	ID         uint64
	IMSI, Cell string
	// Transit lists the nodes of the UE's other GTP-U leg.
	Transit []netip.Addr
	// Flows are in the order of their last change.
	Flows []Flow
	// Context is the encoded [UEContext] of a UE that signalling has shown.
	Context string
}

// Clone returns a UE whose flows can be changed. Their own slices are shared, and are never changed in place.
func (u *UE) Clone() *UE {
	copied := *u
	copied.Flows = slices.Clone(u.Flows)
	return &copied
}

// Find returns the first flow that matches, or nil.
func (u *UE) Find(matches func(*Flow) bool) *Flow {
	for index := range u.Flows {
		if matches(&u.Flows[index]) {
			return &u.Flows[index]
		}
	}
	return nil
}

// Flow returns the flow with an ID, or nil.
func (u *UE) Flow(id FlowID) *Flow {
	return u.Find(func(f *Flow) bool { return f.Uplink.Tunnel == id.Uplink && f.QFI == id.QFI })
}

// ByClaim returns the flow with a claim, or nil.
func (u *UE) ByClaim(claim uint64) *Flow {
	return u.Find(func(f *Flow) bool { return f.Claim == claim })
}

// ByTunnel returns the flow that has a tunnel in any use, or nil.
func (u *UE) ByTunnel(tunnel qos.Tunnel) *Flow {
	return u.Find(func(f *Flow) bool { return f.has(tunnel) })
}

func (u *UE) empty() bool { return u.ID == 0 && len(u.Flows) == 0 }

// release gives a tunnel up. A flow ends with its uplink tunnel, and is idle without its downlink.
func (u *UE) release(tunnel qos.Tunnel) {
	switch f := u.ByTunnel(tunnel); {
	case f == nil:
	case f.Uplink.Tunnel == tunnel:
		u.Flows = slices.DeleteFunc(u.Flows, func(f Flow) bool { return f.Uplink.Tunnel == tunnel })
	case f.Downlink.Tunnel == tunnel:
		f.Downlink.Tunnel = qos.Tunnel{}
	default:
		f.Forwarding = without(slices.Clone(f.Forwarding), tunnel)
	}
}

// add appends a flow, which takes its tunnels from whichever of the UE's flows has them.
func (u *UE) add(f Flow) {
	for tunnel := range f.Tunnels {
		u.release(tunnel)
	}
	u.Flows = append(u.Flows, f)
}

// unlearn strips the UE of all that signalling showed.
func (u *UE) unlearn() { *u = UE{IMSI: u.IMSI, Flows: slices.DeleteFunc(u.Flows, isLearned)} }

func isLearned(f Flow) bool { return !f.Loaded }

// without deletes an item in place.
func without[T comparable](items []T, unwanted T) []T {
	return slices.DeleteFunc(items, func(item T) bool { return item == unwanted })
}
