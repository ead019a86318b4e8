package main

import (
	"fmt"
	"net/http"

	"github.com/spf13/cobra"
)

func init() {
	register(newTokensCommand)
	register(newWebhooksCommand)
}

func newTokensCommand(a *app) *cobra.Command {
	list := a.listCommand("tokens", "List the API's tokens", "/tokens",
		columns{"ID", "NAME", "ROLE", "AGENCY", "ALL AGENCIES=all_agencies", "USER=user_id", "CREATED", "EXPIRES"}, byAgency, byWords)
	fields := []field{
		textField("role", "its `ROLE`: network-admin, agency-admin, dispatcher, responder or application"),
		agencyField, lastingField, {flag: "user", path: "user_id", usage: "the `USER_ID` of a responder"},
	}
	var allAgencies bool
	create := withFields(engineCommand("create NAME", "Make a token and print it; it cannot be shown again", func(cmd *cobra.Command, args []string) error {
		token, err := bodyOf(cmd, fields...)
		if err != nil {
			return err
		}
		token["name"], token["all_agencies"] = args[0], allAgencies
		return a.change(cmd, http.MethodPost, apiPath("/tokens"), token, func(outcome object) string { return outcome.text("result.token") })
	}), fields...)
	create.Flags().BoolVar(&allAgencies, "all-agencies", false, "for a dispatcher or an application that serves every agency")
	list.AddCommand(required(create, "role"), engineCommand("revoke ID", "Revoke a token", func(cmd *cobra.Command, args []string) error {
		return a.change(cmd, http.MethodDelete, apiPath("/tokens/%s", args[0]), nil, saying("token %s is revoked", args[0]))
	}))
	return list
}

func newWebhooksCommand(a *app) *cobra.Command {
	list := a.listCommand("webhooks", "List webhooks", "/webhooks",
		columns{"ID", "AGENCY", "URL", "TYPES", "LAST TRIED=last_delivery.time", "ERROR=last_delivery.error"})
	fields := []field{textField("agency", "only this `AGENCY`'s events"), {byType.flag, "types", byType.usage, asList}}
	add := engineCommand("add URL", "Have events posted to a URL, and print its signing key", func(cmd *cobra.Command, args []string) error {
		webhook, err := bodyOf(cmd, fields...)
		if err != nil {
			return err
		}
		webhook["url"] = args[0]
		return a.change(cmd, http.MethodPost, apiPath("/webhooks"), webhook, func(outcome object) string {
			return fmt.Sprintf("webhook %s is signed with %s", outcome.text("result.id"), outcome.text("result.secret"))
		})
	})
	list.AddCommand(withFields(add, fields...), engineCommand("remove ID", "Remove a webhook", func(cmd *cobra.Command, args []string) error {
		return a.change(cmd, http.MethodDelete, apiPath("/webhooks/%s", args[0]), nil, saying("webhook %s is removed", args[0]))
	}))
	return list
}
