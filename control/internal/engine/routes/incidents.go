package routes

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

// IncidentRequest opens an incident.
type IncidentRequest struct {
	ID          string              `json:"id,omitempty" doc:"Dispatch's own number; if absent, a random one"`
	Agency      string              `json:"agency,omitempty" doc:"If absent, the token's, or else the first user's"`
	Name        string              `json:"name,omitempty"`
	Type        string              `json:"type,omitempty"`
	Severity    policy.Severity     `json:"severity" minimum:"1" maximum:"5" doc:"The FEMA type: 1 is the most complex, 5 the least"`
	Assignments []policy.Assignment `json:"assignments,omitempty" maxItems:"5000"`
}

// IncidentChange changes the fields that it states.
type IncidentChange struct {
	Name     *string          `json:"name,omitempty"`
	Type     *string          `json:"type,omitempty"`
	Severity *policy.Severity `json:"severity,omitempty" minimum:"1" maximum:"5"`
}

// Assignments add users to an incident, or change their roles in it.
type Assignments struct {
	Assignments []policy.Assignment `json:"assignments" minItems:"1" maxItems:"5000"`
}

type incidentFilter struct {
	Filter
	State string `query:"state" enum:"open,closed,all" default:"open"`
}

type assigned struct {
	ByID
	User string `path:"user_id"`
}

func (r *Routes) routeIncidents() {
	look(r, route("list-incidents", "GET /incidents", "List incidents", staff), listIncidents)
	look(r, route("get-incident", "GET /incidents/{id}", "Get one incident", staff), func(s *engine.State, caller engine.Caller, in *ByID) (*policy.Incident, error) {
		return find[*policy.Incident](s, caller, in.ID)
	})
	change(r, route("open-incident", "POST /incidents", "Open an incident", staff), openIncident)
	change(r, route("change-incident", "PATCH /incidents/{id}", "Change an incident's name, type or severity", staff), changeIncident)
	change(r, route("assign-users", "POST /incidents/{id}/assignments", "Assign users to an incident, all or none", staff), assignUsers)
	change(r, route("release-user", "DELETE /incidents/{id}/assignments/{user_id}", "Release a user from an incident", staff), releaseUser)
	change(r, route("close-incident", "POST /incidents/{id}/close", "Close an incident, which restores all its users in one step", staff), closeIncident)
}

func listIncidents(s *engine.State, caller engine.Caller, in *incidentFilter) (Page[policy.Incident], error) {
	return paged(s.Keys(policy.KindIncident), in.Paging, func(id string) (policy.Incident, bool) {
		incident := policy.Get[*policy.Incident](s.Model, id)
		inState := in.State == "all" || incident.Closed.IsZero() == (in.State == "open")
		return *incident, inState && sees(caller, incident) && in.matches(incident.Agency, func() []string { return []string{id, incident.Name, incident.Type} })
	}), nil
}

func openIncident(tx *engine.Tx, caller engine.Caller, in *body[IncidentRequest]) (incident *policy.Incident, err error) {
	asked := in.Body
	incident = &policy.Incident{
		ID: cmp.Or(asked.ID, engine.NewID()), Name: asked.Name, Type: asked.Type, Severity: asked.Severity,
		Assignments: withRoles(asked.Assignments), Opened: tx.Now,
	}
	if incident.Agency, err = agencyFor(tx.State, caller, asked.Agency, incident.Users()); err != nil {
		return nil, err
	}
	if earlier := policy.Get[*policy.Incident](tx.Model, incident.ID); earlier != nil {
		if incident.Opened = earlier.Opened; string(engine.JSON(earlier)) != string(engine.JSON(incident)) {
			return nil, conflict("the ID %q is taken", incident.ID)
		}
		return earlier, nil // a retry
	}
	if err := cmp.Or(checkNewUsers(tx.State, caller, nil, incident.Users()), tx.Model.Check(incident)); err != nil {
		return nil, err
	}
	tx.Put(incident)
	noteIncident(tx, incident, "opened", nil, nil, heading(incident))
	noteAssigned(tx, incident, incident.Assignments)
	return incident, nil
}

func withRoles(assignments []policy.Assignment) []policy.Assignment {
	assignments = slices.Clone(assignments)
	for index := range assignments {
		assignments[index].Role = cmp.Or(assignments[index].Role, policy.Operations)
	}
	return assignments
}

// copyOfOpen returns an open incident that can be changed.
func copyOfOpen(s *engine.State, caller engine.Caller, id string) (*policy.Incident, error) {
	incident, err := find[*policy.Incident](s, caller, id)
	if err != nil {
		return nil, err
	}
	if !incident.Closed.IsZero() {
		return nil, conflict("the incident %q was closed at %s", id, incident.Closed.Format(time.RFC3339))
	}
	copied := *incident
	copied.Assignments = slices.Clone(incident.Assignments)
	return &copied, nil
}

func changeIncident(tx *engine.Tx, caller engine.Caller, in *Put[IncidentChange]) (*policy.Incident, error) {
	incident, err := copyOfOpen(tx.State, caller, in.ID)
	if err != nil {
		return nil, err
	}
	was := heading(incident)
	incident.Name, incident.Type = *cmp.Or(in.Body.Name, &was.Name), *cmp.Or(in.Body.Type, &was.Type)
	incident.Severity = *cmp.Or(in.Body.Severity, &was.Severity)
	if incident.Name != was.Name || incident.Type != was.Type || incident.Severity != was.Severity {
		tx.Put(incident)
		noteIncident(tx, incident, "changed", incident.Users(), was, heading(incident))
	}
	return incident, incident.Validate()
}

func assignUsers(tx *engine.Tx, caller engine.Caller, in *Put[Assignments]) (*policy.Incident, error) {
	incident, err := copyOfOpen(tx.State, caller, in.ID)
	if err != nil {
		return nil, err
	}
	had := incident.Users()
	places := map[string]int{}
	for place, user := range had {
		places[user] = place
	}
	var changes []policy.Assignment
	for _, assignment := range in.Body.Assignments {
		if place, present := places[assignment.User]; !present {
			assignment.Role = cmp.Or(assignment.Role, policy.Operations)
			places[assignment.User] = len(incident.Assignments)
			incident.Assignments, changes = append(incident.Assignments, assignment), append(changes, assignment)
		} else if assignment.Role != "" && assignment != incident.Assignments[place] {
			incident.Assignments[place], changes = assignment, append(changes, assignment)
		}
	}
	if err := cmp.Or(checkNewUsers(tx.State, caller, had, incident.Users()), tx.Model.Check(incident)); err != nil || len(changes) == 0 {
		return incident, err
	}
	tx.Put(incident)
	noteAssigned(tx, incident, changes)
	return incident, nil
}

func releaseUser(tx *engine.Tx, caller engine.Caller, in *assigned) (*policy.Incident, error) {
	incident, err := copyOfOpen(tx.State, caller, in.ID)
	if err != nil {
		return nil, err
	}
	if place := slices.Index(incident.Users(), in.User); place >= 0 {
		incident.Assignments = slices.Delete(incident.Assignments, place, place+1)
		tx.Put(incident)
		noteIncident(tx, incident, "released", []string{in.User}, nil, nil)
	}
	return incident, nil
}

func closeIncident(tx *engine.Tx, caller engine.Caller, in *ByID) (*policy.Incident, error) {
	incident, err := find[*policy.Incident](tx.State, caller, in.ID)
	if err != nil || !incident.Closed.IsZero() {
		return incident, err
	}
	closed := *incident
	closed.Closed = tx.Now
	tx.Put(&closed)
	noteIncident(tx, &closed, "closed", closed.Users(), nil, heading(&closed))
	return &closed, nil
}

// heading leaves out the assignments, which have events of their own.
func heading(incident *policy.Incident) *policy.Incident {
	bare := *incident
	bare.Assignments = nil
	return &bare
}

func noteAssigned(tx *engine.Tx, incident *policy.Incident, assignments []policy.Assignment) {
	if users := (&policy.Incident{Assignments: assignments}).Users(); len(users) > 0 {
		noteIncident(tx, incident, "assigned", users, nil, Assignments{assignments})
		tx.Involve(incident.ID, users)
	}
}

func noteIncident(tx *engine.Tx, incident *policy.Incident, verb string, users []string, before, after any) {
	event := engine.Event{
		Type: "incident." + verb, Agency: incident.Agency, Subject: incident.ID, Users: users, Incidents: []string{incident.ID},
		Summary: fmt.Sprintf("incident %s %s", cmp.Or(incident.Name, incident.ID), verb),
	}
	if verb == "assigned" || verb == "released" {
		who := engine.Plural(len(users), "user")
		if len(users) == 1 {
			who = users[0]
		}
		event.Summary = fmt.Sprintf("incident %s: %s %s", cmp.Or(incident.Name, incident.ID), who, verb)
	}
	if before != nil {
		event.Before = engine.JSON(before)
	}
	if after != nil {
		event.After = engine.JSON(after)
	}
	tx.Note(event)
}
