package main

import (
	"cmp"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control/api"
)

func init() { register(newIncidentsCommand) }

func newIncidentsCommand(a *app) *cobra.Command {
	list := listCommand(a, "incidents", "List incidents", "/v1/incidents",
		table[api.Incident]{"ID,AGENCY,NAME,TYPE,SEVERITY,OPENED,CLOSED,USERS", func(r api.Incident) []any {
			return []any{r.ID, r.Agency, r.Name, r.Type, r.Severity, r.Opened, r.Closed, texts(r.Assignments, func(a api.Assignment) string { return a.User })}
		}},
		byAgency, byWords, filter{flag: "state", parameter: "state", usage: "`open` (the default), closed or all"})
	fields := []field{
		nameField, textField("type", "dispatch's own `WORD` for it, such as structure-fire"),
		{"severity", "severity", "its FEMA `TYPE`, from 1 (the most complex) to 5", asSeverity},
	}
	opening := append([]field{agencyField}, fields...)
	open := withFields(engineCommand("open ID [USER_ID...]", "Open an incident, and assign its first users", func(cmd *cobra.Command, args []string) error {
		incident, err := requestOf[api.IncidentRequest](cmd, opening...)
		if err != nil {
			return err
		}
		incident.ID, incident.Assignments = args[0], assignments(cmd, args[1:])
		return change(a, cmd, http.MethodPost, "/v1/incidents", incident, saying[api.Incident]("incident %s is open", args[0]))
	}), opening...)
	set := withFields(engineCommand("set ID", "Change an incident's name, type or severity", func(cmd *cobra.Command, args []string) error {
		asked, err := requestOf[api.IncidentChange](cmd, fields...)
		if err != nil {
			return err
		}
		return change(a, cmd, http.MethodPatch, api.Path("/v1/incidents/%s", args[0]), asked, saying[api.Incident]("incident %s is changed", args[0]))
	}), fields...)
	assign := engineCommand("assign ID USER_ID...", "Assign users to an incident, all or none", func(cmd *cobra.Command, args []string) error {
		return change(a, cmd, http.MethodPost, api.Path("/v1/incidents/%s/assignments", args[0]), api.Assignments{Assignments: assignments(cmd, args[1:])},
			saying[api.Incident]("%s assigned to %s", plural(len(args)-1, "user"), args[0]))
	})
	for _, cmd := range []*cobra.Command{open, assign} {
		cmd.Flags().String("role", "", "the users' `ROLE`: command, operations (the default), planning, logistics or finance")
	}
	release := engineCommand("release ID USER_ID", "Release a user from an incident", func(cmd *cobra.Command, args []string) error {
		return change(a, cmd, http.MethodDelete, api.Path("/v1/incidents/%s/assignments/%s", args...), nil, saying[api.Incident]("%s is released from %s", args[1], args[0]))
	})
	closing := engineCommand("close ID", "Close an incident, which restores all its users in one step", func(cmd *cobra.Command, args []string) error {
		return change(a, cmd, http.MethodPost, api.Path("/v1/incidents/%s/close", args[0]), nil, saying[api.Incident]("incident %s is closed", args[0]))
	})
	list.AddCommand(required(open, "severity"), set, assign, release, closing, newReportCommand(a), showCommand[api.Incident](a, "show ID", "Show all of one incident", "/v1/incidents/%s"))
	return list
}

func assignments(cmd *cobra.Command, users []string) []api.Assignment {
	role, _ := cmd.Flags().GetString("role")
	all := make([]api.Assignment, len(users))
	for index, user := range users {
		all[index] = api.Assignment{User: user, Role: api.IncidentRole(role)}
	}
	return all
}

func newReportCommand(a *app) *cobra.Command {
	heading := table[api.AfterAction]{"INCIDENT,AGENCY,NAME,SEVERITY,OPENED,CLOSED", func(r api.AfterAction) []any {
		i := r.Incident
		return []any{i.ID, i.Agency, i.Name, i.Severity, i.Opened, i.Closed}
	}}
	participants := table[api.Participant]{"USER,ROLE,ASSIGNED,RELEASED", func(r api.Participant) []any {
		return []any{r.User, r.Role, r.Assigned, r.Released}
	}}
	return csvFlag(engineCommand("report ID", "Print an incident's after-action report", func(cmd *cobra.Command, args []string) error {
		path := api.Path("/v1/incidents/%s/report", args[0])
		if wantsCSV(cmd) {
			return a.download(cmd, path+"?format=csv")
		}
		report, err := get[api.AfterAction](a, cmd, path)
		if err != nil {
			return err
		}
		defer warn(cmd, report.Warnings)
		if err := heading.print(a, cmd, report); err != nil || a.printer(cmd).json {
			return err
		}
		return cmp.Or(
			printSection(a, cmd, "participants", participants, report.Participants),
			printSection(a, cmd, "records", recordTable, report.Records),
			printSection(a, cmd, "usage", usageTable, report.Usage),
			printSection(a, cmd, "timeline", eventTable, report.Timeline))
	}))
}

func printSection[T any](a *app, cmd *cobra.Command, name string, shown table[T], rows []T) error {
	fmt.Fprintf(cmd.OutOrStdout(), "\n%s:\n", name)
	return shown.print(a, cmd, rows...)
}
