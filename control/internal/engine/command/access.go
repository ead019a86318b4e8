package command

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

const (
	maxTokens         = 1_000_000
	webhooksPerAgency = 20
)

// CreateToken makes a token, and returns the text that its holder presents. Only a hash of that is stored.
func CreateToken(tx *state.Tx, caller auth.Caller, asked api.TokenRequest) (_ api.TokenInfo, secret string, _ error) {
	holder, err := auth.HolderFor(tx.Records, caller, asked)
	if err != nil {
		return api.TokenInfo{}, "", err
	}
	if tx.Tokens.Len() >= maxTokens {
		return api.TokenInfo{}, "", model.Conflictf("there are %d tokens, which is the limit: revoke some", maxTokens)
	}
	info := api.TokenInfo{Caller: api.Caller(holder), Created: tx.Now}
	if asked.Seconds > 0 {
		info.Expires = tx.Now.Add(time.Duration(asked.Seconds) * time.Second)
	}
	token, secret := auth.NewToken(info)
	tx.Tokens.Put(tx, token.Token, token)
	noteToken(tx, token.TokenInfo, "created")
	return token.TokenInfo, secret, nil
}

// RevokeToken deletes a token.
func RevokeToken(tx *state.Tx, caller auth.Caller, id string) (api.TokenInfo, error) {
	token := tx.Tokens.Get(id)
	if token == nil || !caller.Covers(token.Agency) {
		return api.TokenInfo{}, model.NotFound("token", id)
	}
	revoke(tx, token)
	return token.TokenInfo, nil
}

func revoke(tx *state.Tx, token *auth.Token) {
	tx.Tokens.Delete(tx, token.Token)
	noteToken(tx, token.TokenInfo, "revoked")
}

func noteToken(tx *state.Tx, token api.TokenInfo, verb string) {
	tx.Note(api.Event{
		Type: "token." + verb, Agency: token.Agency, Subject: token.Token, After: model.JSON(token),
		Summary: fmt.Sprintf("token of %s (%s) %s", token.Name, token.Role, verb),
	})
}

// CreateWebhook has events posted to a URL, from the next one on. See [auth.NewWebhook] for the allowed networks.
func CreateWebhook(tx *state.Tx, caller auth.Caller, asked api.WebhookRequest, allowed []netip.Prefix) (api.WebhookView, error) {
	webhook, err := auth.NewWebhook(tx.Records, caller, asked, allowed)
	if err != nil {
		return api.WebhookView{}, err
	}
	count := 0
	for _, other := range tx.Webhooks.All() {
		if other.Agency == webhook.Agency {
			count++
		}
	}
	if count >= webhooksPerAgency {
		return api.WebhookView{}, model.Conflictf("an agency can have %d webhooks: delete one first", webhooksPerAgency)
	}
	webhook.Created, webhook.After = tx.Now, tx.Revision+1
	tx.Webhooks.Put(tx, webhook.ID, webhook)
	noteWebhook(tx, webhook.WebhookInfo, "created")
	return api.WebhookView{WebhookInfo: webhook.WebhookInfo, Secret: webhook.Secret}, model.CheckEventTypes(asked.Types)
}

// DeleteWebhook deletes a webhook, with what still waits for it.
func DeleteWebhook(tx *state.Tx, caller auth.Caller, id string) (api.WebhookInfo, error) {
	webhook := tx.Webhooks.Get(id)
	if webhook == nil || !caller.Covers(webhook.Agency) {
		return api.WebhookInfo{}, model.NotFound("webhook", id)
	}
	deleteWebhook(tx, webhook)
	return webhook.WebhookInfo, nil
}

func deleteWebhook(tx *state.Tx, webhook *auth.Webhook) {
	tx.Webhooks.Delete(tx, webhook.ID)
	noteWebhook(tx, webhook.WebhookInfo, "deleted")
}

func noteWebhook(tx *state.Tx, webhook api.WebhookInfo, verb string) {
	tx.Note(api.Event{Type: "webhook." + verb, Agency: webhook.Agency, Subject: webhook.ID, Summary: "webhook " + webhook.ID + " " + verb, After: model.JSON(webhook)})
}
