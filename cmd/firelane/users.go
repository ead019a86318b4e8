package main

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/spf13/cobra"
)

const maxRosterBytes = 64 << 20

func init() { register(newUsersCommand) }

func newUsersCommand(a *app) *cobra.Command {
	users := kind{"user", "users", "USER_ID",
		columns{"USER=user_id", "AGENCY", "ALIAS", "TYPE", "ROLE", "DUTY", "DEVICES=devices.imsi", "EMERGENCY=status.emergency", "PERIL=status.peril", "INCIDENTS=status.incidents.id"},
		[]field{
			agencyField, typeField, roleField, profileField,
			textField("alias", "the `NAME` that people know them by"),
			textField("functional-alias", "the `NAME` of their present job, such as Engine 7 driver"),
			textField("duty", "`on` or off"),
			textField("template", "the `TEMPLATE` that fills in the rest"),
		}}.command(a)

	address := textField("address", "their inner `ADDRESS` or prefix behind a shared modem")
	signIn := engineCommand("sign-in USER_ID IMSI", "Sign a user in to a device", func(cmd *cobra.Command, args []string) error {
		details, err := bodyOf(cmd, address)
		if err != nil {
			return err
		}
		return a.change(cmd, http.MethodPut, apiPath("/users/%s/devices/%s", args...), details, saying("%s is signed in to %s", args[0], args[1]))
	})
	signOut := engineCommand("sign-out USER_ID IMSI", "Sign a user out of a device", func(cmd *cobra.Command, args []string) error {
		return a.change(cmd, http.MethodDelete, apiPath("/users/%s/devices/%s", args...), nil, saying("%s is signed out of %s", args[0], args[1]))
	})
	influence := engineCommand("influence USER_ID APPLICATION high|normal|low", "Say how much a user's use of an application matters now",
		func(cmd *cobra.Command, args []string) error {
			return a.change(cmd, http.MethodPut, apiPath("/users/%s/influence/%s", args[:2]...), map[string]string{"influence": args[2]},
				saying("%s of %s is %s", args[1], args[0], args[2]))
		})
	where := a.rowsCommand("where USER_ID", "Say where a user's devices are", "/users/%s/bearers", "bearers",
		columns{"IMSI", "EBI", "APN", "AGENT", "SITE", "CELL", "QCI=effective.qci", "ARP=effective.arp.level", "ADMISSION"})
	users.AddCommand(newImportCommand(a), withFields(signIn, address), signOut, influence, where)
	return users
}

func newImportCommand(a *app) *cobra.Command {
	var dryRun bool
	var encoding string
	cmd := engineCommand("import FILE", "Add and update users from a CSV roster, all or none", func(cmd *cobra.Command, args []string) error {
		roster, query, err := upload(cmd, args[0], maxRosterBytes)
		if err != nil {
			return err
		}
		query.Set("dry_run", fmt.Sprint(dryRun))
		query.Set("encoding", encoding)
		done := showProgress("importing", func() string { return "all read; checking, storing and telling the agents" })
		defer done()
		return a.change(cmd, http.MethodPost, apiPath("/roster")+"?"+query.Encode(), roster, func(outcome object) string {
			done()
			counts := fmt.Sprintf("users: %s added, %s updated, %s unchanged", outcome.text("result.added"), outcome.text("result.updated"), outcome.text("result.unchanged"))
			if dryRun {
				counts += " (a dry run: nothing was stored)"
			}
			return counts
		})
	})
	cmd.Long = "Add and update users from a CSV roster, all or none. FILE may be - for standard input.\n" +
		"The columns are user_id and imsi, and optionally agency, type, role, duty and alias.\n" +
		"A row signs one user in to one device. Nobody is removed."
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "check and count, but change nothing")
	cmd.Flags().StringVar(&encoding, "encoding", "", "the `CODE_PAGE` of a file that is not Unicode, such as windows-1252")
	return cmd
}

// rowsCommand prints the list in one field of an answer about one ID.
func (a *app) rowsCommand(use, short, path, list string, shown columns) *cobra.Command {
	return engineCommand(use, short, func(cmd *cobra.Command, args []string) error {
		var answer object
		if err := a.call(cmd, http.MethodGet, apiPath(path, args[0]), nil, &answer); err != nil {
			return err
		}
		defer warn(cmd, answer)
		return a.printItems(cmd, answer, list, shown)
	})
}

func (a *app) printItems(cmd *cobra.Command, answer object, list string, shown columns) error {
	rows, err := answer.items(list)
	p := a.printer(cmd, shown.headings()...)
	return errors.Join(err, shown.print(p, rows), p.flush())
}

// printText prints lines that users may have written.
func printText(cmd *cobra.Command, text string) error {
	for line := range strings.Lines(text) {
		parts := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		for index, part := range parts {
			parts[index] = printable(part)
		}
		if _, err := fmt.Fprintln(cmd.OutOrStdout(), strings.Join(parts, "\t")); err != nil {
			return err
		}
	}
	return nil
}
