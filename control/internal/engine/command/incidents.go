package command

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// OpenIncident opens an incident. Asking again for the very same one is not an error.
func OpenIncident(tx *state.Tx, caller auth.Caller, asked api.IncidentRequest) (incident *model.Incident, err error) {
	incident = &model.Incident{
		ID: cmp.Or(asked.ID, model.NewID()), Name: asked.Name, Type: asked.Type, Severity: asked.Severity,
		Assignments: withRoles(asked.Assignments), Opened: tx.Now,
	}
	if incident.Agency, err = auth.AgencyFor(tx.Records, caller, asked.Agency, incident.Users()); err != nil {
		return nil, err
	}
	if earlier := model.Get[*model.Incident](tx.Records, incident.ID); earlier != nil {
		if incident.Opened = earlier.Opened; string(model.JSON(earlier)) != string(model.JSON(incident)) {
			return nil, model.Conflictf("the ID %q is taken", incident.ID)
		}
		return earlier, nil // a retry
	}
	if err := cmp.Or(auth.CheckNewUsers(tx.Records, caller, nil, incident.Users()), tx.Records.Check(incident)); err != nil {
		return nil, err
	}
	tx.Put(incident)
	noteIncident(tx, incident, "opened", nil, nil, withoutAssignments(incident))
	noteAssigned(tx, incident, incident.Assignments)
	return incident, nil
}

func withRoles(assignments []api.Assignment) []api.Assignment {
	assignments = slices.Clone(assignments)
	for index := range assignments {
		assignments[index].Role = cmp.Or(assignments[index].Role, api.Operations)
	}
	return assignments
}

// copyOfOpen returns an open incident that can be changed.
func copyOfOpen(s *state.State, caller auth.Caller, id string) (*model.Incident, error) {
	incident, err := auth.Find[*model.Incident](s.Records, caller, id)
	if err != nil {
		return nil, err
	}
	if !incident.Closed.IsZero() {
		return nil, model.Conflictf("the incident %q was closed at %s", id, incident.Closed.Format(time.RFC3339))
	}
	copied := *incident
	copied.Assignments = slices.Clone(incident.Assignments)
	return &copied, nil
}

// ChangeIncident changes an open incident's name, type or severity.
func ChangeIncident(tx *state.Tx, caller auth.Caller, id string, asked api.IncidentChange) (*model.Incident, error) {
	incident, err := copyOfOpen(tx.State, caller, id)
	if err != nil {
		return nil, err
	}
	was := withoutAssignments(incident)
	incident.Name, incident.Type = *cmp.Or(asked.Name, &was.Name), *cmp.Or(asked.Type, &was.Type)
	incident.Severity = *cmp.Or(asked.Severity, &was.Severity)
	if incident.Name != was.Name || incident.Type != was.Type || incident.Severity != was.Severity {
		tx.Put(incident)
		noteIncident(tx, incident, "changed", incident.Users(), was, withoutAssignments(incident))
	}
	return incident, incident.Validate()
}

// AssignUsers adds users to an open incident, or changes their roles in it.
func AssignUsers(tx *state.Tx, caller auth.Caller, id string, asked api.Assignments) (*model.Incident, error) {
	incident, err := copyOfOpen(tx.State, caller, id)
	if err != nil {
		return nil, err
	}
	had := incident.Users()
	places := map[string]int{}
	for place, user := range had {
		places[user] = place
	}
	var changes []api.Assignment
	for _, assignment := range asked.Assignments {
		if place, present := places[assignment.User]; !present {
			assignment.Role = cmp.Or(assignment.Role, api.Operations)
			places[assignment.User] = len(incident.Assignments)
			incident.Assignments, changes = append(incident.Assignments, assignment), append(changes, assignment)
		} else if assignment.Role != "" && assignment != incident.Assignments[place] {
			incident.Assignments[place], changes = assignment, append(changes, assignment)
		}
	}
	if err := cmp.Or(auth.CheckNewUsers(tx.Records, caller, had, incident.Users()), tx.Records.Check(incident)); err != nil || len(changes) == 0 {
		return incident, err
	}
	tx.Put(incident)
	noteAssigned(tx, incident, changes)
	return incident, nil
}

// ReleaseUser takes a user out of an open incident.
func ReleaseUser(tx *state.Tx, caller auth.Caller, id, user string) (*model.Incident, error) {
	incident, err := copyOfOpen(tx.State, caller, id)
	if err != nil {
		return nil, err
	}
	if place := slices.Index(incident.Users(), user); place >= 0 {
		incident.Assignments = slices.Delete(incident.Assignments, place, place+1)
		tx.Put(incident)
		noteIncident(tx, incident, "released", []string{user}, nil, nil)
	}
	return incident, nil
}

// CloseIncident closes an incident, which restores all its users at once.
func CloseIncident(tx *state.Tx, caller auth.Caller, id string) (*model.Incident, error) {
	incident, err := auth.Find[*model.Incident](tx.Records, caller, id)
	if err != nil || !incident.Closed.IsZero() {
		return incident, err
	}
	closed := *incident
	closed.Closed = tx.Now
	tx.Put(&closed)
	noteIncident(tx, &closed, "closed", closed.Users(), nil, withoutAssignments(&closed))
	return &closed, nil
}

// withoutAssignments is for events. Assignments have events of their own.
func withoutAssignments(incident *model.Incident) *model.Incident {
	bare := *incident
	bare.Assignments = nil
	return &bare
}

func noteAssigned(tx *state.Tx, incident *model.Incident, assignments []api.Assignment) {
	if users := (&model.Incident{Assignments: assignments}).Users(); len(users) > 0 {
		noteIncident(tx, incident, "assigned", users, nil, api.Assignments{Assignments: assignments})
		tx.Involve(incident.ID, users)
	}
}

func noteIncident(tx *state.Tx, incident *model.Incident, verb string, users []string, before, after any) {
	event := api.Event{
		Type: "incident." + verb, Agency: incident.Agency, Subject: incident.ID, Users: users, Incidents: []string{incident.ID},
		Summary: fmt.Sprintf("incident %s %s", cmp.Or(incident.Name, incident.ID), verb),
	}
	if verb == "assigned" || verb == "released" {
		who := model.Plural(len(users), "user")
		if len(users) == 1 {
			who = users[0]
		}
		event.Summary = fmt.Sprintf("incident %s: %s %s", cmp.Or(incident.Name, incident.ID), who, verb)
	}
	if before != nil {
		event.Before = model.JSON(before)
	}
	if after != nil {
		event.After = model.JSON(after)
	}
	tx.Note(event)
}
