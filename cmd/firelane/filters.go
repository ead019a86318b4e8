package main

import (
	"fmt"
	"net/url"
	"time"

	"github.com/spf13/cobra"
)

// filter is a flag that becomes a query parameter.
type filter struct {
	flag, parameter, usage string
	convert                func(string) (string, error)
}

var (
	byAgency   = filter{flag: "agency", parameter: "agency", usage: "only this `AGENCY`"}
	byUser     = filter{flag: "user", parameter: "user_id", usage: "only this `USER_ID`"}
	byIncident = filter{flag: "incident", parameter: "incident", usage: "only this `INCIDENT`"}
	byWords    = filter{flag: "search", parameter: "q", usage: "only those that contain these `WORDS`"}
	byType     = filter{flag: "type", parameter: "type", usage: "only these `TYPES` of event, such as emergency,incident.closed"}
	bySince    = filter{"since", "since", "from this `TIME`: 2h ago as 2h, 2026-12-21 in UTC, or 2026-12-21T15:04:05+01:00", parseMoment}
	byUntil    = filter{"until", "until", "up to this `TIME`", parseMoment}
)

func withFilters(cmd *cobra.Command, filters []filter) *cobra.Command {
	for _, f := range filters {
		cmd.Flags().String(f.flag, "", f.usage)
	}
	return cmd
}

func queryOf(cmd *cobra.Command, filters []filter) (url.Values, error) {
	query := url.Values{}
	for _, f := range filters {
		value, err := cmd.Flags().GetString(f.flag)
		if value != "" && f.convert != nil {
			value, err = f.convert(value)
		}
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", f.flag, err)
		}
		if value != "" {
			query.Set(f.parameter, value)
		}
	}
	return query, nil
}

func parseMoment(text string) (string, error) {
	if ago, err := time.ParseDuration(text); err == nil {
		return time.Now().Add(-ago).UTC().Format(time.RFC3339), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if moment, err := time.Parse(layout, text); err == nil {
			return moment.Format(time.RFC3339Nano), nil
		}
	}
	return "", fmt.Errorf("%.40q is not a time: write 2h, 2026-12-21 or 2026-12-21T15:04:05Z", text)
}
