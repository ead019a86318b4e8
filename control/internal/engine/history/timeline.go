package history

import (
	"encoding/json"

	"github.com/firelane-lte/firelane/control/api"
)

// AddTimeline fills in a report's timeline, participants and completed records from the incident's events.
func AddTimeline(a *api.AfterAction, timeline []api.Event) {
	serving := map[string]int{}
	for _, event := range timeline {
		if event.Record != nil {
			a.Records = append(a.Records, *event.Record)
		}
		if event.HasType([]string{"incident.assigned", "incident.released", "incident.closed"}) {
			for _, user := range event.Users {
				if place, is := serving[user]; is {
					a.Participants[place].Released = event.Time
					delete(serving, user)
				}
			}
		}
		var assigned api.Assignments
		if event.Type == "incident.assigned" && json.Unmarshal(event.After, &assigned) == nil {
			for _, assignment := range assigned.Assignments {
				serving[assignment.User] = len(a.Participants)
				a.Participants = append(a.Participants, api.Participant{Assignment: assignment, Assigned: event.Time})
			}
		}
		event.Before, event.After, event.Record = nil, nil, nil
		a.Timeline = append(a.Timeline, event)
	}
}
