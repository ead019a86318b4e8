package api

import (
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Agency is a police force, a fire department or any other body that has users.
type Agency struct {
	ID           string       `json:"id"`
	Name         string       `json:"name,omitempty"`
	Jurisdiction Jurisdiction `json:"jurisdiction,omitzero" required:"false"`
	// EmergencyApplications are IDs or types of application. None means all traffic.
	EmergencyApplications []string `json:"emergency_applications,omitempty" doc:"IDs or types of the applications that an emergency raises; all of them if empty"`
	Emergency             Control  `json:"emergency,omitzero" required:"false"`
	Peril                 Control  `json:"peril,omitzero" required:"false"`
}

// Jurisdiction is where an agency's users are at home. An empty one is everywhere.
type Jurisdiction struct {
	Cells []string `json:"cells,omitempty" doc:"MCC-MNC-ECI, such as 001-01-105217"`
	Sites []string `json:"sites,omitempty"`
}

// Control says who may start and clear an emergency, or a peril.
type Control struct {
	Disabled bool    `json:"disabled,omitempty"`
	Start    []Actor `json:"start,omitempty" enum:"self,responder,dispatcher,application" doc:"If empty: self, dispatcher and application"`
	Clear    []Actor `json:"clear,omitempty" enum:"self,responder,dispatcher,application" doc:"If empty: self, dispatcher and application"`
}

// Profile is a rate-limit profile. It caps all the non-GBR traffic of each of a user's devices.
type Profile struct {
	ID    string `json:"id"`
	Name  string `json:"name,omitempty"`
	Limit Rates  `json:"limit"`
}

// Template fills in what its users do not state themselves. Changing it changes them all.
type Template struct {
	ID string `json:"id"`
	// Agency is empty for a template that every agency may use.
	Agency  string   `json:"agency,omitempty"`
	Name    string   `json:"name,omitempty"`
	Type    UserType `json:"type,omitempty" enum:"primary,secondary,commercial"`
	Role    string   `json:"role,omitempty"`
	Profile string   `json:"profile,omitempty"`
}

// Application says how to know an application's traffic. One that says nothing of bearers or
// flows stands for all traffic of its type.
type Application struct {
	ID string `json:"id"`
	// Agency is empty for an application of the whole network.
	Agency  string        `json:"agency,omitempty"`
	Name    string        `json:"name,omitempty"`
	Type    AppType       `json:"type" enum:"mission-critical-voice,mission-critical-data,mission-critical-video,voice,video,data"`
	Bearers []BearerMatch `json:"bearers,omitempty" doc:"Bearers that carry only this application"`
	Flows   []FlowMatch   `json:"flows,omitempty" doc:"Its packets inside a non-GBR bearer"`
	// Guarantee and Limit are the GBR and MBR of the application's GBR bearers.
	Guarantee Rates `json:"guarantee,omitzero" required:"false"`
	Limit     Rates `json:"limit,omitzero" required:"false"`
}

// BearerMatch picks whole bearers, as they were signalled. A field that is absent matches anything.
type BearerMatch struct {
	QCI qos.QCI `json:"qci,omitempty"`
	APN string  `json:"apn,omitempty"`
}

// FlowMatch picks packets by their inner headers, in both directions. A field that is absent matches anything.
type FlowMatch struct {
	Remote      string `json:"remote,omitempty" doc:"The address or prefix of the other end"`
	RemotePorts string `json:"remote_ports,omitempty" doc:"A port or a range, such as 5060 or 5000-5100"`
	Device      string `json:"device,omitempty" doc:"The address or prefix of the device's end"`
	DevicePorts string `json:"device_ports,omitempty"`
	Protocol    string `json:"protocol,omitempty" doc:"tcp, udp, sctp, icmp, icmpv6, esp, gre or a number"`
	DSCP        string `json:"dscp,omitempty" doc:"The inner DSCP, such as EF or 46, for traffic in a VPN"`
}

// Device is an agency's record of a radio or a modem. Signing in does not need one.
type Device struct {
	IMSI   string `json:"imsi"`
	Agency string `json:"agency"`
	Name   string `json:"name,omitempty"`
}

// Group is users who share an application, such as a talk group. For that application they all have
// the group's type where it is better than their own, and any member's emergency or peril.
type Group struct {
	ID          string   `json:"id"`
	Agency      string   `json:"agency"`
	Name        string   `json:"name,omitempty"`
	Type        UserType `json:"type,omitempty" enum:"primary,secondary,commercial"`
	Application string   `json:"application" doc:"The ID or type of the application that the members share"`
	Members     []string `json:"members,omitempty"`
}

// User is a responder, or a machine that is treated as one.
type User struct {
	// ID is the MCPTT user ID, such as Jane.Example.1234@ExampleFire.WA. Any text will do.
	ID              string   `json:"user_id"`
	Agency          string   `json:"agency"`
	Alias           string   `json:"alias,omitempty"`
	FunctionalAlias string   `json:"functional_alias,omitempty"`
	Type            UserType `json:"type,omitempty" enum:"primary,secondary,commercial" doc:"If absent, the template's, or else primary"`
	Role            string   `json:"role,omitempty" doc:"The day-to-day role, such as chief"`
	Duty            Duty     `json:"duty,omitempty" enum:"on,off" doc:"If absent, on"`
	Template        string   `json:"template,omitempty"`
	Profile         string   `json:"profile,omitempty"`
	SignIns         []SignIn `json:"devices,omitempty"`
	// Influence is by application ID.
	Influence map[string]Influence `json:"influence,omitempty" doc:"high, normal or low, by application ID"`
}

// SignIn is a user's presence on a device.
type SignIn struct {
	IMSI string `json:"imsi"`
	// Address is the user's inner address or prefix behind a shared modem. Without it they have the whole device.
	Address string `json:"address,omitempty" doc:"The user's inner address or prefix behind a shared modem"`
}

// UserView is a user's record, and what is happening to them.
type UserView struct {
	User
	Status UserStatus `json:"status" readOnly:"true" required:"false" doc:"Ignored on the way in"`
}

// UserStatus is what other records say of a user.
type UserStatus struct {
	Emergency   bool          `json:"emergency" required:"false"`
	Peril       bool          `json:"peril" required:"false"`
	UpliftUntil time.Time     `json:"uplift_until,omitzero" required:"false"`
	Incidents   []Involvement `json:"incidents,omitempty"`
	Groups      []string      `json:"groups,omitempty"`
}

// SignInDetails tell apart the users of one modem.
type SignInDetails struct {
	Address string `json:"address,omitempty" doc:"The user's inner address or prefix behind a shared modem"`
}

// DutyChange is a user's duty.
type DutyChange struct {
	Duty Duty `json:"duty" enum:"on,off"`
}

// InfluenceChange is an application's word on its own traffic.
type InfluenceChange struct {
	Influence Influence `json:"influence" enum:"high,normal,low"`
}

// Imported counts the users of a roster.
type Imported struct {
	Added     int `json:"added"`
	Updated   int `json:"updated"`
	Unchanged int `json:"unchanged"`
}

// Patch is the body of a PATCH of a user, a group or another record of the roster. It is a JSON merge
// patch (RFC 7396): it names only the fields to change, by their JSON names, and nil clears a field.
type Patch map[string]any
