package api

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Event is one entry of the history, and what streams and webhooks carry.
type Event struct {
	ID      string    `json:"id" doc:"REVISION.INDEX, the same on every engine"`
	Time    time.Time `json:"time"`
	Type    string    `json:"type" doc:"Such as emergency.started"`
	Agency  string    `json:"agency,omitempty" doc:"Absent for what belongs to the whole network"`
	Subject string    `json:"subject,omitempty" doc:"The ID of what it is about"`
	Summary string    `json:"summary"`
	By      Author    `json:"by"`
	Users   []string  `json:"users,omitempty" doc:"Whom it bears on; the first 5,000"`
	// Incidents are those that it is about, or that its users were assigned to.
	Incidents []string        `json:"incidents,omitempty"`
	Before    json.RawMessage `json:"before,omitempty"`
	After     json.RawMessage `json:"after,omitempty"`
	Record    *UsageRecord    `json:"record,omitempty" doc:"The usage record that it completes"`
	Admission *AdmissionEvent `json:"admission,omitempty"`
}

// HasType reports whether the event has one of the types, or one of their first words. No types match any event.
func (e *Event) HasType(types []string) bool {
	family, _, _ := strings.Cut(e.Type, ".")
	return len(types) == 0 || slices.Contains(types, e.Type) || slices.Contains(types, family)
}

// Author is who made a change.
type Author struct {
	Name  string `json:"name"`
	Role  Role   `json:"role,omitempty"`
	Token string `json:"token,omitempty" doc:"The token's ID"`
}

// UsageRecord is one use of raised priority, or one loss of a guarantee.
type UsageRecord struct {
	Kind      string    `json:"kind" enum:"emergency,peril,uplift,preemption"`
	Subject   string    `json:"subject" doc:"The user's ID, or the uplift's"`
	Agency    string    `json:"agency,omitempty"`
	Users     []string  `json:"users,omitempty"`
	Started   time.Time `json:"started"`
	Ended     time.Time `json:"ended,omitzero" required:"false" doc:"Absent while it lasts. A pre-emption is a moment"`
	Seconds   float64   `json:"seconds"`
	StartedBy string    `json:"started_by,omitempty"`
	EndedBy   string    `json:"ended_by,omitempty"`
	Reason    string    `json:"reason,omitempty"`

	Applications []string `json:"applications,omitempty" doc:"Those that were raised; absent for all"`
	IMSIs        []string `json:"imsis,omitempty"`
	Groups       []string `json:"groups,omitempty"`
	Incidents    []string `json:"incidents,omitempty"`

	Site     string  `json:"site,omitempty" doc:"Where a bearer was pre-empted"`
	QCI      qos.QCI `json:"qci,omitempty"`
	ARPLevel uint8   `json:"arp_level,omitempty"`
}

// Traffic is bytes per user, device and QCI.
type Traffic struct {
	Items    []UsageRow `json:"items"`
	Warnings []string   `json:"warnings"`
}

// UsageRow is the traffic of one user, on one device, at one QCI, over a day or an incident.
type UsageRow struct {
	UsageGroup
	Counts
}

// UsageGroup is what a [UsageRow] adds up.
type UsageGroup struct {
	Day      string  `json:"day,omitempty" doc:"In UTC"`
	Incident string  `json:"incident,omitempty"`
	Agency   string  `json:"agency"`
	User     string  `json:"user_id,omitempty" doc:"Absent while several users shared the device"`
	IMSI     string  `json:"imsi"`
	QCI      qos.QCI `json:"qci" doc:"The bearer's, after policy"`
}

// Counts are the bytes that passed and the packets that did not.
type Counts struct {
	UplinkBytes    uint64 `json:"uplink_bytes"`
	DownlinkBytes  uint64 `json:"downlink_bytes"`
	DroppedPackets uint64 `json:"dropped_packets"`
}

// Plus returns the sum.
func (c Counts) Plus(more Counts) Counts {
	return Counts{c.UplinkBytes + more.UplinkBytes, c.DownlinkBytes + more.DownlinkBytes, c.DroppedPackets + more.DroppedPackets}
}

// AfterAction is all that is known of an incident.
type AfterAction struct {
	Incident     *Incident     `json:"incident"`
	Generated    time.Time     `json:"generated"`
	Participants []Participant `json:"participants"`
	Records      []UsageRecord `json:"records" doc:"Its users' emergencies, perils, uplifts and pre-emptions"`
	Usage        []UsageRow    `json:"usage" doc:"Its users' traffic while they were assigned"`
	Timeline     []Event       `json:"timeline"`
	Warnings     []string      `json:"warnings"`
}

// Participant is one user's time in one role.
type Participant struct {
	Assignment
	Assigned time.Time `json:"assigned"`
	Released time.Time `json:"released,omitzero" required:"false"`
}
