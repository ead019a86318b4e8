package engine

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// WebhookInfo is all that may be shown of a webhook.
type WebhookInfo struct {
	ID      string    `json:"id"`
	Agency  string    `json:"agency,omitempty" doc:"Absent for one that gets every agency's events"`
	URL     string    `json:"url"`
	Types   []string  `json:"types,omitempty"`
	Created time.Time `json:"created"`
}

// Webhook is a URL to which events are posted, signed as the Standard Webhooks specification says.
type Webhook struct {
	WebhookInfo
	Secret string `json:"secret"`
	// After is the revision before its first event.
	After uint64 `json:"after"`
	// Trusted lets it reach private networks and this host, because a network administrator made it.
	Trusted bool `json:"trusted,omitempty"`
}

const (
	secretPrefix    = "whsec_"
	deliveryTimeout = 5 * time.Second
)

// NewWebhookSecret returns a signing key in the form that receivers' libraries read.
func NewWebhookSecret() string {
	key := make([]byte, 32)
	rand.Read(key)
	return secretPrefix + base64.StdEncoding.EncodeToString(key)
}

// CheckWebhookURL refuses what can be told from the text alone. A name is checked each time it is resolved.
func (e *Engine) CheckWebhookURL(text string, trusted bool) error {
	parsed, err := url.Parse(text)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.Hostname() == "" {
		return fmt.Errorf("%.80q is not an http or https URL", text)
	}
	if parsed.User != nil {
		return errors.New("a password in it would be shown in the history: let the receiver check the signature instead")
	}
	if address, err := netip.ParseAddr(parsed.Hostname()); err == nil {
		return mayReach(address, trusted, e.options.WebhookNetworks)
	}
	return nil
}

// notPublic lists what netip's own predicates take for the internet: this network, carrier NAT,
// protocol assignments, benchmarks, and IPv6 prefixes that stand for an IPv4 address.
var notPublic = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("100.64.0.0/10"), netip.MustParsePrefix("192.0.0.0/24"),
	netip.MustParsePrefix("198.18.0.0/15"), netip.MustParsePrefix("64:ff9b::/32"), netip.MustParsePrefix("2002::/16"),
}

// mayReach keeps an agency's webhook from being a way into the operator's own network.
func mayReach(address netip.Addr, trusted bool, allowed []netip.Prefix) error {
	address = address.Unmap().WithZone("")
	holds := func(prefix netip.Prefix) bool { return prefix.Contains(address) }
	switch {
	case !address.IsGlobalUnicast() && !address.IsLoopback():
		return fmt.Errorf("%s is not an address that a webhook may reach", address)
	case trusted || slices.ContainsFunc(allowed, holds):
		return nil
	case address.IsLoopback() || address.IsPrivate() || slices.ContainsFunc(notPublic, holds):
		return fmt.Errorf("%s is private: a network administrator can make this webhook, or list the network under webhooks.allow", address)
	}
	return nil
}

func (w *Webhook) client(allowed []netip.Prefix) *http.Client {
	dialer := &net.Dialer{Control: func(_, target string, _ syscall.RawConn) error {
		address, err := netip.ParseAddrPort(target)
		if err != nil {
			return err
		}
		return mayReach(address.Addr(), w.Trusted, allowed)
	}}
	return &http.Client{
		Timeout:       deliveryTimeout,
		Transport:     &http.Transport{DialContext: dialer.DialContext, IdleConnTimeout: time.Minute, MaxResponseHeaderBytes: 64 << 10},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// reader is who the webhook is to the history.
func (w *Webhook) reader() Caller {
	if w.Agency == "" {
		return Owner
	}
	return Caller{Role: AgencyAdmin, Agency: w.Agency}
}

var errRefused = errors.New("the receiver answered")

func (w *Webhook) post(ctx context.Context, client *http.Client, event Event) error {
	body := JSON(event)
	// The specification joins the signed parts with full stops, so an ID must have none.
	id, timestamp := w.ID+"-"+strings.ReplaceAll(event.ID, ".", "-"), strconv.FormatInt(time.Now().Unix(), 10)
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(w.Secret, secretPrefix))
	if err != nil {
		return err
	}
	signature := hmac.New(sha256.New, key)
	fmt.Fprintf(signature, "%s.%s.%s", id, timestamp, body)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, w.URL, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header = http.Header{
		"Content-Type": {"application/json"}, "User-Agent": {"Firelane"}, "Webhook-Id": {id}, "Webhook-Timestamp": {timestamp},
		"Webhook-Signature": {"v1," + base64.StdEncoding.EncodeToString(signature.Sum(nil))},
	}
	response, err := client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err // without the URL, which may hold the receiver's own key
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("%w %d", errRefused, response.StatusCode)
	}
	return nil
}
