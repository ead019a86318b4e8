package engine

import (
	"context"
	"strings"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/command"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model/roster"
)

// ImportRoster adds and updates the users of a roster, all or none. A dry run checks and counts, but changes nothing.
func ImportRoster(ctx context.Context, e *Engine, request Request, caller auth.Caller, read *roster.Roster, dryRun bool) (api.Outcome[api.Imported], error) {
	run := Execute[api.Imported]
	if dryRun {
		run = Commit[api.Imported]
	}
	var doubts []string
	outcome, err := run(ctx, e, request, func(tx *state.Tx) (api.Imported, error) {
		if caller.AllAgencies {
			doubts = roster.Lookalikes(tx.Records, read)
		}
		return command.ImportRoster(tx, caller, read, dryRun)
	})
	outcome.Warnings = append(outcome.Warnings, doubts...)
	if read.Guess != "" {
		outcome.Warnings = append(outcome.Warnings, read.Guess)
	}
	if len(read.IgnoredColumns) > 0 {
		outcome.Warnings = append(outcome.Warnings, "these columns were ignored: "+strings.Join(read.IgnoredColumns, ", "))
	}
	return outcome, err
}
