package qos

import (
	"fmt"
	"net/netip"
)

// The ends of the ARP scale.
const (
	BestARPLevel  = 1
	WorstARPLevel = 15
)

// ARP is a bearer's allocation and retention priority.
type ARP struct {
	Level       uint8 `json:"level"`
	MayPreempt  bool  `json:"may_preempt"`
	Preemptable bool  `json:"preemptable"`
}

// Direction tells the two ways of a bearer apart. It can index an array of two.
type Direction uint8

// The directions, as the UE sees them.
const (
	Uplink Direction = iota
	Downlink
)

// String returns "uplink" or "downlink".
func (d Direction) String() string {
	if d == Uplink {
		return "uplink"
	}
	return "downlink"
}

// Tunnel is where one direction's packets are sent. The TEID alone is not unique.
type Tunnel struct {
	Address netip.Addr `json:"address,omitzero"`
	TEID    uint32     `json:"teid,omitzero"`
}

// Valid reports whether the tunnel exists. An idle bearer's downlink does not.
func (t Tunnel) Valid() bool { return t.Address.IsValid() }

// String returns the tunnel for people to read.
func (t Tunnel) String() string {
	if !t.Valid() {
		return "no tunnel"
	}
	return fmt.Sprintf("%s TEID %d", t.Address, t.TEID)
}

// Leg is one direction of a bearer. Its rates count the inner IP packet.
type Leg struct {
	Tunnel
	GBR     Rate `json:"gbr"`
	MBR     Rate `json:"mbr"`
	APNAMBR Rate `json:"apn_ambr"`
	UEAMBR  Rate `json:"ue_ambr"`
}

// Bearer is an EPS bearer as it was signalled or loaded. It is known by its uplink tunnel.
type Bearer struct {
	IMSI     string `json:"imsi,omitempty"`
	APN      string `json:"apn,omitempty"`
	EBI      uint8  `json:"ebi"`
	QCI      QCI    `json:"qci"`
	ARP      ARP    `json:"arp"`
	Uplink   Leg    `json:"uplink"`
	Downlink Leg    `json:"downlink"`
}

// Leg returns one direction of the bearer.
func (b *Bearer) Leg(direction Direction) *Leg {
	if direction == Uplink {
		return &b.Uplink
	}
	return &b.Downlink
}

// Role is the place in the network where Firelane runs.
type Role string

// The roles.
const (
	RoleSGW    Role = "sgw"    // the gateway's end of S1-U
	RolePGW    Role = "pgw"    // the P-GW's end of S5/S8-U
	RoleENodeB Role = "enodeb" // the eNodeB's end of S1-U, or a router in front of it
)

// Leaving returns the direction that the host sends onto the backhaul, which is the one that is queued.
func (r Role) Leaving() Direction {
	if r == RoleENodeB {
		return Uplink
	}
	return Downlink
}
