package routes

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/link"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

const (
	maxUsageRows = 1_000_000
	// Agents read every known device's counters, and an engine stores them, before they answer.
	flushPatience = 10 * time.Second
)

type usageInput struct {
	Since  time.Time `query:"since" timeFormat:"2006-01-02" doc:"The first day, in UTC. If absent, 30 days ago"`
	Until  time.Time `query:"until" timeFormat:"2006-01-02" doc:"The last day"`
	Agency string    `query:"agency"`
	User   string    `query:"user_id"`
	Daily  bool      `query:"daily" doc:"A row for each day, instead of their sum"`
	Format
}

// Traffic is bytes per user, device and QCI.
type Traffic struct {
	Items    []engine.UsageRow `json:"items"`
	Warnings []string          `json:"warnings"`
}

// AfterAction is all that is known of an incident.
type AfterAction struct {
	Incident     *policy.Incident     `json:"incident"`
	Generated    time.Time            `json:"generated"`
	Participants []Participant        `json:"participants"`
	Records      []engine.UsageRecord `json:"records" doc:"Its users' emergencies, perils, uplifts and pre-emptions"`
	Usage        []engine.UsageRow    `json:"usage" doc:"Its users' traffic while they were assigned"`
	Timeline     []engine.Event       `json:"timeline"`
	Warnings     []string             `json:"warnings"`
}

// Participant is one user's time in one role.
type Participant struct {
	policy.Assignment
	Assigned time.Time `json:"assigned"`
	Released time.Time `json:"released,omitzero" required:"false"`
}

type reportInput struct {
	ByID
	Format
}

func (r *Routes) routeReports() {
	export(r, route("list-usage", "GET /usage", "List bytes per user and QCI", supervisors), "usage", r.traffic)
	export(r, route("get-incident-report", "GET /incidents/{id}/report", "Get an incident's after-action report", supervisors), "after-action", r.afterAction)
}

// flushes is the latest time that agents were asked for their counts.
type flushes struct {
	sync.Mutex
	began, rested time.Time
	warnings      []string
}

// flush has agents report what they have counted since their last report. Callers share a flush, and
// agents rest between two, so that no number of readers keeps them busy.
func (r *Routes) flush(ctx context.Context) (warnings []string) {
	asked, last := time.Now(), &r.flushes
	last.Lock()
	defer last.Unlock()
	if last.began.Before(asked) {
		time.Sleep(time.Until(last.rested))
		last.began = time.Now()
		_, last.warnings = r.ask(context.WithoutCancel(ctx), link.Question{Topic: link.Flush}, flushPatience)
		last.rested = time.Now().Add(min(3*time.Since(last.began), 2*time.Second))
	}
	r.engine.Refresh(ctx) // another engine may have taken the reports
	return last.warnings
}

func (r *Routes) traffic(ctx context.Context, caller engine.Caller, in *usageInput) (found Traffic, err error) {
	since, until := in.Since, in.Until.Format(time.DateOnly)
	if since.IsZero() {
		since = time.Now().UTC().Truncate(24*time.Hour).AddDate(0, 0, -30)
	}
	found.Warnings = r.flush(ctx)
	found.Items, err = r.engine.Usage(ctx, since, !in.Daily, maxUsageRows, func(row engine.UsageRow) bool {
		return caller.Covers(row.Agency) && (in.Agency == "" || in.Agency == row.Agency) &&
			(in.User == "" || in.User == row.User) && (in.Until.IsZero() || row.Day <= until)
	})
	return found, err
}

func (r *Routes) afterAction(ctx context.Context, caller engine.Caller, in *reportInput) (AfterAction, error) {
	report := AfterAction{Generated: time.Now().UTC(), Participants: []Participant{}, Records: []engine.UsageRecord{}, Timeline: []engine.Event{}}
	incident := func(s *engine.State) (*policy.Incident, error) { return find[*policy.Incident](s, caller, in.ID) }
	if _, err := engine.Read(ctx, r.engine, incident); err != nil {
		return report, err
	}
	report.Warnings = r.flush(ctx)
	var lasting []engine.UsageRecord
	at, err := engine.Read(ctx, r.engine, func(s *engine.State) (_ uint64, err error) {
		report.Usage = slices.DeleteFunc(s.IncidentUsage(in.ID), func(row engine.UsageRow) bool { return !caller.Covers(row.Agency) })
		for _, episode := range s.Episodes() {
			if record := episode.UsageRecord; caller.Covers(record.Agency) && slices.Contains(record.Incidents, in.ID) {
				record.Seconds = report.Generated.Sub(record.Started).Round(time.Millisecond).Seconds()
				lasting = append(lasting, record)
			}
		}
		report.Incident, err = incident(s)
		return s.Revision, err
	})
	if err != nil {
		return report, err
	}
	filter := EventFilter{Incident: in.ID}
	timeline, err := search(ctx, r.engine, engine.Search{Since: report.Incident.Opened}, Paging{}, true, func(event engine.Event) (engine.Event, bool) {
		if place, _ := engine.ParseCursor(event.ID); place.Revision > at {
			return event, false // or a record could be here both as lasting and as complete
		}
		return filter.pick(caller, event)
	})
	report.tell(timeline.Items)
	report.Records = append(report.Records, lasting...)
	slices.SortStableFunc(report.Records, func(a, b engine.UsageRecord) int { return a.Started.Compare(b.Started) })
	return report, err
}

// tell works out the participants and the completed records from the incident's events.
func (a *AfterAction) tell(timeline []engine.Event) {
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
		var assigned Assignments
		if event.Type == "incident.assigned" && json.Unmarshal(event.After, &assigned) == nil {
			for _, assignment := range assigned.Assignments {
				serving[assignment.User] = len(a.Participants)
				a.Participants = append(a.Participants, Participant{Assignment: assignment, Assigned: event.Time})
			}
		}
		event.Before, event.After, event.Record = nil, nil, nil
		a.Timeline = append(a.Timeline, event)
	}
}

func (t Traffic) rows() [][]any {
	rows := [][]any{{"day", "agency", "user_id", "imsi", "qci", "uplink_bytes", "downlink_bytes", "dropped_packets"}}
	for _, u := range t.Items {
		rows = append(rows, []any{u.Day, u.Agency, u.User, u.IMSI, u.QCI, u.UplinkBytes, u.DownlinkBytes, u.DroppedPackets})
	}
	return rows
}

// rows puts every section in one table, which a spreadsheet can filter by its first column.
func (a AfterAction) rows() [][]any {
	rows := [][]any{{"section", "what", "user_id", "start", "end", "by", "detail", "imsi", "qci", "uplink_bytes", "downlink_bytes", "dropped_packets"}}
	add := func(cells ...any) { rows = append(rows, append(cells, make([]any, len(rows[0])-len(cells))...)) }
	i := a.Incident
	add("incident", cmp.Or(i.Name, i.ID), nil, i.Opened, i.Closed, i.Agency, fmt.Sprintf("ID %s, severity %d, %s", i.ID, i.Severity, cmp.Or(i.Type, "no type")))
	for _, p := range a.Participants {
		add("participant", p.Role, p.User, p.Assigned, p.Released)
	}
	for _, r := range a.Records {
		add("record", r.Kind, r.Users, r.Started, r.Ended, r.StartedBy, r.Reason, r.IMSIs, unlessZero(r.QCI))
	}
	for _, u := range a.Usage {
		add("usage", nil, u.User, nil, nil, nil, nil, u.IMSI, u.QCI, u.UplinkBytes, u.DownlinkBytes, u.DroppedPackets)
	}
	for _, e := range a.Timeline {
		add("timeline", e.Type, e.Users, e.Time, nil, e.By.Name, e.Summary)
	}
	for _, warning := range a.Warnings {
		add("warning", nil, nil, nil, nil, nil, warning)
	}
	return rows
}
