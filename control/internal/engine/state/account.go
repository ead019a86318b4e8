package state

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Account is whom a device's traffic is credited to.
type Account struct {
	Agency string `json:"agency"`
	// User is empty while several users share the device.
	User      string   `json:"user,omitempty"`
	Incidents []string `json:"incidents,omitempty"`
	Users     []string `json:"-"`
}

// AccountOf returns the account of some users of one device.
func (s *State) AccountOf(users []*model.User) (a Account) {
	for _, user := range users {
		a.Agency, a.Users = cmp.Or(a.Agency, user.Agency), append(a.Users, user.ID)
	}
	if a.Incidents = s.Records.IncidentsOf(a.Users); len(a.Users) == 1 {
		a.User = a.Users[0]
	}
	return a
}

// String returns the account as agents carry it, or "" for a device that nobody is on.
func (a Account) String() string {
	if a.Agency == "" {
		return ""
	}
	return string(model.JSON(a))
}

// UsageKey is unique, and orders rows as a reader expects.
func UsageKey(g api.UsageGroup) string {
	return fmt.Sprintf("%s%s\t%s\t%s\t%s\t%03d", g.Day, g.Incident, g.Agency, g.User, g.IMSI, g.QCI)
}

// UsageSums adds up rows of usage.
type UsageSums map[api.UsageGroup]api.Counts

// Add adds a row to the sum of its group.
func (s UsageSums) Add(row api.UsageRow) { s[row.UsageGroup] = s[row.UsageGroup].Plus(row.Counts) }

// AddTo has the transaction add the sums to a table.
func (s UsageSums) AddTo(tx *Tx, table *Table[api.UsageRow]) {
	for group, counts := range s {
		if earlier := table.Get(UsageKey(group)); earlier != nil {
			counts = counts.Plus(earlier.Counts)
		}
		table.Put(tx, UsageKey(group), api.UsageRow{UsageGroup: group, Counts: counts})
	}
}

// Rows returns the sums in order.
func (s UsageSums) Rows() []api.UsageRow {
	byKey := make(map[string]api.UsageRow, len(s))
	for group, counts := range s {
		byKey[UsageKey(group)] = api.UsageRow{UsageGroup: group, Counts: counts}
	}
	rows := make([]api.UsageRow, 0, len(s))
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		rows = append(rows, byKey[key])
	}
	return rows
}
