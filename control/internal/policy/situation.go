package policy

import "time"

// Incident is something that users are assigned to. Closing it restores them all.
type Incident struct {
	ID          string       `json:"id"`
	Agency      string       `json:"agency"`
	Name        string       `json:"name,omitempty"`
	Type        string       `json:"type,omitempty" doc:"Dispatch's own word for it, such as structure-fire"`
	Severity    Severity     `json:"severity" minimum:"1" maximum:"5" doc:"The FEMA type: 1 is the most complex, 5 the least"`
	Assignments []Assignment `json:"assignments,omitempty"`
	Opened      time.Time    `json:"opened,omitzero" required:"false"`
	// Closed is zero while the incident is open. A closed one keeps its assignments, for the record.
	Closed time.Time `json:"closed,omitzero" required:"false"`
}

// Assignment is one user's part in an incident.
type Assignment struct {
	User string       `json:"user_id"`
	Role IncidentRole `json:"role,omitempty" enum:"command,operations,planning,logistics,finance" doc:"If absent, operations"`
}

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
	c.that(i.Severity >= MostSevere && i.Severity <= LeastSevere, "severity", "must be from 1 (the most complex) to 5, not %d", i.Severity)
	c.ids("assignments", i.Users(), MaxMembers)
	for _, assignment := range i.Assignments {
		c.add("assignments.role", optional(assignment.Role, IncidentRoles))
	}
	return c.err
}

// MaxUplift is the longest that an uplift can last.
const MaxUplift = 7 * 24 * time.Hour

// Uplift raises a set of users until a set time. Agents end it by their own clocks.
type Uplift struct {
	ID      string    `json:"id"`
	Agency  string    `json:"agency"`
	Reason  string    `json:"reason,omitempty"`
	Users   []string  `json:"users"`
	Started time.Time `json:"started"`
	Until   time.Time `json:"until"`
}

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
	c.that(len(p.Applications) > 0, "applications", "pick at least one application, by ID or by type (%s)", join(AppTypes))
	c.ids("applications", p.Applications, MaxChosenApps)
	return c.err
}

// SourceKey is the key of the one [Source].
const SourceKey = "policy"

// Source is the policy file as its author wrote it. Without one, [DefaultSource] is in force.
type Source struct {
	YAML string `json:"yaml"`
}

// Kind implements [Record].
func (*Source) Kind() Kind { return KindPolicy }

// Key implements [Record].
func (*Source) Key() string { return SourceKey }

// Validate implements [Record].
func (s *Source) Validate() error {
	_, err := Parse("policy", []byte(s.YAML))
	return err
}
