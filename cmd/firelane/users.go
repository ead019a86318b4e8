package main

import (
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control/api"
)

const maxRosterBytes = 64 << 20

func init() { register(newUsersCommand) }

func newUsersCommand(a *app) *cobra.Command {
	users := kind[api.UserView, api.User]{"user", "users", "USER_ID",
		table[api.UserView]{"USER,AGENCY,ALIAS,TYPE,ROLE,DUTY,DEVICES,EMERGENCY,PERIL,INCIDENTS", func(r api.UserView) []any {
			return []any{
				r.ID, r.Agency, r.Alias, r.Type, r.Role, r.Duty, texts(r.SignIns, func(s api.SignIn) string { return s.IMSI }),
				r.Status.Emergency, r.Status.Peril, texts(r.Status.Incidents, func(i api.Involvement) string { return i.ID }),
			}
		}},
		[]field{
			agencyField, typeField, roleField, profileField,
			textField("alias", "the `NAME` that people know them by"),
			textField("functional-alias", "the `NAME` of their present job, such as Engine 7 driver"),
			textField("duty", "`on` or off"),
			textField("template", "the `TEMPLATE` that fills in the rest"),
		}}.command(a)

	address := textField("address", "their inner `ADDRESS` or prefix behind a shared modem")
	signIn := engineCommand("sign-in USER_ID IMSI", "Sign a user in to a device", func(cmd *cobra.Command, args []string) error {
		details, err := requestOf[api.SignInDetails](cmd, address)
		if err != nil {
			return err
		}
		return change(a, cmd, http.MethodPut, api.Path("/v1/users/%s/devices/%s", args...), details, saying[api.User]("%s is signed in to %s", args[0], args[1]))
	})
	signOut := engineCommand("sign-out USER_ID IMSI", "Sign a user out of a device", func(cmd *cobra.Command, args []string) error {
		return change(a, cmd, http.MethodDelete, api.Path("/v1/users/%s/devices/%s", args...), nil, saying[api.User]("%s is signed out of %s", args[0], args[1]))
	})
	influence := engineCommand("influence USER_ID APPLICATION high|normal|low", "Say how much a user's use of an application matters now",
		func(cmd *cobra.Command, args []string) error {
			return change(a, cmd, http.MethodPut, api.Path("/v1/users/%s/influence/%s", args[:2]...), api.InfluenceChange{Influence: api.Influence(args[2])},
				saying[api.User]("%s of %s is %s", args[1], args[0], args[2]))
		})
	bearers := table[api.AgentBearer]{"IMSI,EBI,APN,AGENT,SITE,CELL,QCI,ARP,ADMISSION", func(r api.AgentBearer) []any {
		return []any{r.IMSI, r.EBI, r.APN, r.Agent, r.Site, r.Cell, uint8(r.Effective.QCI), r.Effective.ARP.Level, r.Admission}
	}}
	where := engineCommand("where USER_ID", "Say where a user's devices are", func(cmd *cobra.Command, args []string) error {
		found, err := get[api.UserBearers](a, cmd, api.Path("/v1/users/%s/bearers", args[0]))
		if err != nil {
			return err
		}
		defer warn(cmd, found.Warnings)
		return bearers.print(a, cmd, found.Bearers...)
	})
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
		return change(a, cmd, http.MethodPost, "/v1/roster?"+query.Encode(), roster, func(outcome api.Outcome[api.Imported]) string {
			done()
			counts := fmt.Sprintf("users: %d added, %d updated, %d unchanged", outcome.Result.Added, outcome.Result.Updated, outcome.Result.Unchanged)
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
