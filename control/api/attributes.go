package api

import (
	"strings"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// UserType says how central a user is to public safety.
type UserType string

// The types of user, the most important first. A user with none is primary.
const (
	Primary    UserType = "primary"    // police, fire, EMS
	Secondary  UserType = "secondary"  // utilities, public works, machines
	Commercial UserType = "commercial" // the public
)

// AppType is a type of application.
type AppType string

// The types of application, in the order of NPSTC's table 10.
const (
	CriticalVoice AppType = "mission-critical-voice"
	CriticalData  AppType = "mission-critical-data"
	CriticalVideo AppType = "mission-critical-video"
	Voice         AppType = "voice"
	Video         AppType = "video"
	Data          AppType = "data"
)

// Duty is a user's operational status.
type Duty string

// The two states of duty. A user with none is on duty.
const (
	OnDuty  Duty = "on"
	OffDuty Duty = "off"
)

// Location says whether a device is inside its user's jurisdiction.
type Location string

// The locations. A device that is not known to be away is at home.
const (
	Home Location = "home"
	Away Location = "away"
)

// Severity is an incident's FEMA type: 1 is the most complex, 5 the least.
type Severity uint8

// The ends of the scale of severity.
const (
	MostSevere  Severity = 1
	LeastSevere Severity = 5
)

// IncidentRole is a user's place in the Incident Command System.
type IncidentRole string

// The incident roles. An assignment with none is in operations.
const (
	Command    IncidentRole = "command"
	Operations IncidentRole = "operations"
	Planning   IncidentRole = "planning"
	Logistics  IncidentRole = "logistics"
	Finance    IncidentRole = "finance"
)

// Influence is an application's own word on how much its traffic matters, such as low for a scanned talk group.
type Influence string

// The levels of influence. An application that says nothing has normal influence.
const (
	HighInfluence   Influence = "high"
	NormalInfluence Influence = "normal"
	LowInfluence    Influence = "low"
)

// Actor is somebody whom an agency may allow to start or clear an emergency or a peril.
type Actor string

// The actors. Administrators always may.
const (
	ActorSelf        Actor = "self"
	ActorResponder   Actor = "responder" // another responder of the agency
	ActorDispatcher  Actor = "dispatcher"
	ActorApplication Actor = "application"
)

// Urgency says whether traffic is that of an emergency, of a peril, or neither.
type Urgency string

// The urgencies.
const (
	Routine     Urgency = ""
	InEmergency Urgency = "emergency"
	InPeril     Urgency = "peril"
)

// Rates is a rate each way, in bit/s. 0 states nothing.
type Rates struct {
	Uplink   qos.Rate `json:"uplink,omitempty" yaml:"uplink" doc:"bit/s"`
	Downlink qos.Rate `json:"downlink,omitempty" yaml:"downlink" doc:"bit/s"`
}

// Of returns one direction's rate.
func (r Rates) Of(direction qos.Direction) qos.Rate {
	if direction == qos.Uplink {
		return r.Uplink
	}
	return r.Downlink
}

// String returns the rates that are stated, for people to read.
func (r Rates) String() string {
	var parts []string
	if r.Uplink != 0 {
		parts = append(parts, r.Uplink.String()+" up")
	}
	if r.Downlink != 0 {
		parts = append(parts, r.Downlink.String()+" down")
	}
	return strings.Join(parts, " and ")
}
