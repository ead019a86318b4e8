package query

import (
	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Records lists the agencies, profiles, templates, applications, devices or groups.
func Records[T any, R interface {
	*T
	model.Record
}](s *state.State, caller auth.Caller, in *Filter) api.Page[T] {
	return paged(s.ManyKeys(R(nil).Kind()), in.Paging, func(key string) (none T, _ bool) {
		s.Yield()
		record := model.Get[R](s.Records, key)
		if record == nil {
			return none, false
		}
		return *record, caller.Sees(record) && in.matches(model.Owner(record), func() []string { return []string{key, nameOf(record)} })
	})
}

func nameOf(record model.Record) string {
	switch r := record.(type) {
	case *model.Agency:
		return r.Name
	case *model.Profile:
		return r.Name
	case *model.Template:
		return r.Name
	case *model.Application:
		return r.Name
	case *model.Device:
		return r.Name
	case *model.Group:
		return r.Name
	}
	return ""
}

// Users lists users, with what is happening to them.
func Users(s *state.State, caller auth.Caller, in *Filter) api.Page[api.UserView] {
	return paged(s.ManyKeys(model.KindUser), in.Paging, func(id string) (api.UserView, bool) {
		s.Yield()
		user := model.Get[*model.User](s.Records, id)
		texts := func() []string { return append(user.IMSIs(), user.ID, user.Alias, user.FunctionalAlias, user.Role) }
		if user == nil || !caller.Sees(user) || !in.matches(user.Agency, texts) {
			return api.UserView{}, false
		}
		return view(s, user), true
	})
}

func view(s *state.State, user *model.User) api.UserView {
	facts := s.Policy.Facts(user)
	status := api.UserStatus{Emergency: facts.Emergency, Peril: len(facts.PerilApplications) > 0, UpliftUntil: facts.UpliftUntil, Incidents: facts.Incidents}
	for _, group := range facts.Groups {
		status.Groups = append(status.Groups, group.ID)
	}
	return api.UserView{User: api.User(*user), Status: status}
}

// User returns one user, with what is happening to them.
func User(s *state.State, caller auth.Caller, id string) (api.UserView, error) {
	user, err := auth.Find[*model.User](s.Records, caller, id)
	if err != nil {
		return api.UserView{}, err
	}
	return view(s, user), nil
}

// Tokens lists tokens.
func Tokens(s *state.State, caller auth.Caller, in *Filter) api.Page[api.TokenInfo] {
	return paged(s.Tokens.Keys(), in.Paging, func(id string) (api.TokenInfo, bool) {
		token := s.Tokens.Get(id).TokenInfo
		return token, caller.Covers(token.Agency) && in.matches(token.Agency, func() []string { return []string{id, token.Name, token.User, token.Site} })
	})
}

// Webhooks lists webhooks, each with its last delivery.
func Webhooks(s *state.State, caller auth.Caller, in *Paging, lastDelivery func(id string) *api.Delivery) api.Page[api.WebhookView] {
	return paged(s.Webhooks.Keys(), *in, func(id string) (api.WebhookView, bool) {
		webhook := s.Webhooks.Get(id)
		return api.WebhookView{WebhookInfo: webhook.WebhookInfo, LastDelivery: lastDelivery(id)}, caller.Covers(webhook.Agency)
	})
}
