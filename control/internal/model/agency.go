package model

import (
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// DefaultAgency holds the users for whom no agency was named. It needs no record.
const DefaultAgency = "default"

// Agency is a police force, a fire department or any other body that has users.
type Agency api.Agency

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
		c.add("emergency", OneOf(actor, Actors))
	}
	for _, actor := range slices.Concat(a.Peril.Start, a.Peril.Clear) {
		c.add("peril", OneOf(actor, Actors))
	}
	return c.err
}

func (c *checks) rates(field string, r api.Rates) {
	c.that(max(r.Uplink, r.Downlink) <= qos.MaxRate, field, "is above the highest rate, %s", qos.MaxRate)
}

// Profile is a rate-limit profile.
type Profile api.Profile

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

// Template fills in what its users do not state themselves.
type Template api.Template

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
