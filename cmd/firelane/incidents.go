package main

import (
	"fmt"
	"net/http"

	"github.com/spf13/cobra"
)

func init() { register(newIncidentsCommand) }

func newIncidentsCommand(a *app) *cobra.Command {
	list := a.listCommand("incidents", "List incidents", "/incidents",
		columns{"ID", "AGENCY", "NAME", "TYPE", "SEVERITY", "OPENED", "CLOSED", "USERS=assignments.user_id"},
		byAgency, byWords, filter{flag: "state", parameter: "state", usage: "`open` (the default), closed or all"})
	fields := []field{
		nameField, textField("type", "dispatch's own `WORD` for it, such as structure-fire"),
		{"severity", "severity", "its FEMA `TYPE`, from 1 (the most complex) to 5", asNumber},
	}
	opening := append([]field{agencyField}, fields...)
	open := withFields(engineCommand("open ID [USER_ID...]", "Open an incident, and assign its first users", func(cmd *cobra.Command, args []string) error {
		incident, err := bodyOf(cmd, opening...)
		if err != nil {
			return err
		}
		incident["id"], incident["assignments"] = args[0], assignments(cmd, args[1:])
		return a.change(cmd, http.MethodPost, apiPath("/incidents"), incident, saying("incident %s is open", args[0]))
	}), opening...)
	set := withFields(engineCommand("set ID", "Change an incident's name, type or severity", func(cmd *cobra.Command, args []string) error {
		change, err := bodyOf(cmd, fields...)
		if err != nil {
			return err
		}
		return a.change(cmd, http.MethodPatch, apiPath("/incidents/%s", args[0]), change, saying("incident %s is changed", args[0]))
	}), fields...)
	assign := engineCommand("assign ID USER_ID...", "Assign users to an incident, all or none", func(cmd *cobra.Command, args []string) error {
		return a.change(cmd, http.MethodPost, apiPath("/incidents/%s/assignments", args[0]), map[string]any{"assignments": assignments(cmd, args[1:])},
			saying("%s assigned to %s", plural(len(args)-1, "user"), args[0]))
	})
	for _, cmd := range []*cobra.Command{open, assign} {
		cmd.Flags().String("role", "", "the users' `ROLE`: command, operations (the default), planning, logistics or finance")
	}
	release := engineCommand("release ID USER_ID", "Release a user from an incident", func(cmd *cobra.Command, args []string) error {
		return a.change(cmd, http.MethodDelete, apiPath("/incidents/%s/assignments/%s", args...), nil, saying("%s is released from %s", args[1], args[0]))
	})
	closing := engineCommand("close ID", "Close an incident, which restores all its users in one step", func(cmd *cobra.Command, args []string) error {
		return a.change(cmd, http.MethodPost, apiPath("/incidents/%s/close", args[0]), nil, saying("incident %s is closed", args[0]))
	})
	list.AddCommand(required(open, "severity"), set, assign, release, closing, newReportCommand(a), a.showCommand("show ID", "Show all of one incident", "/incidents/%s"))
	return list
}

func assignments(cmd *cobra.Command, users []string) []map[string]string {
	role, _ := cmd.Flags().GetString("role")
	all := make([]map[string]string, len(users))
	for index, user := range users {
		if all[index] = map[string]string{"user_id": user}; role != "" {
			all[index]["role"] = role
		}
	}
	return all
}

func newReportCommand(a *app) *cobra.Command {
	return csvFlag(engineCommand("report ID", "Print an incident's after-action report", func(cmd *cobra.Command, args []string) error {
		path := apiPath("/incidents/%s/report", args[0])
		if wantsCSV(cmd) {
			return a.download(cmd, path+"?format=csv")
		}
		var report object
		if err := a.call(cmd, http.MethodGet, path, nil, &report); err != nil {
			return err
		}
		defer warn(cmd, report)
		p := a.printer(cmd)
		heading := columns{"INCIDENT=incident.id", "AGENCY=incident.agency", "NAME=incident.name", "SEVERITY=incident.severity", "OPENED=incident.opened", "CLOSED=incident.closed"}
		if !p.json {
			p = a.printer(cmd, heading.headings()...)
		}
		if err := heading.print(p, []object{report}); err != nil || p.flush() != nil || p.json {
			return err
		}
		for _, section := range []struct {
			name  string
			shown columns
		}{
			{"participants", columns{"USER=user_id", "ROLE", "ASSIGNED", "RELEASED"}},
			{"records", recordColumns}, {"usage", usageColumns[1:]}, {"timeline", eventColumns},
		} {
			fmt.Fprintf(cmd.OutOrStdout(), "\n%s:\n", section.name)
			if err := a.printItems(cmd, report, section.name, section.shown); err != nil {
				return err
			}
		}
		return nil
	}))
}
