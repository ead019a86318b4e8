package engine

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine/link"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// UsageRow is the traffic of one user, on one device, at one QCI, over a day or an incident.
type UsageRow struct {
	UsageGroup
	link.Counts
}

// UsageGroup is what a [UsageRow] adds up.
type UsageGroup struct {
	Day      string  `json:"day,omitempty" doc:"In UTC"`
	Incident string  `json:"incident,omitempty"`
	Agency   string  `json:"agency"`
	User     string  `json:"user_id,omitempty" doc:"Absent while several users shared the device"`
	IMSI     string  `json:"imsi"`
	QCI      qos.QCI `json:"qci" doc:"The bearer's, after policy"`
}

// Key is unique, and orders rows as a reader expects.
func (g UsageGroup) Key() string {
	return fmt.Sprintf("%s%s\t%s\t%s\t%s\t%03d", g.Day, g.Incident, g.Agency, g.User, g.IMSI, g.QCI)
}

// account is whom a device's traffic is credited to.
type account struct {
	Agency    string   `json:"agency"`
	User      string   `json:"user,omitempty"`
	Incidents []string `json:"incidents,omitempty"`
	users     []string
}

func (s *State) account(imsi string) account { return s.accountOf(s.Model.UsersOn(imsi)) }

func (s *State) accountOf(users []*policy.User) (a account) {
	for _, user := range users {
		a.Agency, a.users = cmp.Or(a.Agency, user.Agency), append(a.users, user.ID)
	}
	if a.Incidents = s.IncidentsOf(a.users); len(a.users) == 1 {
		a.User = a.users[0]
	}
	return a
}

func (a account) String() string {
	if a.Agency == "" {
		return ""
	}
	return string(JSON(a))
}

// reporter is the last report that was stored of an agent.
type reporter struct {
	Run    string    `json:"run"`
	Number uint64    `json:"number"`
	Time   time.Time `json:"time"`
}

// Keep implements [link.Keeper].
func (s *session) Keep(ctx context.Context, report link.Report) error {
	_, err := s.write(ctx, Request{By: Author{Name: "agent " + report.Agent.Name}}, func(tx *Tx) error {
		if last := tx.reporters.Get(report.Agent.ID); last != nil && last.Run == report.Run && last.Number >= report.Number {
			return nil
		}
		tx.reporters.Put(tx, report.Agent.ID, reporter{report.Run, report.Number, tx.Now})
		tx.credit(report.Usage)
		for _, event := range report.Admission {
			tx.noteAdmission(event)
		}
		return nil
	})
	return err
}

func (tx *Tx) credit(usage []link.Usage) {
	daily, byIncident := sums{}, sums{}
	for _, more := range usage {
		var to account
		if json.Unmarshal([]byte(more.Account), &to) != nil {
			continue // no engine gave that account, and refusing the report would only bring it back
		}
		group := UsageGroup{Agency: to.Agency, User: to.User, IMSI: more.IMSI, QCI: more.QCI}
		for _, group.Incident = range to.Incidents {
			byIncident.add(UsageRow{group, more.Counts})
		}
		group.Day, group.Incident = more.Day, ""
		daily.add(UsageRow{group, more.Counts})
	}
	daily.addTo(tx, tx.usage)
	byIncident.addTo(tx, tx.incidentUsage)
}

type sums map[UsageGroup]link.Counts

func (s sums) add(row UsageRow) { s[row.UsageGroup] = s[row.UsageGroup].Plus(row.Counts) }

func (s sums) addTo(tx *Tx, table *Table[UsageRow]) {
	for group, counts := range s {
		if earlier := table.Get(group.Key()); earlier != nil {
			counts = counts.Plus(earlier.Counts)
		}
		table.Put(tx, group.Key(), UsageRow{group, counts})
	}
}

func (s sums) rows() []UsageRow {
	byKey := make(map[string]UsageRow, len(s))
	for group, counts := range s {
		byKey[group.Key()] = UsageRow{group, counts}
	}
	rows := make([]UsageRow, 0, len(s))
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		rows = append(rows, byKey[key])
	}
	return rows
}

// noteAdmission tells each agency that has users on the device, and names only its own.
func (tx *Tx) noteAdmission(admission wire.AdmissionEvent) {
	byAgency := map[string][]*policy.User{}
	for _, user := range tx.Model.UsersOn(admission.IMSI) {
		byAgency[user.Agency] = append(byAgency[user.Agency], user)
	}
	if len(byAgency) == 0 {
		tx.noteAdmissionOf(account{}, admission)
	}
	for _, agency := range slices.Sorted(maps.Keys(byAgency)) {
		tx.noteAdmissionOf(tx.accountOf(byAgency[agency]), admission)
	}
}

func (tx *Tx) noteAdmissionOf(victim account, admission wire.AdmissionEvent) {
	event := Event{
		Time: admission.Time.UTC(), Type: "bearer." + admission.Event, Agency: victim.Agency, Subject: admission.IMSI,
		Users: victim.users, Incidents: victim.Incidents, Admission: &admission,
		Summary: fmt.Sprintf("the guarantee of %s at %s was %s", cmp.Or(victim.User, admission.IMSI, "a device"), admission.Site, admission.Event),
	}
	if admission.Event == "preempted" {
		event.Record = &UsageRecord{
			Kind: "preemption", Subject: cmp.Or(victim.User, admission.IMSI), Agency: victim.Agency, Users: victim.users,
			Started: event.Time, Ended: event.Time, Incidents: victim.Incidents,
			Site: admission.Site, QCI: admission.QCI, ARPLevel: admission.ARPLevel, Reason: "its site could no longer guarantee it",
		}
		if admission.IMSI != "" {
			event.Record.IMSIs = []string{admission.IMSI}
		}
		if winner := admission.For; winner != nil {
			event.Record.Reason = fmt.Sprintf("a bearer with QCI %d and ARP level %d needed its guarantee", winner.QCI, winner.ARPLevel)
			if by := tx.account(winner.IMSI); victim.Agency == "" || by.Agency == victim.Agency {
				event.Record.StartedBy = by.User
			}
		}
	}
	tx.Note(event)
}

// IncidentUsage returns the traffic of an incident's users while they were assigned to it.
func (s *State) IncidentUsage(incident string) []UsageRow {
	found := sums{}
	for _, row := range s.incidentUsage.All() {
		if row.Incident == incident {
			found.add(*row)
		}
	}
	return found.rows()
}

// Usage returns the rows that are wanted, of the days since one, in order. With total it adds the days together.
// It stops with an error past a number of rows.
func (e *Engine) Usage(ctx context.Context, since time.Time, total bool, limit int, wanted func(UsageRow) bool) ([]UsageRow, error) {
	s, err := e.await(ctx)
	if err != nil {
		return nil, err
	}
	found := sums{}
	add := func(row UsageRow) {
		if row.Day >= since.Format(time.DateOnly) && wanted(row) {
			if total {
				row.Day = ""
			}
			found.add(row)
		}
	}
	s.mu.RLock()
	last := s.state.Revision
	for _, row := range s.state.usage.All() {
		add(*row)
	}
	s.mu.RUnlock()
	after, err := s.store.RevisionBefore(ctx, since.Add(-clockSlack), last)
	for err == nil && len(found) <= limit {
		var filed notes
		if after, filed, err = s.nextNotes(ctx, after, store.Usage); err == nil && (after == 0 || after > last) {
			return found.rows(), nil
		}
		for _, row := range filed.Usage {
			add(row)
		}
	}
	return nil, cmp.Or(err, fmt.Errorf("%w request: it has more than %d rows, so ask for fewer days, or for one agency or user", policy.ErrInvalid, limit))
}
