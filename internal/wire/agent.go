// Package wire holds the JSON types of the HTTP API. Rates are in bit/s.
package wire

import (
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// SocketName is the API's unix socket in the state directory.
const SocketName = "firelane.sock"

// Bearer is a bearer as it was signalled or loaded, and what became of it.
type Bearer struct {
	IMSI      string          `json:"imsi,omitempty"`
	APN       string          `json:"apn,omitempty"`
	EBI       uint8           `json:"ebi"`
	QCI       qos.QCI         `json:"qci"`
	ARP       qos.ARP         `json:"arp"`
	Uplink    BearerLeg       `json:"uplink"`
	Downlink  BearerLeg       `json:"downlink"`
	Site      string          `json:"site"`
	Cell      string          `json:"cell,omitempty"`
	Effective EffectiveBearer `json:"effective"`
	Admission string          `json:"admission,omitempty" enum:"guaranteed,preempted,refused"`
	Lane      qos.Lane        `json:"lane"`
	DSCP      qos.DSCP        `json:"dscp"`
	Emergency bool            `json:"emergency,omitempty"`
}

// BearerLeg is one direction of a bearer. Packets and Bytes count what passed.
type BearerLeg struct {
	qos.Leg
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
	Dropped uint64 `json:"dropped"`
}

// EffectiveBearer is a bearer's class after policy. It has rates only where policy changed them.
type EffectiveBearer struct {
	QCI      qos.QCI         `json:"qci"`
	ARP      qos.ARP         `json:"arp"`
	Uplink   *EffectiveRates `json:"uplink,omitempty"`
	Downlink *EffectiveRates `json:"downlink,omitempty"`
}

// EffectiveRates are one direction's guarantee and limits after policy.
type EffectiveRates struct {
	GBR     qos.Rate `json:"gbr"`
	MBR     qos.Rate `json:"mbr"`
	APNAMBR qos.Rate `json:"apn_ambr"`
	UEAMBR  qos.Rate `json:"ue_ambr"`
}

// BearersLoaded counts the rows of a load.
type BearersLoaded struct {
	Added   int `json:"added"`
	Updated int `json:"updated"`
}

// BearersRemoved counts the bearers that a UE had.
type BearersRemoved struct {
	Removed int `json:"removed"`
}

// AdmissionEvent says that a GBR bearer lost, was denied or regained its guarantee.
type AdmissionEvent struct {
	// ID rises with each event, also across restarts.
	ID    uint64    `json:"id"`
	Time  time.Time `json:"time"`
	Event string    `json:"event" enum:"refused,preempted,restored"`
	Site  string    `json:"site"`
	// Link names the link that had no room: the site's own, or a hop above it. A restoration has none.
	Link string `json:"link,omitempty"`
	AdmissionParty
	// For is the bearer that took the guarantee, if one did.
	For    *AdmissionParty `json:"for,omitempty"`
	Reason string          `json:"reason"`
}

// AdmissionParty names a bearer in an event, with its QCI and ARP level after policy.
type AdmissionParty struct {
	IMSI     string     `json:"imsi,omitempty"`
	EBI      uint8      `json:"ebi"`
	QCI      qos.QCI    `json:"qci"`
	ARPLevel uint8      `json:"arp_level"`
	Uplink   qos.Tunnel `json:"uplink"`
}

// Site is a backhaul link and its state.
type Site struct {
	Name      string   `json:"name"`
	Addresses []string `json:"addresses"`
	// Parent is the shared hop that the site's traffic also crosses.
	Parent string `json:"parent,omitempty"`
	RTT    string `json:"rtt,omitempty"`
	Sense  bool   `json:"sense,omitempty"`
	// Source is "config", or "set" where the site was changed at run time.
	Source   string        `json:"source" enum:"config,set"`
	Downlink SiteDirection `json:"downlink"`
	Uplink   SiteDirection `json:"uplink"`
	// Health is absent only where an engine lists the site of an agent of an earlier release.
	Health   *SiteHealth       `json:"health,omitempty"`
	Reported *ReportedCapacity `json:"reported,omitempty"`
	Bearers  int               `json:"bearers"`
	// Guaranteed and Waiting count the GBR bearers with and without their guarantee, those behind a hop included.
	Guaranteed int `json:"guaranteed"`
	Waiting    int `json:"waiting"`
	// Leaving is the direction that this host sends, which Lanes queue.
	Leaving         string     `json:"leaving" enum:"downlink,uplink"`
	Lanes           []SiteLane `json:"lanes"`
	UnknownPackets  uint64     `json:"unknown_packets"`
	ESPPackets      uint64     `json:"esp_packets"`
	ArrivingDropped uint64     `json:"arriving_dropped"`
	// ArrivingLoad is the latest rate of the other direction, estimated from a sample of its packets.
	ArrivingLoad qos.Rate `json:"arriving_load"`
}

// SiteDirection is one direction of a site. Its rates count the wire, and a capacity of 0 is not stated.
type SiteDirection struct {
	// Capacity is as configured. Present is what the link carries now, according to Source.
	Capacity qos.Rate `json:"capacity"`
	Present  qos.Rate `json:"present,omitzero"`
	Source   string   `json:"source,omitempty" enum:"assumed,reported,sensed"`
	// Minimum is the least to which sensing or a report may lower the link.
	Minimum       qos.Rate `json:"minimum,omitzero"`
	Guaranteeable qos.Rate `json:"guaranteeable"`
	Guaranteed    qos.Rate `json:"guaranteed"`
}

// SiteLane is one of a site's queues. Load is its latest rate, and Backlog the bytes now waiting.
type SiteLane struct {
	Lane    qos.Lane `json:"lane"`
	Name    string   `json:"name"`
	Load    qos.Rate `json:"load"`
	Packets uint64   `json:"packets"`
	Bytes   uint64   `json:"bytes"`
	Dropped uint64   `json:"dropped"`
	// Marked counts the packets that were marked with ECN in place of a drop.
	Marked  uint64 `json:"marked"`
	Backlog uint64 `json:"backlog"`
}

// SiteChange adds a site, or changes the fields of one that it states.
type SiteChange struct {
	Addresses    []string  `json:"addresses,omitempty"`
	Downlink     *qos.Rate `json:"downlink,omitempty"`
	Uplink       *qos.Rate `json:"uplink,omitempty"`
	Overhead     *uint8    `json:"overhead,omitempty"`
	PoliceUplink *bool     `json:"police_uplink,omitempty"`
	// Hop makes the site a shared hop, which has no addresses.
	Hop bool `json:"hop,omitempty"`
	// Parent, RTT and Probe are written as in the config file. An empty one removes the key, as does a SenseMinimum of 0.
	Parent       *string   `json:"parent,omitempty"`
	RTT          *string   `json:"rtt,omitempty"`
	Sense        *bool     `json:"sense,omitempty"`
	Probe        *string   `json:"probe,omitempty"`
	SenseMinimum *qos.Rate `json:"sense_minimum,omitempty"`
	FarEndQueues *bool     `json:"far_end_queues,omitempty"`
}

// SiteCapacity is what a modem or a radio says that a site's link now carries. It replaces the last such
// report, so a direction that it leaves out has its configured capacity.
type SiteCapacity struct {
	Downlink *qos.Rate `json:"downlink,omitempty"`
	Uplink   *qos.Rate `json:"uplink,omitempty"`
	// For is how long the report holds, such as 30s. Without it, the report holds until it is ended.
	For string `json:"for,omitempty"`
}

// ReportedCapacity is a [SiteCapacity] as it is in force: each rate lies between the site's minimum and its configured capacity.
type ReportedCapacity struct {
	Downlink qos.Rate  `json:"downlink,omitzero"`
	Uplink   qos.Rate  `json:"uplink,omitzero"`
	Until    time.Time `json:"until,omitzero"`
}

// Reloaded says what a reload did.
type Reloaded struct {
	Sites int `json:"sites"`
	// Reverted names the sites whose run-time changes gave way to the file.
	Reverted []string `json:"reverted,omitempty"`
}

// Status is the state of one process. It is ready when every component is.
type Status struct {
	Ready      bool            `json:"ready"`
	Version    string          `json:"version"`
	ConfigFile string          `json:"config_file"`
	Agent      *AgentStatus    `json:"agent,omitempty"`
	Learning   *LearningStatus `json:"learning,omitempty"`
	PCRF       *PCRF           `json:"pcrf,omitempty"`
	Components []Component     `json:"components"`
	Warnings   []string        `json:"warnings"`
}

// Component is a part of the process that can fail on its own.
type Component struct {
	Name   string `json:"name"`
	Ready  bool   `json:"ready"`
	Detail string `json:"detail,omitempty"`
}

// AgentStatus is what the agent enforces, and what the kernel has seen.
type AgentStatus struct {
	Mode       string            `json:"mode" enum:"enforce,observe"`
	Role       qos.Role          `json:"role"`
	Interfaces []InterfaceStatus `json:"interfaces"`
	Sites      int               `json:"sites"`
	// SiteStates counts the sites in each state of health, and SiteHealth describes up to 20, the worst first.
	SiteStates map[string]int `json:"site_states,omitempty"`
	SiteHealth []NamedHealth  `json:"site_health,omitempty"`
	Bearers    int            `json:"bearers"`
	MaxBearers int            `json:"max_bearers"`
	// Dropped counts drops by reason, and Passed the packets let through with no bearer's treatment.
	Dropped  map[string]uint64 `json:"dropped"`
	Passed   map[string]uint64 `json:"passed"`
	Tunnels  int               `json:"tunnels"`
	Buckets  int               `json:"buckets"`
	FlowSets int               `json:"flow_sets"`
	MapBytes uint64            `json:"map_bytes"`
}

// InterfaceStatus is how one interface is attached. Ingress is "xdp" or "tc".
type InterfaceStatus struct {
	Name     string `json:"name"`
	Attached bool   `json:"attached"`
	Ingress  string `json:"ingress"`
	Note     string `json:"note,omitempty"`
	Queues   int    `json:"queues"`
}
