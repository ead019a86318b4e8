package model

import (
	"time"

	"github.com/firelane-lte/firelane/control/api"
)

// Incident is something that users are assigned to.
type Incident api.Incident

// Kind implements [Record].
func (*Incident) Kind() Kind { return KindIncident }

// Key implements [Record].
func (i *Incident) Key() string { return i.ID }

// Users returns who is assigned.
func (i *Incident) Users() []string {
	users := make([]string, len(i.Assignments))
	for n, assignment := range i.Assignments {
		users[n] = assignment.User
	}
	return users
}

// Validate implements [Record].
func (i *Incident) Validate() error {
	var c checks
	c.id("id", i.ID)
	c.id("agency", i.Agency)
	c.text("name", i.Name)
	c.text("type", i.Type)
	c.that(i.Severity >= api.MostSevere && i.Severity <= api.LeastSevere, "severity", "must be from 1 (the most complex) to 5, not %d", i.Severity)
	c.ids("assignments", i.Users(), MaxMembers)
	for _, assignment := range i.Assignments {
		c.add("assignments.role", optional(assignment.Role, IncidentRoles))
	}
	return c.err
}

// MaxUplift is the longest that an uplift can last.
const MaxUplift = 7 * 24 * time.Hour

// Uplift raises a set of users until a set time.
type Uplift api.Uplift

// Kind implements [Record].
func (*Uplift) Kind() Kind { return KindUplift }

// Key implements [Record].
func (u *Uplift) Key() string { return u.ID }

// Validate implements [Record].
func (u *Uplift) Validate() error {
	var c checks
	c.id("id", u.ID)
	c.id("agency", u.Agency)
	c.text("reason", u.Reason)
	c.that(len(u.Users) > 0, "users", "is empty")
	c.ids("users", u.Users, MaxMembers)
	c.that(u.Until.After(u.Started), "until", "must be after the start")
	c.that(u.Until.Sub(u.Started) <= MaxUplift, "until", "an uplift can last 7 days at most")
	return c.err
}

// Emergency is a user's Responder Emergency. It lasts until its record is deleted.
type Emergency struct {
	User    string    `json:"user_id"`
	Started time.Time `json:"started,omitzero" required:"false"`
	By      string    `json:"by,omitempty"`
}

// Kind implements [Record].
func (*Emergency) Kind() Kind { return KindEmergency }

// Key implements [Record].
func (e *Emergency) Key() string { return e.User }

// Validate implements [Record].
func (e *Emergency) Validate() error {
	var c checks
	c.id("user_id", e.User)
	return c.err
}

// Peril is a user's Immediate Peril. It lasts until its record is deleted.
type Peril struct {
	User         string    `json:"user_id"`
	Applications []string  `json:"applications" doc:"IDs or types of the applications to raise"`
	Started      time.Time `json:"started,omitzero" required:"false"`
	By           string    `json:"by,omitempty"`
}

// Kind implements [Record].
func (*Peril) Kind() Kind { return KindPeril }

// Key implements [Record].
func (p *Peril) Key() string { return p.User }

// Validate implements [Record].
func (p *Peril) Validate() error {
	var c checks
	c.id("user_id", p.User)
	c.that(len(p.Applications) > 0, "applications", "pick at least one application, by ID or by type (%s)", Join(AppTypes))
	c.ids("applications", p.Applications, MaxChosenApps)
	return c.err
}
