// Package admission decides which GBR bearers have their guarantee. A guarantee needs room on its
// site's link, and on every shared hop above that.
//
// It is pure: the same calls give the same answers, and it has no clock. A call costs
// O(log n) for each claim that it moves, and behind a hop that again for each site of the tree.
package admission

import (
	"cmp"
	"math"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// State is what became of a claim. Its values are stored.
type State uint8

// The states. The zero State is that of a bearer that claims nothing.
const (
	Guaranteed State = iota + 1
	Preempted
	Refused
)

func (s State) String() string { return [...]string{"", "guaranteed", "preempted", "refused"}[s&3] }

// Rates holds a rate on the wire for each [qos.Direction].
type Rates [2]qos.Rate

// Unlimited is the share of a direction whose capacity is not known.
const Unlimited qos.Rate = math.MaxUint64 / 4

func (r Rates) plus(other Rates) Rates   { return Rates{r[0] + other[0], r[1] + other[1]} }
func (r Rates) minus(other Rates) Rates  { return Rates{r[0] - other[0], r[1] - other[1]} }
func (r Rates) atMost(limit Rates) Rates { return Rates{min(r[0], limit[0]), min(r[1], limit[1])} }
func (r Rates) within(limit Rates) bool  { return r[0] <= limit[0] && r[1] <= limit[1] }

// Ref names a claim.
type Ref struct {
	// ID is unique and not 0. The claim that arrived later has the higher one.
	ID uint64
	// Owner is the caller's own, and comes back in each [Change].
	Owner uint32
}

// Claim is a bearer's request for a guarantee.
type Claim struct {
	Ref
	Need Rates
	// Priority is that of the bearer's QCI: lower for the more important application.
	Priority float32
	// ARP has a level from 1 to 15.
	ARP qos.ARP
	// Voice marks mission-critical voice, which is never a victim and is the last to go from a shrinking site.
	Voice bool
	// Emergency may pre-empt and is never a victim, whatever the ARP's flags.
	Emergency bool
}

func (c *Claim) mayPreempt() bool { return c.ARP.MayPreempt || c.Emergency }

func (c *Claim) vulnerable() bool { return c.ARP.Preemptable && !c.Voice && !c.Emergency }

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// firstToGo orders the claims that hold a guarantee. Among equals the larger goes first, so that fewer have to.
func firstToGo(a, b *Claim) int {
	return cmp.Or(
		trueFirst(b.Voice, a.Voice), trueFirst(b.Emergency, a.Emergency),
		cmp.Compare(b.ARP.Level, a.ARP.Level), cmp.Compare(b.Priority, a.Priority),
		cmp.Compare(b.Need[0]+b.Need[1], a.Need[0]+a.Need[1]), cmp.Compare(b.ID, a.ID))
}

// firstToReturn orders the waiting claims of one ARP level.
func firstToReturn(a, b *Claim) int {
	return cmp.Or(trueFirst(a.Emergency, b.Emergency), cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.ID, b.ID))
}

// Change is a claim's new state.
type Change struct {
	Ref
	State State
	// For is the claim that pre-empted this one. It is zero if a link shrank.
	For Ref
	// Site holds the claim. Short is the link that has no room for it, unless it is guaranteed.
	Site, Short SiteID
}

// What is assumed of a bearer's packets, since signalling gives only its rate.
const (
	voicePacketBytes    = 200
	otherPacketBytes    = 1000
	smallestPacketBytes = 32
	packetsPerSecond    = 50 // at least: codecs send every 20 ms
)

// OnWire returns what a guaranteed rate takes of a site, when each packet gains perPacket bytes on the way.
func OnWire(gbr qos.Rate, lane qos.Lane, perPacket int) qos.Rate {
	packetsOf := func(bytes qos.Rate) qos.Rate { return (gbr + 8*bytes - 1) / (8 * bytes) }
	packets := packetsOf(otherPacketBytes)
	if lane == qos.LaneVoice {
		packets = packetsOf(voicePacketBytes)
	}
	packets = max(packets, min(packetsPerSecond, packetsOf(smallestPacketBytes)))
	return gbr + packets*8*qos.Rate(perPacket)
}
