package main

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control/api"
)

const maxPolicyBytes = 128 << 10

func init() {
	register(newPolicyCommand)
	register(newExplainCommand)
}

func newExplainCommand(a *app) *cobra.Command {
	lines := table[api.Line]{"DEVICE,TRAFFIC,QCI,ARP,LANE,REACH,BECAUSE,WHY THAT REACH", func(r api.Line) []any {
		return []any{r.IMSI, r.Traffic, uint8(r.QCI), r.ARP.Level, uint8(r.Lane), r.Reach, r.Because, r.ReachWhy}
	}}
	return engineCommand("explain USER_ID", "Say which rule gave a user which result", func(cmd *cobra.Command, args []string) error {
		explained, err := get[api.Explained](a, cmd, api.Path("/v1/users/%s/explanation", args[0]))
		if err != nil {
			return err
		}
		defer warn(cmd, explained.Warnings)
		return lines.print(a, cmd, explained.Lines...)
	})
}

func newPolicyCommand(a *app) *cobra.Command {
	show := engineCommand("policy", "Print the policy file in force", func(cmd *cobra.Command, _ []string) error {
		file, err := get[api.PolicyFile](a, cmd, "/v1/policy")
		if err != nil {
			return err
		}
		if p := a.printer(cmd); p.json {
			return p.result(file, "")
		}
		return printText(cmd, file.YAML)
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
			var difference api.Difference
			if err := a.call(cmd, http.MethodPost, "/v1/policy/check"+query, file, &difference); err != nil {
				return err
			}
			return a.printDifference(cmd, difference)
		})
	})
	inForce := func(outcome api.Outcome[api.Difference]) string {
		return saying[api.Difference]("the policy is in force; users whom it treats differently: %d", outcome.Result.Users)(outcome)
	}
	apply := engineCommand("apply FILE", "Put a policy file in force", func(cmd *cobra.Command, args []string) error {
		return send(cmd, args[0], func(query string, file any) error {
			return change(a, cmd, http.MethodPut, "/v1/policy"+query, file, inForce)
		})
	})
	show.AddCommand(check, apply, engineCommand("reset", "Go back to the policy that ships", func(cmd *cobra.Command, _ []string) error {
		return change(a, cmd, http.MethodDelete, "/v1/policy", nil, inForce)
	}))
	return show
}

func (a *app) printDifference(cmd *cobra.Command, difference api.Difference) error {
	if p := a.printer(cmd); p.json || len(difference.Edits) == 0 {
		return p.result(difference, "the file is sound, and means the same as the policy in force")
	}
	text := fmt.Sprintf("%s\n\nusers whom it would treat differently now: %d", strings.Join(difference.Edits, "\n"), difference.Users)
	if err := printText(cmd, text); err != nil || difference.Users == 0 {
		return err
	}
	return table[api.Change]{"APPLICATION,WHERE,USERS,BEFORE,AFTER,SUCH AS", func(r api.Change) []any {
		return []any{r.Application, r.Location, r.Users, r.Before, r.After, r.Examples}
	}}.print(a, cmd, difference.Changes...)
}
