package routes

import (
	"cmp"
	"context"
	"regexp"

	"github.com/firelane-lte/firelane/control/internal/engine"
)

const webhooksPerAgency = 20

// WebhookRequest makes a webhook.
type WebhookRequest struct {
	URL    string   `json:"url" maxLength:"2000"`
	Agency string   `json:"agency,omitempty" doc:"If absent, the token's. A network administrator's then gets every agency's events"`
	Types  []string `json:"types,omitempty" maxItems:"64" doc:"Types of event, or their first words, such as emergency. If absent, all"`
}

// WebhookView is a webhook and how it is doing.
type WebhookView struct {
	engine.WebhookInfo
	Secret       string           `json:"secret,omitempty" doc:"The signing key, shown only when the webhook is made"`
	LastDelivery *engine.Delivery `json:"last_delivery,omitempty" doc:"By the engine that answers"`
}

var eventType = regexp.MustCompile(`^(emergency|peril|uplift|incident|bearer|user|roster|device|group|application|template|profile|agency|policy|token|webhook)` +
	`(\.(started|cleared|expired|opened|closed|assigned|released|preempted|refused|restored|imported|created|changed|deleted|revoked))?$`)

// checkTypes refuses a misspelt type, which would otherwise quietly match nothing.
func checkTypes(types []string) error {
	for _, typ := range types {
		if !eventType.MatchString(typ) {
			return invalid("%.60q is not a type of event, such as emergency or incident.closed", typ)
		}
	}
	return nil
}

func (r *Routes) routeWebhooks() {
	look(r, route("list-webhooks", "GET /webhooks", "List webhooks", admins), func(s *engine.State, caller engine.Caller, in *Paging) (Page[WebhookView], error) {
		return paged(s.Webhooks.Keys(), *in, func(id string) (WebhookView, bool) {
			webhook := s.Webhooks.Get(id)
			return WebhookView{WebhookInfo: webhook.WebhookInfo, LastDelivery: r.engine.LastDelivery(id)}, caller.Covers(webhook.Agency)
		}), nil
	})
	handle(r, retryable(route("create-webhook", "POST /webhooks", "Have events posted to a URL", admins)),
		func(ctx context.Context, caller engine.Caller, in *body[WebhookRequest]) (Outcome[WebhookView], error) {
			return write(ctx, r, in, func(tx *engine.Tx) (WebhookView, error) { return r.createWebhook(tx, caller, in.Body) })
		})
	handle(r, retryable(route("delete-webhook", "DELETE /webhooks/{id}", "Delete a webhook", admins)),
		func(ctx context.Context, caller engine.Caller, in *ByID) (Outcome[engine.WebhookInfo], error) {
			return write(ctx, r, in, func(tx *engine.Tx) (engine.WebhookInfo, error) {
				webhook := tx.Webhooks.Get(in.ID)
				if webhook == nil || !caller.Covers(webhook.Agency) {
					return engine.WebhookInfo{}, absent("webhook", in.ID)
				}
				deleteWebhook(tx, webhook)
				return webhook.WebhookInfo, nil
			})
		})
}

func (r *Routes) createWebhook(tx *engine.Tx, caller engine.Caller, asked WebhookRequest) (_ WebhookView, err error) {
	webhook := engine.Webhook{
		WebhookInfo: engine.WebhookInfo{ID: engine.NewID(), URL: asked.URL, Types: asked.Types, Created: tx.Now},
		Secret:      engine.NewWebhookSecret(), After: tx.Revision + 1, Trusted: caller.Role == engine.NetworkAdmin,
	}
	if cmp.Or(asked.Agency, caller.Agency) != "" {
		if webhook.Agency, err = agencyFor(tx.State, caller, asked.Agency, nil); err != nil {
			return WebhookView{}, err
		}
	}
	if err := r.engine.CheckWebhookURL(asked.URL, webhook.Trusted); err != nil {
		return WebhookView{}, invalid("url: %v", err)
	}
	count := 0
	for _, other := range tx.Webhooks.All() {
		if other.Agency == webhook.Agency {
			count++
		}
	}
	if count >= webhooksPerAgency {
		return WebhookView{}, conflict("an agency can have %d webhooks: delete one first", webhooksPerAgency)
	}
	tx.Webhooks.Put(tx, webhook.ID, webhook)
	noteWebhook(tx, webhook.WebhookInfo, "created")
	return WebhookView{WebhookInfo: webhook.WebhookInfo, Secret: webhook.Secret}, checkTypes(asked.Types)
}

func deleteWebhook(tx *engine.Tx, webhook *engine.Webhook) {
	tx.Webhooks.Delete(tx, webhook.ID)
	noteWebhook(tx, webhook.WebhookInfo, "deleted")
}

func noteWebhook(tx *engine.Tx, webhook engine.WebhookInfo, verb string) {
	tx.Note(engine.Event{Type: "webhook." + verb, Agency: webhook.Agency, Subject: webhook.ID, Summary: "webhook " + webhook.ID + " " + verb, After: engine.JSON(webhook)})
}
