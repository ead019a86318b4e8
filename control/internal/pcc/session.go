package pcc

import (
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Party is the other end of a session or a call.
type Party struct {
	// Peer is the listed host that the session came through, and the only one that can name it.
	Peer   string `json:"peer"`
	ID     string `json:"id"`
	Origin string `json:"origin"`
	Realm  string `json:"realm"`
	// OriginState is the peer's Origin-State-Id when the session began.
	OriginState uint32    `json:"state,omitempty"`
	Began       time.Time `json:"began"`

	// Conn numbers the connection on which this engine last heard of the session, or is 0.
	Conn uint64 `json:"-"`
}

const (
	sessionPrefix = "gx "
	callPrefix    = "rx "
)

// SessionKey returns the key of the party's session.
func (p *Party) SessionKey() string { return sessionPrefix + p.Peer + " " + p.ID }

// CallKey returns the key of the party's call.
func (p *Party) CallKey() string { return callPrefix + p.Peer + " " + p.ID }

// IsSessionKey tells a session's key from a call's.
func IsSessionKey(key string) bool { return strings.HasPrefix(key, sessionPrefix) }

// Unanswered notes that a request to an earlier copy of the party got no answer, so that the next takes the newest connection.
func (p *Party) Unanswered(earlier Party) {
	if p.Conn == earlier.Conn {
		p.Conn = 0
	}
}

// lostAfter is the last Origin-State-Id with which the peer still has the session. A relay's restart
// says nothing of the nodes behind it.
func (p *Party) lostAfter() uint32 {
	if p.OriginState == 0 || !strings.EqualFold(p.Origin, p.Peer) {
		return math.MaxUint32
	}
	return p.OriginState
}

// Class is a QCI and an ARP, which together decide which bearer carries some traffic.
type Class = api.Class

// Rates are a rate for each direction.
type Rates = api.Rates

func classOf(qci qos.QCI, arp qos.ARP) Class { return Class{QCI: qci, ARP: arp} }

// Defaults are a session's default bearer and APN-AMBR. What is zero was not stated.
type Defaults struct {
	Class
	AMBR Rates `json:"ambr,omitzero"`
}

// Session is an IP-CAN session: a device's connection to one APN, as its gateway shows it.
type Session struct {
	Party
	IMSI      string         `json:"imsi,omitempty"`
	APN       string         `json:"apn,omitempty"`
	Addresses []netip.Prefix `json:"addresses,omitempty"`
	Cell      string         `json:"cell,omitempty"`
	// Open5GS is set for a gateway that does only what Open5GS does. It takes the defaults once, holds
	// three rules, tries them in no dependable order, and never says what became of their bearers.
	Open5GS bool `json:"basic,omitempty"`
	// NoRules is set where the device cannot take bearers that the network starts.
	NoRules bool `json:"no_rules,omitempty"`

	Subscribed Defaults `json:"subscribed"`
	Granted    Defaults `json:"granted"`
	Rules      []Rule   `json:"rules,omitempty"`
	// Serial numbers the latest rule.
	Serial uint32 `json:"serial,omitempty"`

	unstored
}

// unstored is what only this engine knows of a session.
type unstored struct {
	// provisioned is when it last changed the rules, and removed whether it then removed some.
	provisioned time.Time
	removed     bool
	// refused are the defaults that the gateway turned down.
	refused Defaults
}

// Key returns the session's key in a [Table].
func (s *Session) Key() string { return s.SessionKey() }

// Clone returns a copy that can be changed, and dropped if the change turns out to be faulty.
func (s *Session) Clone() *Session {
	next := *s
	next.Rules, next.Addresses = slices.Clone(s.Rules), slices.Clone(s.Addresses)
	return &next
}

// SetAddress replaces the session's address of the same family, or only deletes that if it was released.
func (s *Session) SetAddress(address netip.Prefix, released bool) {
	s.Addresses = slices.DeleteFunc(s.Addresses, func(had netip.Prefix) bool { return had.Addr().Is4() == address.Addr().Is4() })
	if !released {
		s.Addresses = append(s.Addresses, address)
	}
	slices.SortFunc(s.Addresses, netip.Prefix.Compare)
}

func (s *Session) owns(address netip.Addr) bool {
	return slices.ContainsFunc(s.Addresses, func(prefix netip.Prefix) bool { return prefix.Contains(address) })
}

// onAPN reports whether a learned APN, which may have the operator's suffix, is the session's.
func (s *Session) onAPN(apn string) bool {
	return apn == "" || s.APN == "" || strings.HasPrefix(strings.ToLower(apn)+".", strings.ToLower(s.APN)+".") ||
		strings.HasPrefix(strings.ToLower(s.APN), strings.ToLower(apn)+".")
}

// maxRules is how many dedicated bearers the session can have: in Open5GS, or by the range of EPS bearer IDs.
func (s *Session) maxRules() int {
	if s.Open5GS {
		return 3
	}
	return 10
}
