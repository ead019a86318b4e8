package main

import (
	"fmt"
	"net/http"

	"github.com/spf13/cobra"
)

const maxPolicyBytes = 128 << 10

func init() {
	register(newPolicyCommand)
	register(func(a *app) *cobra.Command {
		return a.rowsCommand("explain USER_ID", "Say which rule gave a user which result", "/users/%s/explanation", "lines",
			columns{"DEVICE=imsi", "TRAFFIC", "QCI", "ARP=arp.level", "LANE", "REACH", "BECAUSE", "WHY THAT REACH=reach_why"})
	})
}

func newPolicyCommand(a *app) *cobra.Command {
	show := engineCommand("policy", "Print the policy file in force", func(cmd *cobra.Command, _ []string) error {
		var file object
		if err := a.call(cmd, http.MethodGet, apiPath("/policy"), nil, &file); err != nil {
			return err
		}
		if p := a.printer(cmd); p.json {
			return p.result(file, "")
		}
		return printText(cmd, file.text("yaml"))
	})
	send := func(cmd *cobra.Command, name string, use func(query string, file any) error) error {
		file, query, err := upload(cmd, name, maxPolicyBytes)
		if err != nil {
			return err
		}
		return use("?"+query.Encode(), file)
	}
	check := engineCommand("check FILE", "Say what a policy file would change, and change nothing", func(cmd *cobra.Command, args []string) error {
		return send(cmd, args[0], func(query string, file any) error {
			var difference object
			if err := a.call(cmd, http.MethodPost, apiPath("/policy/check")+query, file, &difference); err != nil {
				return err
			}
			return a.printDifference(cmd, difference)
		})
	})
	inForce := func(outcome object) string {
		return saying("the policy is in force; users whom it treats differently: %s", outcome.text("result.users"))(outcome)
	}
	apply := engineCommand("apply FILE", "Put a policy file in force", func(cmd *cobra.Command, args []string) error {
		return send(cmd, args[0], func(query string, file any) error {
			return a.change(cmd, http.MethodPut, apiPath("/policy")+query, file, inForce)
		})
	})
	show.AddCommand(check, apply, engineCommand("reset", "Go back to the policy that ships", func(cmd *cobra.Command, _ []string) error {
		return a.change(cmd, http.MethodDelete, apiPath("/policy"), nil, inForce)
	}))
	return show
}

func (a *app) printDifference(cmd *cobra.Command, difference object) error {
	edits, _ := difference.fields["edits"].([]any)
	if p := a.printer(cmd); p.json || len(edits) == 0 {
		return p.result(difference, "the file is sound, and means the same as the policy in force")
	}
	text := ""
	for _, edit := range edits {
		text += fmt.Sprintln(edit)
	}
	text += "\nusers whom it would treat differently now: " + difference.text("users")
	if err := printText(cmd, text); err != nil || difference.text("users") == "0" {
		return err
	}
	return a.printItems(cmd, difference, "changes", columns{"APPLICATION", "WHERE=location", "USERS", "BEFORE", "AFTER", "SUCH AS=examples"})
}
