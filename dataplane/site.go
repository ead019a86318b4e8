package dataplane

import (
	"net/netip"
	"time"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// SiteID numbers a site from 1 to [MaxSites]. A site must keep its number across restarts.
type SiteID uint16

// Limits on sites.
const (
	MaxSites         = 4000
	MaxSiteAddresses = 65536 // over all sites
	MaxSiteCapacity  = 1 * qos.Tbit
	MaxSiteDepth     = int(kernel.BPFLimitMAX_DEPTH) // links from a site to the root of its tree, its own included
)

// Site is one backhaul link.
type Site struct {
	ID        SiteID
	Addresses []netip.Prefix
	// Parent is a shared hop that the site's traffic also crosses, or 0.
	Parent SiteID
	// RTT is the round trip that users' TCP sees, or 0 if it is not known.
	RTT time.Duration
	// Downlink and Uplink count whole frames. A direction whose capacity is 0 is not shaped.
	Downlink, Uplink qos.Rate
	// Overhead is the bytes that the link adds to each frame that Linux sees.
	Overhead uint8
	// GuaranteeShare, Floor and SignallingCap are fractions of the capacity.
	// The share and six floors must not exceed 1.
	GuaranteeShare, Floor, SignallingCap float64
	// PoliceArriving polices non-GBR traffic from the link to what [Plane.Reserve] leaves.
	PoliceArriving bool
}

func (s *Site) capacity(direction qos.Direction) qos.Rate {
	if direction == qos.Uplink {
		return s.Uplink
	}
	return s.Downlink
}

// SiteCounters are the totals of one site. A hop's include the traffic of the sites behind it.
type SiteCounters struct {
	// Lanes is indexed by [qos.Lane.Index], and counts the direction that leaves the host.
	Lanes [qos.Lanes]LaneCounters
	// Unknown counts GTP-U packets that matched no bearer, and ESP those hidden by IPsec.
	Unknown, ESP uint64
	// ArrivingDropped counts what [Site.PoliceArriving] dropped.
	ArrivingDropped uint64
	// ArrivingBytes estimates, from a sample, what has crossed the link towards the host. It counts frames and their overhead.
	ArrivingBytes uint64
	// GuaranteedDropped counts the packets that were within their guarantee, and found no room.
	GuaranteedDropped uint64
	// Congested says that this link itself, and not a hop above it, dropped or marked a packet in about the last second.
	Congested bool
	// Unbuilt says that the site's queues are still to be set up, and that it is policed meanwhile.
	Unbuilt bool
}

// LaneCounters are the totals of one lane, and the bytes now waiting in it. Bytes count whole frames.
type LaneCounters struct {
	Packets, Bytes, Dropped, Backlog uint64
	// Marked counts the packets that were marked with ECN in place of a drop.
	Marked uint64
}
