package routes

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/control/internal/policy/roster"
)

// Past this many users, an import is one event for each agency and not also one for each user.
const itemisedUsers = 100

// Imported counts the users of a roster.
type Imported struct {
	Added     int `json:"added"`
	Updated   int `json:"updated"`
	Unchanged int `json:"unchanged"`
}

type rosterInput struct {
	Name     string `query:"name" default:"roster" maxLength:"4096" doc:"What errors call the file"`
	DryRun   bool   `query:"dry_run" doc:"Check and count, but change nothing"`
	Encoding string `query:"encoding" maxLength:"40" json:",omitempty" doc:"The code page of a file that is not Unicode, such as windows-1252"`
	RawBody  []byte `contentType:"text/csv"`
}

func (r *Routes) routeRoster() {
	op := retryable(bulk(route("import-roster", "POST /roster", "Add and update users from CSV, all or none", admins)))
	op.MaxBodyBytes, op.BodyReadTimeout = roster.MaxBytes+1, 10*time.Minute
	handle(r, op, func(ctx context.Context, caller engine.Caller, in *rosterInput) (outcome Outcome[Imported], err error) {
		read, err := roster.ReadIn(in.Encoding, in.Name, in.RawBody)
		if err != nil {
			return outcome, err
		}
		var doubts []string
		outcome, err = write(ctx, r, in, func(tx *engine.Tx) (Imported, error) {
			if caller.AllAgencies {
				doubts = roster.Lookalikes(tx.Model, read)
			}
			return importRoster(tx, caller, read, in)
		})
		if err == nil && !in.DryRun {
			outcome.Warnings = r.confirm(ctx, outcome.edits)
		}
		outcome.Warnings = append(outcome.Warnings, doubts...)
		if read.Guess != "" {
			outcome.Warnings = append(outcome.Warnings, read.Guess)
		}
		if len(read.IgnoredColumns) > 0 {
			outcome.Warnings = append(outcome.Warnings, "these columns were ignored: "+strings.Join(read.IgnoredColumns, ", "))
		}
		return outcome, err
	})
}

func importRoster(tx *engine.Tx, caller engine.Caller, read *roster.Roster, in *rosterInput) (Imported, error) {
	merged, err := roster.Merge(tx.Model, read, caller.Agency, tx.Pause)
	if err != nil {
		return Imported{}, err
	}
	for _, entry := range read.Users {
		if caller.AllAgencies {
			break
		}
		tx.Pause()
		if err := checkNewDevices(tx.State, caller, &entry.User); err != nil {
			return Imported{}, invalid("%s: line %d: %v", in.Name, entry.Line, err)
		}
	}
	imported := Imported{merged.Added, merged.Updated, merged.Unchanged}
	if in.DryRun {
		return imported, nil
	}
	byAgency := map[string][]string{}
	for _, record := range merged.Records {
		tx.Pause()
		tx.Put(record)
		if record.Kind() == policy.KindUser {
			byAgency[ownerOf(record)] = append(byAgency[ownerOf(record)], record.Key())
		}
		if record.Kind() != policy.KindUser || merged.Added+merged.Updated <= itemisedUsers {
			noteChange(tx, tx.Model.Record(record.Kind(), record.Key()), record)
		}
	}
	for _, agency := range slices.Sorted(maps.Keys(byAgency)) {
		users := byAgency[agency]
		tx.Note(engine.Event{
			Type: "roster.imported", Agency: agency, Subject: agency, Users: users,
			Summary: fmt.Sprintf("a roster added or changed %s", engine.Plural(len(users), "user")),
		})
	}
	return imported, nil
}
