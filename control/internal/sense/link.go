// Package sense follows the present capacity of backhaul links, so that the queue stays in Firelane
// when a link fades.
//
// A [Sensor] sends ICMP echoes across each link. While a link holds a queue, its capacity is the bytes
// sent between two probes divided by the time between their replies. docs/sensing.md has the method.
package sense

import (
	"net/netip"
	"time"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Link is the direction of a site's link that leaves this host.
type Link struct {
	ID dataplane.SiteID
	// Parent is the nearest sensed hop that the link's traffic also crosses, or 0.
	Parent dataplane.SiteID
	// Target answers the probes from the far side of the link.
	Target netip.Addr
	// Min and Max bound the shaped rate. Max is the configured capacity, or less if that was set
	// from outside, and it wins if Min is higher.
	Min, Max qos.Rate
	// RTT is the configured round trip, or 0. It only says how long to wait for the first reply.
	RTT time.Duration
}

// Shaper is the part of [dataplane.Plane] that a [Sensor] drives.
type Shaper interface {
	SetCapacity(dataplane.SiteID, qos.Rate) error
	Capacity(dataplane.SiteID) qos.Rate
	Sent(dataplane.SiteID) (bytes uint64, backlogged bool, err error)
}

// Reading is what a [Sensor] knows of a link.
type Reading struct {
	// Capacity is the link's present capacity. It leaves out the brief cuts that drain a queue.
	Capacity qos.Rate
	// BaseDelay is the probes' round trip on the empty link, and QueueDelay what they now take on
	// top of it. Both are 0 until the target has answered.
	BaseDelay, QueueDelay time.Duration
	// Loss is the fraction of recent probes that were not answered, from 0 to 1.
	Loss      float64
	Condition Condition
	// Err is the cause of [CannotProbe] and [CannotShape].
	Err error
}

// Condition says whether sensing works on a link, and if not, why.
type Condition uint8

// The conditions of a link.
const (
	// Following means that the shaped rate follows the link, or that the first reply is not yet due.
	Following Condition = iota
	// NeverAnswered means that the target has answered no probe.
	NeverAnswered
	// StoppedAnswering means that the target has been silent for some seconds.
	StoppedAnswering
	// AtMinimum means that the link still queues when it is shaped to [Link.Min].
	AtMinimum
	// ForeignDelay means that probes are delayed, and sending less does not help.
	// The queue is in the other direction or holds someone else's traffic, or the path has grown longer.
	ForeignDelay
	// CannotProbe means that the host refused the socket or the probe.
	CannotProbe
	// CannotShape means that the data plane could not be read or set.
	CannotShape
)

// String describes the condition to an operator.
func (c Condition) String() string {
	return [...]string{
		Following:        "the shaped rate follows the link",
		NeverAnswered:    "the probe target has never answered, so a fade would go unnoticed",
		StoppedAnswering: "the probe target has stopped answering, so the link is down or a fade would go unnoticed",
		AtMinimum:        "the link is slower than the lowest rate that sensing may set",
		ForeignDelay:     "probes are delayed, and sending less does not help: the other direction queues, other traffic fills the link, or the path has grown longer",
		CannotProbe:      "probes cannot be sent",
		CannotShape:      "the shaped rate cannot be changed",
	}[c]
}
