package api

import "time"

// Role bounds what a caller may do.
type Role string

// The roles.
const (
	RoleNetworkAdmin Role = "network-admin"
	RoleAgencyAdmin  Role = "agency-admin"
	RoleDispatcher   Role = "dispatcher"
	RoleResponder    Role = "responder"
	RoleApplication  Role = "application"
	// RoleCapacity may report one site's capacity, as a modem's script does, and nothing else.
	RoleCapacity Role = "capacity"
)

// Caller is whom a request is from.
type Caller struct {
	Token       string `json:"id,omitempty" doc:"The token's ID; absent on the socket"`
	Name        string `json:"name"`
	Role        Role   `json:"role" enum:"network-admin,agency-admin,dispatcher,responder,application,capacity"`
	Agency      string `json:"agency,omitempty"`
	AllAgencies bool   `json:"all_agencies,omitempty"`
	User        string `json:"user_id,omitempty" doc:"Who a responder is"`
	Site        string `json:"site,omitempty" doc:"The site of a capacity token"`
}

// TokenInfo is all that may be shown of a token.
type TokenInfo struct {
	Caller
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero" required:"false"`
}

// TokenRequest makes a token.
type TokenRequest struct {
	Name        string `json:"name" minLength:"1" doc:"Who holds it, as the history will say"`
	Role        Role   `json:"role" enum:"network-admin,agency-admin,dispatcher,responder,application,capacity"`
	Agency      string `json:"agency,omitempty" doc:"If absent, the caller's, or a responder's own"`
	AllAgencies bool   `json:"all_agencies,omitempty" doc:"For a dispatcher or an application that serves every agency"`
	User        string `json:"user_id,omitempty" doc:"Who a responder is"`
	Site        string `json:"site,omitempty" doc:"The site of a capacity token"`
	Seconds     int    `json:"seconds,omitempty" minimum:"0" maximum:"315360000" doc:"If absent, it lasts until it is revoked"`
}

// NewToken is a token as it is shown once.
type NewToken struct {
	TokenInfo
	Secret string `json:"token,omitempty" doc:"What its holder presents. It is not stored, so a retry lacks it"`
}

// WebhookInfo is all that may be shown of a webhook.
type WebhookInfo struct {
	ID      string    `json:"id"`
	Agency  string    `json:"agency,omitempty" doc:"Absent for one that gets every agency's events"`
	URL     string    `json:"url"`
	Types   []string  `json:"types,omitempty"`
	Created time.Time `json:"created"`
}

// WebhookRequest makes a webhook.
type WebhookRequest struct {
	URL    string   `json:"url" maxLength:"2000"`
	Agency string   `json:"agency,omitempty" doc:"If absent, the token's. A network administrator's then gets every agency's events"`
	Types  []string `json:"types,omitempty" maxItems:"64" doc:"Types of event, or their first words, such as emergency. If absent, all"`
}

// WebhookView is a webhook and how it is doing.
type WebhookView struct {
	WebhookInfo
	Secret       string    `json:"secret,omitempty" doc:"The signing key, shown only when the webhook is made"`
	LastDelivery *Delivery `json:"last_delivery,omitempty" doc:"By the engine that answers"`
}

// Delivery is how a webhook's latest attempt on this engine went.
type Delivery struct {
	Time  time.Time `json:"time"`
	Error string    `json:"error,omitempty"`
}
