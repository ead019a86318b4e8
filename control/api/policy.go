package api

import (
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// PolicyFile is the policy in force.
type PolicyFile struct {
	YAML    string `json:"yaml"`
	Default bool   `json:"default" doc:"It is the one that ships, and follows each release"`
}

// Difference is what a new policy would change.
type Difference struct {
	// Edits says in sentences how the two policies differ, whether or not that touches anybody now.
	Edits []string `json:"edits"`
	// Changes says who would be given something else, as things stand.
	Changes []Change `json:"changes"`
	// Users counts the users in any of the changes.
	Users int `json:"users"`
}

// Change is one change in what an application is given, and the users whom it touches.
type Change struct {
	// Application is the ID or the type of an application.
	Application string `json:"application"`
	// Location is empty where the change holds wherever the users are.
	Location Location `json:"location,omitempty"`
	Before   string   `json:"before"`
	After    string   `json:"after"`
	Users    int      `json:"users"`
	Examples []string `json:"examples"`
}

// Explained says what a user gets, and which part of the policy gave it.
type Explained struct {
	Attributes Facts    `json:"attributes"`
	Lines      []Line   `json:"lines"`
	Warnings   []string `json:"warnings"`
}

// Facts are the attributes of one user on one device, apart from those that only an agent knows:
// where the device is, and which application a packet belongs to.
type Facts struct {
	User    string   `json:"user_id"`
	Address string   `json:"address,omitempty"`
	Agency  string   `json:"agency"`
	Type    UserType `json:"type"`
	Role    string   `json:"role,omitempty"`
	Duty    Duty     `json:"duty"`
	// Emergency raises the EmergencyApplications, or everything if there are none.
	Emergency             bool                 `json:"emergency,omitempty"`
	EmergencyApplications []string             `json:"emergency_applications,omitempty"`
	PerilApplications     []string             `json:"peril_applications,omitempty"`
	Incidents             []Involvement        `json:"incidents,omitempty"`
	UpliftUntil           time.Time            `json:"uplift_until,omitzero" required:"false"`
	Influence             map[string]Influence `json:"influence,omitempty"`
	Groups                []Membership         `json:"groups,omitempty"`
	Profile               string               `json:"profile,omitempty"`
	Limit                 Rates                `json:"limit,omitzero" required:"false"`
	Settled               []Class              `json:"settled,omitempty"`
}

// Involvement is a user's part in an open incident.
type Involvement struct {
	ID       string       `json:"id"`
	Type     string       `json:"type,omitempty"`
	Severity Severity     `json:"severity"`
	Role     IncidentRole `json:"role"`
}

// Membership is what a user has from a group.
type Membership struct {
	ID          string   `json:"id"`
	Type        UserType `json:"type,omitempty"`
	Application string   `json:"application"`
	// Urgency is that of a member whose emergency or peril involves the application.
	Urgency Urgency `json:"urgency,omitempty"`
}

// Class is a bearer's QCI and ARP.
type Class struct {
	QCI qos.QCI `json:"qci"`
	ARP qos.ARP `json:"arp"`
}

// Line is one result in an explanation.
type Line struct {
	// IMSI is empty on a line that says what a type of application would get.
	IMSI string `json:"imsi,omitempty"`
	EBI  uint8  `json:"ebi,omitempty"`
	// Traffic and Because say it all in words.
	Traffic      string   `json:"traffic"`
	Because      string   `json:"because"`
	SignalledQCI qos.QCI  `json:"signalled_qci,omitempty"`
	SignalledARP *qos.ARP `json:"signalled_arp,omitempty"`
	Decision
	DataLimit DataLimit `json:"data_limit,omitzero" required:"false"`
	Reach     string    `json:"reach,omitempty" enum:"radio,backhaul" doc:"Whether the radio has the treatment too, or only the backhaul"`
	ReachWhy  string    `json:"reach_why,omitempty"`
}

// Decision is what policy gives to some traffic, and why.
type Decision struct {
	// User is whose traffic it is taken to be. It is empty for traffic that is left as signalled.
	User        string   `json:"user_id,omitempty"`
	Application string   `json:"application,omitempty"`
	Type        AppType  `json:"application_type,omitempty"`
	Location    Location `json:"location,omitempty"`

	QCI     qos.QCI  `json:"qci"`
	ARP     qos.ARP  `json:"arp"`
	Lane    qos.Lane `json:"lane"`
	Urgency Urgency  `json:"urgency,omitempty"`
	// Guarantee and Limit are a GBR bearer's GBR and MBR.
	Guarantee Rates `json:"guarantee,omitzero" required:"false"`
	Limit     Rates `json:"limit,omitzero" required:"false"`

	// Rule is the rule that fitted, whether or not it changed anything.
	Rule string  `json:"rule,omitempty"`
	Why  Reasons `json:"why,omitzero" required:"false"`
}

// Reasons name the part of the policy that gave each result. One that is as signalled has none.
type Reasons struct {
	QCI       string `json:"qci,omitempty"`
	ARP       string `json:"arp,omitempty"`
	Guarantee string `json:"guarantee,omitempty"`
	Limit     string `json:"limit,omitempty"`
}

// DataLimit is the cap that profiles and rules put on all of a device's non-GBR traffic.
type DataLimit struct {
	Rates
	Why string `json:"why,omitempty"`
}

// Cap returns an AMBR, of which 0 is none, under the limit.
func (l DataLimit) Cap(direction qos.Direction, ambr qos.Rate) qos.Rate {
	if limit := l.Of(direction); limit != 0 && (ambr == 0 || limit < ambr) {
		return limit
	}
	return ambr
}
