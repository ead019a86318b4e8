package command

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/link"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/internal/wire"
)

// StoreReport takes an agent's usage and admission events, unless that report has been stored already.
func StoreReport(tx *state.Tx, report link.Report) {
	if last := tx.LastReports.Get(report.Agent.ID); last != nil && last.Run == report.Run && last.Number >= report.Number {
		return
	}
	tx.LastReports.Put(tx, report.Agent.ID, state.LastReport{Run: report.Run, Number: report.Number, Time: tx.Now})
	credit(tx, report.Usage)
	for _, event := range report.Admission {
		noteAdmission(tx, event)
	}
}

func credit(tx *state.Tx, usage []link.Usage) {
	daily, byIncident := state.UsageSums{}, state.UsageSums{}
	for _, more := range usage {
		var to state.Account
		if json.Unmarshal([]byte(more.Account), &to) != nil {
			continue // no engine gave that account, and refusing the report would only bring it back
		}
		group := api.UsageGroup{Agency: to.Agency, User: to.User, IMSI: more.IMSI, QCI: more.QCI}
		for _, group.Incident = range to.Incidents {
			byIncident.Add(api.UsageRow{UsageGroup: group, Counts: more.Counts})
		}
		group.Day, group.Incident = more.Day, ""
		daily.Add(api.UsageRow{UsageGroup: group, Counts: more.Counts})
	}
	daily.AddTo(tx, tx.DailyUsage)
	byIncident.AddTo(tx, tx.IncidentUsage)
}

// noteAdmission tells each agency that has users on the device, and names only its own.
func noteAdmission(tx *state.Tx, admission wire.AdmissionEvent) {
	byAgency := map[string][]*model.User{}
	for _, user := range tx.Records.UsersOn(admission.IMSI) {
		byAgency[user.Agency] = append(byAgency[user.Agency], user)
	}
	if len(byAgency) == 0 {
		noteAdmissionOf(tx, state.Account{}, admission)
	}
	for _, agency := range slices.Sorted(maps.Keys(byAgency)) {
		noteAdmissionOf(tx, tx.AccountOf(byAgency[agency]), admission)
	}
}

func noteAdmissionOf(tx *state.Tx, victim state.Account, admission wire.AdmissionEvent) {
	event := api.Event{
		Time: admission.Time.UTC(), Type: "bearer." + admission.Event, Agency: victim.Agency, Subject: admission.IMSI,
		Users: victim.Users, Incidents: victim.Incidents, Admission: &admission,
		Summary: fmt.Sprintf("the guarantee of %s at %s was %s", cmp.Or(victim.User, admission.IMSI, "a device"), admission.Site, admission.Event),
	}
	if admission.Event == "preempted" {
		event.Record = &api.UsageRecord{
			Kind: "preemption", Subject: cmp.Or(victim.User, admission.IMSI), Agency: victim.Agency, Users: victim.Users,
			Started: event.Time, Ended: event.Time, Incidents: victim.Incidents,
			Site: admission.Site, QCI: admission.QCI, ARPLevel: admission.ARPLevel, Reason: "its site could no longer guarantee it",
		}
		if admission.IMSI != "" {
			event.Record.IMSIs = []string{admission.IMSI}
		}
		if winner := admission.For; winner != nil {
			event.Record.Reason = fmt.Sprintf("a bearer with QCI %d and ARP level %d needed its guarantee", winner.QCI, winner.ARPLevel)
			if by := tx.AccountOf(tx.Records.UsersOn(winner.IMSI)); victim.Agency == "" || by.Agency == victim.Agency {
				event.Record.StartedBy = by.User
			}
		}
	}
	tx.Note(event)
}
