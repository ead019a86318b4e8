package auth

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Webhook is a URL to which events are posted, signed as the Standard Webhooks specification says.
type Webhook struct {
	api.WebhookInfo
	Secret string `json:"secret"`
	// After is the revision before its first event.
	After uint64 `json:"after"`
	// Trusted lets it reach private networks and this host, because a network administrator made it.
	Trusted bool `json:"trusted,omitempty"`
}

const secretPrefix = "whsec_"

// NewWebhook returns a webhook with a new ID and signing key, if the caller may make it.
// The allowed networks are the private ones that an agency's webhook may reach.
func NewWebhook(records *model.Records, caller Caller, asked api.WebhookRequest, allowed []netip.Prefix) (w Webhook, err error) {
	key := make([]byte, 32)
	rand.Read(key)
	w = Webhook{
		WebhookInfo: api.WebhookInfo{ID: model.NewID(), URL: asked.URL, Types: asked.Types},
		Secret:      secretPrefix + base64.StdEncoding.EncodeToString(key), Trusted: caller.administersNetwork(),
	}
	if cmp.Or(asked.Agency, caller.Agency) != "" {
		if w.Agency, err = AgencyFor(records, caller, asked.Agency, nil); err != nil {
			return Webhook{}, err
		}
	}
	if err := w.checkURL(allowed); err != nil {
		return Webhook{}, model.Invalidf("url: %v", err)
	}
	return w, nil
}

// SigningKey returns the key that the secret spells.
func (w *Webhook) SigningKey() ([]byte, error) {
	return base64.StdEncoding.DecodeString(strings.TrimPrefix(w.Secret, secretPrefix))
}

// Reader is who the webhook is to the history.
func (w *Webhook) Reader() Caller {
	if w.Agency == "" {
		return Owner
	}
	return Caller{Role: api.RoleAgencyAdmin, Agency: w.Agency}
}

// checkURL refuses what can be told from the text alone. A name is checked each time it is resolved.
func (w *Webhook) checkURL(allowed []netip.Prefix) error {
	parsed, err := url.Parse(w.URL)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.Hostname() == "" {
		return fmt.Errorf("%.80q is not an http or https URL", w.URL)
	}
	if parsed.User != nil {
		return errors.New("a password in it would be shown in the history: let the receiver check the signature instead")
	}
	if address, err := netip.ParseAddr(parsed.Hostname()); err == nil {
		return w.CheckAddress(address, allowed)
	}
	return nil
}

// notPublic lists what netip's own predicates take for the internet: this network, carrier NAT,
// protocol assignments, benchmarks, and IPv6 prefixes that stand for an IPv4 address.
var notPublic = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("100.64.0.0/10"), netip.MustParsePrefix("192.0.0.0/24"),
	netip.MustParsePrefix("198.18.0.0/15"), netip.MustParsePrefix("64:ff9b::/32"), netip.MustParsePrefix("2002::/16"),
}

// CheckAddress keeps an agency's webhook from being a way into the operator's own network.
func (w *Webhook) CheckAddress(address netip.Addr, allowed []netip.Prefix) error {
	address = address.Unmap().WithZone("")
	holds := func(prefix netip.Prefix) bool { return prefix.Contains(address) }
	switch {
	case !address.IsGlobalUnicast() && !address.IsLoopback():
		return fmt.Errorf("%s is not an address that a webhook may reach", address)
	case w.Trusted || slices.ContainsFunc(allowed, holds):
		return nil
	case address.IsLoopback() || address.IsPrivate() || slices.ContainsFunc(notPublic, holds):
		return fmt.Errorf("%s is private: a network administrator can make this webhook, or list the network under webhooks.allow", address)
	}
	return nil
}
