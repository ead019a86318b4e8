package policy

import (
	"slices"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// DefaultAgency holds the users for whom no agency was named. It needs no record.
const DefaultAgency = "default"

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

// MayStart reports whether the actor may start the condition.
func (c Control) MayStart(actor Actor) bool { return !c.Disabled && allows(c.Start, actor) }

// MayClear reports whether the actor may clear the condition, even one that has since been disabled.
func (c Control) MayClear(actor Actor) bool { return allows(c.Clear, actor) }

func allows(chosen []Actor, actor Actor) bool {
	if len(chosen) == 0 {
		return actor != ActorResponder
	}
	return slices.Contains(chosen, actor)
}

// Kind implements [Record].
func (*Agency) Kind() Kind { return KindAgency }

// Key implements [Record].
func (a *Agency) Key() string { return a.ID }

// Validate implements [Record].
func (a *Agency) Validate() error {
	var c checks
	c.id("id", a.ID)
	c.text("name", a.Name)
	c.atMost("jurisdiction", len(a.Jurisdiction.Cells)+len(a.Jurisdiction.Sites), MaxPlaces)
	for _, cell := range a.Jurisdiction.Cells {
		c.add("jurisdiction.cells", checkCell(cell))
	}
	c.ids("jurisdiction.sites", a.Jurisdiction.Sites, MaxPlaces)
	c.ids("emergency_applications", a.EmergencyApplications, MaxChosenApps)
	for _, actor := range slices.Concat(a.Emergency.Start, a.Emergency.Clear) {
		c.add("emergency", oneOf(actor, Actors))
	}
	for _, actor := range slices.Concat(a.Peril.Start, a.Peril.Clear) {
		c.add("peril", oneOf(actor, Actors))
	}
	return c.err
}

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

func (c *checks) rates(field string, r Rates) {
	c.that(max(r.Uplink, r.Downlink) <= qos.MaxRate, field, "is above the highest rate, %s", qos.MaxRate)
}

// Profile is a rate-limit profile. It caps all the non-GBR traffic of each of a user's devices.
type Profile struct {
	ID    string `json:"id"`
	Name  string `json:"name,omitempty"`
	Limit Rates  `json:"limit"`
}

// Kind implements [Record].
func (*Profile) Kind() Kind { return KindProfile }

// Key implements [Record].
func (p *Profile) Key() string { return p.ID }

// Validate implements [Record].
func (p *Profile) Validate() error {
	var c checks
	c.id("id", p.ID)
	c.text("name", p.Name)
	c.rates("limit", p.Limit)
	return c.err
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

// Kind implements [Record].
func (*Template) Kind() Kind { return KindTemplate }

// Key implements [Record].
func (t *Template) Key() string { return t.ID }

// Validate implements [Record].
func (t *Template) Validate() error {
	var c checks
	c.id("id", t.ID)
	c.text("agency", t.Agency)
	c.text("name", t.Name)
	c.add("type", optional(t.Type, UserTypes))
	c.text("role", t.Role)
	c.text("profile", t.Profile)
	return c.err
}
