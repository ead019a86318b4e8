package api

import "time"

// Alarm is a user's emergency or peril.
type Alarm struct {
	User         string    `json:"user_id"`
	Agency       string    `json:"agency"`
	Alias        string    `json:"alias,omitempty"`
	Active       bool      `json:"active"`
	Started      time.Time `json:"started,omitzero" required:"false"`
	By           string    `json:"by,omitempty"`
	Until        time.Time `json:"until,omitzero" required:"false"`
	Applications []string  `json:"applications,omitempty" doc:"Those that are raised; absent for all"`
	IMSIs        []string  `json:"imsis" doc:"The user's devices"`
}

// PerilRequest starts or changes a peril.
type PerilRequest struct {
	Applications []string `json:"applications" doc:"IDs or types of the applications to raise"`
	Seconds      int      `json:"seconds,omitempty" minimum:"0" maximum:"604800" doc:"If absent, it lasts until it is cleared"`
}

// Uplift raises a set of users until a set time. Agents end it by their own clocks.
type Uplift struct {
	ID      string    `json:"id"`
	Agency  string    `json:"agency"`
	Reason  string    `json:"reason,omitempty"`
	Users   []string  `json:"users"`
	Started time.Time `json:"started"`
	Until   time.Time `json:"until"`
}

// UpliftRequest starts an uplift.
type UpliftRequest struct {
	Agency  string   `json:"agency,omitempty" doc:"If absent, the token's, or else the first user's"`
	Users   []string `json:"users,omitempty" maxItems:"5000"`
	Groups  []string `json:"groups,omitempty" maxItems:"100" doc:"Groups whose present members are added to the users"`
	Seconds int      `json:"seconds" minimum:"1" maximum:"604800"`
	Reason  string   `json:"reason,omitempty"`
}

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

// IncidentRequest opens an incident.
type IncidentRequest struct {
	ID          string       `json:"id,omitempty" doc:"Dispatch's own number; if absent, a random one"`
	Agency      string       `json:"agency,omitempty" doc:"If absent, the token's, or else the first user's"`
	Name        string       `json:"name,omitempty"`
	Type        string       `json:"type,omitempty"`
	Severity    Severity     `json:"severity" minimum:"1" maximum:"5" doc:"The FEMA type: 1 is the most complex, 5 the least"`
	Assignments []Assignment `json:"assignments,omitempty" maxItems:"5000"`
}

// IncidentChange changes the fields that it states.
type IncidentChange struct {
	Name     *string   `json:"name,omitempty"`
	Type     *string   `json:"type,omitempty"`
	Severity *Severity `json:"severity,omitempty" minimum:"1" maximum:"5"`
}

// Assignments add users to an incident, or change their roles in it.
type Assignments struct {
	Assignments []Assignment `json:"assignments" minItems:"1" maxItems:"5000"`
}
