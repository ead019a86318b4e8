package main

import (
	"cmp"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control/api"
)

func init() {
	register(newTokensCommand)
	register(newWebhooksCommand)
}

func newTokensCommand(a *app) *cobra.Command {
	list := listCommand(a, "tokens", "List the API's tokens", "/v1/tokens",
		table[api.TokenInfo]{"ID,NAME,ROLE,AGENCY,ALL AGENCIES,USER,CREATED,EXPIRES,SITE", func(r api.TokenInfo) []any {
			return []any{r.Token, r.Name, r.Role, r.Agency, r.AllAgencies, r.User, r.Created, r.Expires, r.Site}
		}}, byAgency, byWords)
	fields := []field{
		textField("role", "its `ROLE`: network-admin, agency-admin, dispatcher, responder, application or capacity"),
		agencyField, lastingField, {flag: "user", path: "user_id", usage: "the `USER_ID` of a responder"},
		textField("site", "the one `SITE` whose capacity a capacity token may report"),
	}
	var allAgencies bool
	create := withFields(engineCommand("create NAME", "Make a token and print it; it cannot be shown again", func(cmd *cobra.Command, args []string) error {
		token, err := requestOf[api.TokenRequest](cmd, fields...)
		if err != nil {
			return err
		}
		token.Name, token.AllAgencies = args[0], allAgencies
		return change(a, cmd, http.MethodPost, "/v1/tokens", token, func(outcome api.Outcome[api.NewToken]) string { return outcome.Result.Secret })
	}), fields...)
	create.Flags().BoolVar(&allAgencies, "all-agencies", false, "for a dispatcher or an application that serves every agency")
	list.AddCommand(required(create, "role"), engineCommand("revoke ID", "Revoke a token", func(cmd *cobra.Command, args []string) error {
		return change(a, cmd, http.MethodDelete, api.Path("/v1/tokens/%s", args[0]), nil, saying[api.TokenInfo]("token %s is revoked", args[0]))
	}))
	return list
}

func newWebhooksCommand(a *app) *cobra.Command {
	list := listCommand(a, "webhooks", "List webhooks", "/v1/webhooks",
		table[api.WebhookView]{"ID,AGENCY,URL,TYPES,LAST TRIED,ERROR", func(r api.WebhookView) []any {
			last := cmp.Or(r.LastDelivery, &api.Delivery{})
			return []any{r.ID, r.Agency, r.URL, r.Types, last.Time, last.Error}
		}})
	fields := []field{textField("agency", "only this `AGENCY`'s events"), {byType.flag, "types", byType.usage, asList}}
	add := engineCommand("add URL", "Have events posted to a URL, and print its signing key", func(cmd *cobra.Command, args []string) error {
		webhook, err := requestOf[api.WebhookRequest](cmd, fields...)
		if err != nil {
			return err
		}
		webhook.URL = args[0]
		return change(a, cmd, http.MethodPost, "/v1/webhooks", webhook, func(outcome api.Outcome[api.WebhookView]) string {
			return fmt.Sprintf("webhook %s is signed with %s", outcome.Result.ID, outcome.Result.Secret)
		})
	})
	list.AddCommand(withFields(add, fields...), engineCommand("remove ID", "Remove a webhook", func(cmd *cobra.Command, args []string) error {
		return change(a, cmd, http.MethodDelete, api.Path("/v1/webhooks/%s", args[0]), nil, saying[api.WebhookInfo]("webhook %s is removed", args[0]))
	}))
	return list
}
