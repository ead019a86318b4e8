package main

import (
	"cmp"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control/api"
)

func init() {
	register(newEmergencyCommand)
	register(newPerilCommand)
	register(newUpliftCommand)
}

var lastingField = field{"for", "seconds", "how long it lasts: a `TIME` such as 30m, 12h or 7d", asSeconds}

func newEmergencyCommand(a *app) *cobra.Command {
	start := engineCommand("start USER_ID", "Start a Responder Emergency; it is in force on return", func(cmd *cobra.Command, args []string) error {
		return change(a, cmd, http.MethodPut, api.Path("/v1/users/%s/emergency", args[0]), nil, sayRaised("emergency"))
	})
	return a.alarmCommand("emergency", "emergencies", start)
}

func newPerilCommand(a *app) *cobra.Command {
	start := engineCommand("start USER_ID APPLICATION...", "Start an Immediate Peril for some applications, by ID or by type", func(cmd *cobra.Command, args []string) error {
		peril, err := requestOf[api.PerilRequest](cmd, lastingField)
		if err != nil {
			return err
		}
		peril.Applications = args[1:]
		return change(a, cmd, http.MethodPut, api.Path("/v1/users/%s/peril", args[0]), peril, sayRaised("peril"))
	})
	return a.alarmCommand("peril", "perils", withFields(start, lastingField))
}

func sayRaised(alarm string) func(api.Outcome[api.Alarm]) string {
	return func(outcome api.Outcome[api.Alarm]) string {
		state := "started"
		if !outcome.Changed {
			state = "was in force already"
		}
		return fmt.Sprintf("%s of %s %s: %s raised", alarm, outcome.Result.User, state, plural(*cmp.Or(outcome.Raised, new(0)), "bearer"))
	}
}

func (a *app) alarmCommand(alarm, alarms string, start *cobra.Command) *cobra.Command {
	list := listCommand(a, alarm, "List the "+alarms+" in force, or start or clear one", "/v1/"+alarms,
		table[api.Alarm]{"USER,AGENCY,ALIAS,STARTED,BY,UNTIL,APPLICATIONS", func(r api.Alarm) []any {
			return []any{r.User, r.Agency, r.Alias, r.Started, r.By, r.Until, r.Applications}
		}})
	list.AddCommand(start, engineCommand("clear USER_ID", "Clear a user's "+alarm, func(cmd *cobra.Command, args []string) error {
		return change(a, cmd, http.MethodDelete, api.Path("/v1/users/%s/"+alarm, args[0]), nil, func(outcome api.Outcome[api.Alarm]) string {
			if !outcome.Changed {
				return fmt.Sprintf("%s had no %s", args[0], alarm)
			}
			return fmt.Sprintf("%s of %s cleared", alarm, args[0])
		})
	}))
	return list
}

func newUpliftCommand(a *app) *cobra.Command {
	list := listCommand(a, "uplift", "List the uplifts in force, or start or end one", "/v1/uplifts",
		table[api.Uplift]{"ID,AGENCY,UNTIL,USERS,REASON", func(r api.Uplift) []any {
			return []any{r.ID, r.Agency, r.Until, r.Users, r.Reason}
		}})
	fields := []field{lastingField, agencyField, textField("reason", "why, as `TEXT` for the record"), {"groups", "groups", "also the members of these `GROUPS`", asList}}
	start := withFields(engineCommand("start [USER_ID...]", "Raise some users for a set time", func(cmd *cobra.Command, args []string) error {
		uplift, err := requestOf[api.UpliftRequest](cmd, fields...)
		if err != nil {
			return err
		}
		uplift.Users = args
		return change(a, cmd, http.MethodPost, "/v1/uplifts", uplift, func(outcome api.Outcome[api.Uplift]) string {
			return fmt.Sprintf("uplift %s lasts until %s", outcome.Result.ID, cellText(outcome.Result.Until))
		})
	}), fields...)
	list.AddCommand(required(start, "for"), engineCommand("end ID", "End an uplift early", func(cmd *cobra.Command, args []string) error {
		return change(a, cmd, http.MethodDelete, api.Path("/v1/uplifts/%s", args[0]), nil, saying[api.UsageRecord]("uplift %s has ended", args[0]))
	}))
	return list
}
