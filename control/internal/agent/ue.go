package agent

import (
	"net/netip"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// MaxBearersPerUE bounds the cost of one UE's change. LTE itself allows 15.
const MaxBearersPerUE = 64

// ue is the bearers that share a UE-AMBR. It is known by its IMSI, or by the learner's ID, or both;
// a loaded row with no IMSI is a ue by itself.
type ue struct {
	// learnedID is 0 unless signalling has shown the UE.
	learnedID         uint64
	imsi, cell, state string
	transit           []netip.Addr
	// bearers are in the order of their last change.
	bearers []bearer
}

// bearer is a bearer as it was signalled or loaded, less its IMSI, and what became of it.
type bearer struct {
	qos.Bearer
	// loaded is set if signalling has never shown the bearer.
	loaded     bool
	forwarding []qos.Tunnel
	outcome
}

// outcome is what policy and admission made of a bearer, as the kernel has it.
type outcome struct {
	effective      class
	gbr, emergency bool
	treatment      dataplane.Treatment
	flows          []dataplane.Flow
	seat
}

// seat is a bearer's place at a site. Of an outcome it is the one part that a restart cannot work out anew.
type seat struct {
	site dataplane.SiteID
	// claim is the bearer's ID in its site's admission, or 0 if it claims nothing there.
	claim     uint64
	admission admission.State
}

// class is the part of a bearer that policy can change.
type class struct {
	qci qos.QCI
	arp qos.ARP
	// rates is indexed by direction.
	rates [2]rates
}

type rates struct{ gbr, mbr, apnAMBR, ueAMBR qos.Rate }

func ratesOf(leg *qos.Leg) rates { return rates{leg.GBR, leg.MBR, leg.APNAMBR, leg.UEAMBR} }

func (r rates) on(tunnel qos.Tunnel) qos.Leg {
	return qos.Leg{Tunnel: tunnel, GBR: r.gbr, MBR: r.mbr, APNAMBR: r.apnAMBR, UEAMBR: r.ueAMBR}
}

func classOf(b *qos.Bearer) class {
	return class{b.QCI, b.ARP, [2]rates{ratesOf(&b.Uplink), ratesOf(&b.Downlink)}}
}

// clone returns a ue whose bearers can be changed. Their own slices are shared, and never changed in place.
func (u *ue) clone() *ue {
	copied := *u
	copied.bearers = slices.Clone(u.bearers)
	return &copied
}

func (u *ue) empty() bool { return u.learnedID == 0 && len(u.bearers) == 0 }

func (u *ue) find(matches func(*bearer) bool) *bearer {
	for index := range u.bearers {
		if matches(&u.bearers[index]) {
			return &u.bearers[index]
		}
	}
	return nil
}

func (u *ue) byUplink(uplink qos.Tunnel) *bearer {
	return u.find(func(b *bearer) bool { return b.Uplink.Tunnel == uplink })
}

func (u *ue) byClaim(claim uint64) *bearer {
	return u.find(func(b *bearer) bool { return b.claim == claim })
}

func (u *ue) holder(tunnel qos.Tunnel) *bearer {
	return u.find(func(b *bearer) bool {
		return b.Uplink.Tunnel == tunnel || b.Downlink.Tunnel == tunnel || slices.Contains(b.forwarding, tunnel)
	})
}

// release gives a tunnel up. A bearer goes with its uplink tunnel, and is idle without its downlink.
func (u *ue) release(tunnel qos.Tunnel) {
	switch b := u.holder(tunnel); {
	case b == nil:
	case b.Uplink.Tunnel == tunnel:
		u.bearers = slices.DeleteFunc(u.bearers, func(b bearer) bool { return b.Uplink.Tunnel == tunnel })
	case b.Downlink.Tunnel == tunnel:
		b.Downlink.Tunnel = qos.Tunnel{}
	default:
		b.forwarding = slices.DeleteFunc(slices.Clone(b.forwarding), func(t qos.Tunnel) bool { return t == tunnel })
	}
}

// add appends a bearer, which takes its tunnels from whichever of the UE's bearers has them.
func (u *ue) add(b bearer) {
	for tunnel := range b.tunnels {
		u.release(tunnel)
	}
	u.bearers = append(u.bearers, b)
}

func (b *bearer) tunnels(yield func(qos.Tunnel) bool) {
	if !yield(b.Uplink.Tunnel) || b.Downlink.Valid() && !yield(b.Downlink.Tunnel) {
		return
	}
	for _, tunnel := range b.forwarding {
		if !yield(tunnel) {
			return
		}
	}
}

// forPlane returns the bearers as the kernel is to have them.
func (u *ue) forPlane(classes qos.Classes) []dataplane.Bearer {
	if len(u.bearers) == 0 {
		return nil
	}
	bearers := make([]dataplane.Bearer, len(u.bearers))
	for index := range u.bearers {
		b := &u.bearers[index]
		bearers[index] = dataplane.Bearer{
			Uplink: b.effective.rates[qos.Uplink].on(b.Uplink.Tunnel), GBR: b.gbr, APN: b.APN,
			Downlink:  b.effective.rates[qos.Downlink].on(b.Downlink.Tunnel),
			Treatment: b.treatment, Site: b.site, Forwarding: b.forwarding, Flows: b.flows,
		}
		if !b.gbr || b.admission == admission.Guaranteed {
			bearers[index].DelayBudget = classes.Of(b.effective.qci).DelayBudget
		}
	}
	return bearers
}
