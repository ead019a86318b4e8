package command

import (
	"fmt"
	"maps"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/model/roster"
)

// Past this many users, an import is one event for each agency and not also one for each user.
const itemisedUsers = 100

// ImportRoster adds and updates the users of a roster, all or none. It yields, and so needs a bulk transaction.
func ImportRoster(tx *state.Tx, caller auth.Caller, read *roster.Roster, dryRun bool) (api.Imported, error) {
	merged, err := roster.Merge(tx.Records, read, caller.Agency, tx.Yield)
	if err != nil {
		return api.Imported{}, err
	}
	for _, entry := range read.Users {
		if caller.AllAgencies {
			break
		}
		tx.Yield()
		if err := auth.CheckNewDevices(tx.Records, caller, &entry.User); err != nil {
			return api.Imported{}, read.Errorf(entry.Line, "%v", err)
		}
	}
	imported := api.Imported{Added: merged.Added, Updated: merged.Updated, Unchanged: merged.Unchanged}
	if dryRun {
		return imported, nil
	}
	byAgency := map[string][]string{}
	for _, record := range merged.Records {
		tx.Yield()
		tx.Put(record)
		if record.Kind() == model.KindUser {
			byAgency[model.Owner(record)] = append(byAgency[model.Owner(record)], record.Key())
		}
		if record.Kind() != model.KindUser || merged.Added+merged.Updated <= itemisedUsers {
			noteChange(tx, tx.Records.Record(record.Kind(), record.Key()), record)
		}
	}
	for _, agency := range slices.Sorted(maps.Keys(byAgency)) {
		users := byAgency[agency]
		tx.Note(api.Event{
			Type: "roster.imported", Agency: agency, Subject: agency, Users: users,
			Summary: fmt.Sprintf("a roster added or changed %s", model.Plural(len(users), "user")),
		})
	}
	return imported, nil
}
