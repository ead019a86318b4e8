package policy

// UserType says how central a user is to public safety.
type UserType string

// The types of user, the most important first. A user with none is primary.
const (
	Primary    UserType = "primary"    // police, fire, EMS
	Secondary  UserType = "secondary"  // utilities, public works, machines
	Commercial UserType = "commercial" // the public
)

// UserTypes lists every [UserType].
var UserTypes = []UserType{Primary, Secondary, Commercial}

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

// AppTypes lists every [AppType], the most important first.
var AppTypes = []AppType{CriticalVoice, CriticalData, CriticalVideo, Voice, Video, Data}

// Duty is a user's operational status.
type Duty string

// The two states of duty. A user with none is on duty.
const (
	OnDuty  Duty = "on"
	OffDuty Duty = "off"
)

// Duties lists every [Duty].
var Duties = []Duty{OnDuty, OffDuty}

// Location says whether a device is inside its user's jurisdiction.
type Location string

// The locations. A device that is not known to be away is at home.
const (
	Home Location = "home"
	Away Location = "away"
)

// Locations lists every [Location].
var Locations = []Location{Home, Away}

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

// IncidentRoles lists every [IncidentRole].
var IncidentRoles = []IncidentRole{Command, Operations, Planning, Logistics, Finance}

// Influence is an application's own word on how much its traffic matters, such as low for a scanned talk group.
type Influence string

// The levels of influence. An application that says nothing has normal influence.
const (
	HighInfluence   Influence = "high"
	NormalInfluence Influence = "normal"
	LowInfluence    Influence = "low"
)

// Influences lists every [Influence].
var Influences = []Influence{HighInfluence, NormalInfluence, LowInfluence}

// Service is a kind of call whose ARP levels are kept apart from those of all other traffic.
type Service string

// The services.
const (
	NationalSecurity Service = "national-security"
	EmergencyCall    Service = "emergency-call" // 911, 112
)

var services = []Service{NationalSecurity, EmergencyCall}

// Actor is somebody whom an agency may allow to start or clear an emergency or a peril.
type Actor string

// The actors. Administrators always may.
const (
	ActorSelf        Actor = "self"
	ActorResponder   Actor = "responder" // another responder of the agency
	ActorDispatcher  Actor = "dispatcher"
	ActorApplication Actor = "application"
)

// Actors lists every [Actor].
var Actors = []Actor{ActorSelf, ActorResponder, ActorDispatcher, ActorApplication}
