package main

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/spf13/cobra"
)

func init() {
	register(newEmergencyCommand)
	register(newPerilCommand)
	register(newUpliftCommand)
}

var lastingField = field{"for", "seconds", "how long it lasts: a `TIME` such as 30m, 12h or 7d", asSeconds}

func newEmergencyCommand(a *app) *cobra.Command {
	start := engineCommand("start USER_ID", "Start a Responder Emergency; it is in force on return", func(cmd *cobra.Command, args []string) error {
		return a.change(cmd, http.MethodPut, apiPath("/users/%s/emergency", args[0]), nil, sayRaised("emergency"))
	})
	return a.alarmCommand("emergency", "emergencies", start)
}

func newPerilCommand(a *app) *cobra.Command {
	start := engineCommand("start USER_ID APPLICATION...", "Start an Immediate Peril for some applications, by ID or by type", func(cmd *cobra.Command, args []string) error {
		peril, err := bodyOf(cmd, lastingField)
		if err != nil {
			return err
		}
		peril["applications"] = args[1:]
		return a.change(cmd, http.MethodPut, apiPath("/users/%s/peril", args[0]), peril, sayRaised("peril"))
	})
	return a.alarmCommand("peril", "perils", withFields(start, lastingField))
}

func sayRaised(alarm string) func(object) string {
	return func(outcome object) string {
		raised, _ := strconv.Atoi(outcome.text("raised"))
		state := "started"
		if outcome.text("changed") == "" {
			state = "was in force already"
		}
		return fmt.Sprintf("%s of %s %s: %s raised", alarm, outcome.text("result.user_id"), state, plural(raised, "bearer"))
	}
}

func (a *app) alarmCommand(alarm, alarms string, start *cobra.Command) *cobra.Command {
	list := a.listCommand(alarm, "List the "+alarms+" in force, or start or clear one", "/"+alarms,
		columns{"USER=user_id", "AGENCY", "ALIAS", "STARTED", "BY", "UNTIL", "APPLICATIONS"})
	list.AddCommand(start, engineCommand("clear USER_ID", "Clear a user's "+alarm, func(cmd *cobra.Command, args []string) error {
		return a.change(cmd, http.MethodDelete, apiPath("/users/%s/"+alarm, args[0]), nil, func(outcome object) string {
			if outcome.text("changed") == "" {
				return fmt.Sprintf("%s had no %s", args[0], alarm)
			}
			return fmt.Sprintf("%s of %s cleared", alarm, args[0])
		})
	}))
	return list
}

func newUpliftCommand(a *app) *cobra.Command {
	list := a.listCommand("uplift", "List the uplifts in force, or start or end one", "/uplifts", columns{"ID", "AGENCY", "UNTIL", "USERS", "REASON"})
	fields := []field{lastingField, agencyField, textField("reason", "why, as `TEXT` for the record"), {"groups", "groups", "also the members of these `GROUPS`", asList}}
	start := withFields(engineCommand("start [USER_ID...]", "Raise some users for a set time", func(cmd *cobra.Command, args []string) error {
		uplift, err := bodyOf(cmd, fields...)
		if err != nil {
			return err
		}
		uplift["users"] = args
		return a.change(cmd, http.MethodPost, apiPath("/uplifts"), uplift, func(outcome object) string {
			return fmt.Sprintf("uplift %s lasts until %s", outcome.text("result.id"), outcome.text("result.until"))
		})
	}), fields...)
	list.AddCommand(required(start, "for"), engineCommand("end ID", "End an uplift early", func(cmd *cobra.Command, args []string) error {
		return a.change(cmd, http.MethodDelete, apiPath("/uplifts/%s", args[0]), nil, saying("uplift %s has ended", args[0]))
	}))
	return list
}

func required(cmd *cobra.Command, flag string) *cobra.Command {
	cobra.CheckErr(cmd.MarkFlagRequired(flag))
	return cmd
}
