package dataplane

import (
	"net/netip"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Treatment is what the kernel does with a packet that is within its limits.
type Treatment struct {
	Lane qos.Lane
	DSCP qos.DSCP
	// ARPLevel sets the weight of the bearer's share in a congested lane.
	ARPLevel uint8
}

// Bearer is a bearer as the kernel enforces it.
//
// A GBR bearer is capped by its MBR. In a reserved lane its GBR is protected and the rest passes
// while the site has room; a direction with no GBR rides as best effort under the bearer's mark.
// Any other bearer is capped by the two AMBRs.
type Bearer struct {
	Uplink, Downlink qos.Leg
	GBR              bool
	// APN tells which of a UE's bearers share an APN-AMBR. Letter case does not matter.
	APN string
	Treatment
	// Site is the backhaul link that the bearer crosses, or 0 for none.
	Site SiteID
	// DelayBudget is the longest that its packets should wait in their lane. Zero takes the budget of the lane.
	DelayBudget time.Duration
	// Forwarding lists tunnels that carry the bearer's packets during a handover.
	// They get its treatment, and are charged to no limit.
	Forwarding []qos.Tunnel
	// Flows are tried in order. The first that matches a packet replaces the bearer's treatment.
	Flows []Flow
}

// MaxFlows is how many flow rules one bearer can have.
const MaxFlows = 32

// Flow picks an application's packets out of a non-GBR bearer by their inner headers.
// A zero field matches anything.
type Flow struct {
	// Device and Remote match the UE's end and the other end, in either direction.
	Device, Remote           netip.Prefix
	DevicePorts, RemotePorts PortRange
	Protocol                 uint8
	// InnerDSCP counts only when MatchDSCP is set.
	InnerDSCP qos.DSCP
	MatchDSCP bool
	// Treatment must name a lane that is not reserved.
	Treatment
}

// PortRange is an inclusive range of TCP, UDP or SCTP ports.
type PortRange struct{ First, Last uint16 }

// Counters are the totals of one direction of a bearer. Bytes are those of the inner IP packets that passed.
type Counters struct {
	Packets, Bytes, Dropped uint64
}
