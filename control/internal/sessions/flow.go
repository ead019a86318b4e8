package sessions

import (
	"slices"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// QFI tells the flows of one tunnel apart. The zero QFI is absent, as it always is in 4G.
type QFI struct {
	Value   uint8
	Present bool
}

// FlowID is what a flow is known by.
type FlowID struct {
	Uplink qos.Tunnel
	QFI    QFI
}

// Flow is a QoS flow as it was signalled or loaded, and what policy and admission made of it.
type Flow struct {
	// Bearer has no IMSI, which is the UE's.
	qos.Bearer
	QFI QFI
	// Loaded is set if signalling has never shown the flow.
	Loaded bool
	// Forwarding lists the tunnels that carry the flow's packets during a handover.
	Forwarding []qos.Tunnel
	Outcome
}

// ID returns what the flow is known by.
func (f *Flow) ID() FlowID { return FlowID{f.Uplink.Tunnel, f.QFI} }

// Tunnels yields every tunnel that the flow has.
func (f *Flow) Tunnels(yield func(qos.Tunnel) bool) {
	if !yield(f.Uplink.Tunnel) || f.Downlink.Valid() && !yield(f.Downlink.Tunnel) {
		return
	}
	for _, tunnel := range f.Forwarding {
		if !yield(tunnel) {
			return
		}
	}
}

func (f *Flow) has(tunnel qos.Tunnel) bool {
	return f.Uplink.Tunnel == tunnel || f.Downlink.Tunnel == tunnel || slices.Contains(f.Forwarding, tunnel)
}

// Outcome is what policy and admission made of a flow, as the kernel has it.
type Outcome struct {
	Effective      Profile
	GBR, Emergency bool
	Treatment      dataplane.Treatment
	// Filters give some of the flow's packets another treatment.
	Filters []dataplane.Flow
	Reservation
}

// Reservation is a flow's standing at its site. It is the one part of an outcome that a restart cannot work out anew.
type Reservation struct {
	Site dataplane.SiteID
	// Claim is the flow's ID in its site's admission, or 0 if it claims nothing there.
	Claim     uint64
	Admission admission.State
}

// Profile is a QoS profile: the part of a flow that policy can change.
type Profile struct {
	QCI qos.QCI
	ARP qos.ARP
	// Rates is indexed by direction.
	Rates [2]Rates
}

// ProfileOf returns the profile that a bearer states.
func ProfileOf(b *qos.Bearer) Profile {
	return Profile{b.QCI, b.ARP, [2]Rates{RatesOf(&b.Uplink), RatesOf(&b.Downlink)}}
}

// Rates are those of one direction.
type Rates struct{ GBR, MBR, APNAMBR, UEAMBR qos.Rate }

// RatesOf returns a leg's rates.
func RatesOf(leg *qos.Leg) Rates { return Rates{leg.GBR, leg.MBR, leg.APNAMBR, leg.UEAMBR} }

// On returns the leg that has these rates on a tunnel.
func (r Rates) On(tunnel qos.Tunnel) qos.Leg {
	return qos.Leg{Tunnel: tunnel, GBR: r.GBR, MBR: r.MBR, APNAMBR: r.APNAMBR, UEAMBR: r.UEAMBR}
}

// ValidARPLevel returns a level as it is, or the worst for one that is off the scale.
func ValidARPLevel(level uint8) uint8 {
	if level < qos.BestARPLevel || level > qos.WorstARPLevel {
		return qos.WorstARPLevel
	}
	return level
}
