package wire

import (
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Inspection is what a capture shows.
type Inspection struct {
	Bearers []InspectedBearer
	// Warnings say what was wrong with the capture, and Notes what else it holds.
	Warnings, Notes []string
}

// InspectedBearer is a bearer in a capture, as it was last signalled.
type InspectedBearer struct {
	IMSI     string       `json:"imsi,omitempty"`
	APN      string       `json:"apn,omitempty"`
	EBI      uint8        `json:"ebi"`
	QCI      qos.QCI      `json:"qci"`
	ARP      qos.ARP      `json:"arp"`
	Uplink   InspectedLeg `json:"uplink"`
	Downlink InspectedLeg `json:"downlink"`
	Cell     string       `json:"cell,omitempty"`
	// Ended is set for a bearer that did not last to the end of the capture.
	Ended bool `json:"ended,omitempty"`
}

// InspectedLeg is one direction of a bearer in a capture. Nothing is dropped from a capture, so Dropped is 0.
type InspectedLeg struct {
	BearerLeg
	// Marks counts packets by their outer DSCP.
	Marks    map[qos.DSCP]uint64 `json:"marks,omitempty"`
	Exceeded []Excess            `json:"exceeded,omitempty"`
}

// Excess is a bearer's traffic above one limit.
type Excess struct {
	Limit string   `json:"limit" enum:"mbr,apn_ambr,ue_ambr"`
	Rate  qos.Rate `json:"rate"`
	// Frame and Time are those of the first packet that was over.
	Frame   int       `json:"frame"`
	Time    time.Time `json:"time"`
	Packets uint64    `json:"packets"`
	Bytes   uint64    `json:"bytes"`
}

// LearningStatus is what the agent has read of the signalling since it started.
type LearningStatus struct {
	UEs     int `json:"ues"`
	Bearers int `json:"bearers"`
	// Waiting counts what is kept for a minute or two: requests, fragments, and the means to know a retransmission.
	Waiting int `json:"waiting"`
	// Messages counts those that were read, by protocol, and Events all else, by kind.
	Messages map[string]uint64 `json:"messages"`
	Events   map[string]uint64 `json:"events"`
	// Missed counts the packets that the kernel had to drop before the agent read them.
	Missed uint64 `json:"missed"`
}
