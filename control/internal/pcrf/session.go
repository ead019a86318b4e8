package pcrf

import (
	"math"
	"net/netip"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/internal/pcrf/diameter"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// The JSON of the types in this file, of call and of filter is a stored format.

// party is the other end of a Diameter session.
type party struct {
	// Peer is the listed host that the session came through, and the only one that can name it.
	Peer   string `json:"peer"`
	ID     string `json:"id"`
	Origin string `json:"origin"`
	Realm  string `json:"realm"`
	// State is the peer's Origin-State-Id when the session began.
	State uint32    `json:"state,omitempty"`
	Began time.Time `json:"began"`

	// conn is where this engine last heard of the session.
	conn *diameter.Conn
}

func partyOf(r *diameter.Request, g diameter.Group) party {
	return party{
		Peer: r.Conn.Host, ID: g.Text(diameter.SessionID), Origin: g.Text(diameter.OriginHost), Realm: g.Text(diameter.OriginRealm),
		State: r.Conn.State(), Began: time.Now().UTC(), conn: r.Conn,
	}
}

// lostAfter is the last Origin-State-Id with which the peer still has the session. A relay's restart
// says nothing of the nodes behind it.
func (p *party) lostAfter() uint32 {
	if p.State == 0 || !strings.EqualFold(p.Origin, p.Peer) {
		return math.MaxUint32
	}
	return p.State
}

const (
	sessionPrefix = "gx "
	callPrefix    = "rx "
)

func (p *party) keyWith(prefix string) string { return prefix + p.Peer + " " + p.ID }

// class is what decides which bearer carries some traffic.
type class = policy.Class

func classOf(qci qos.QCI, arp qos.ARP) class { return class{QCI: qci, ARP: arp} }

// defaults are a session's default bearer and APN-AMBR. What is zero was not stated.
type defaults struct {
	class
	AMBR policy.Rates `json:"ambr,omitzero"`
}

// session is a device's connection to one APN, as Gx shows it.
type session struct {
	party
	IMSI      string         `json:"imsi,omitempty"`
	APN       string         `json:"apn,omitempty"`
	Addresses []netip.Prefix `json:"addresses,omitempty"`
	Cell      string         `json:"cell,omitempty"`
	// Basic is set for a gateway that does only what Open5GS does. It takes the defaults once, has room for
	// three rules, tries them in no dependable order, and never says what became of their bearers.
	Basic bool `json:"basic,omitempty"`
	// NoRules is set where the device cannot take bearers that the network starts.
	NoRules bool `json:"no_rules,omitempty"`

	Subscribed defaults `json:"subscribed"`
	Granted    defaults `json:"granted"`
	Rules      []rule   `json:"rules,omitempty"`
	// Serial numbers the latest rule.
	Serial uint32 `json:"serial,omitempty"`

	recent
}

// recent is what only this engine knows of a session.
type recent struct {
	// pushed is when it last changed the rules, and vacated whether it then removed some.
	pushed  time.Time
	vacated bool
	// refused are the defaults that the gateway turned down.
	refused defaults
}

func (s *session) key() string { return s.keyWith(sessionPrefix) }

func (s *session) owns(address netip.Addr) bool {
	for _, prefix := range s.Addresses {
		if prefix.Contains(address) {
			return true
		}
	}
	return false
}

// ruleState is what is known of a rule's bearer.
type ruleState string

const (
	asked     ruleState = "asked"     // the gateway may or may not have it
	accepted  ruleState = "accepted"  // the gateway has it
	present   ruleState = "present"   // the gateway, or the signalling, has shown its bearer
	suspended ruleState = "suspended" // the gateway has lost its bearer for now
	failed    ruleState = "failed"    // it never got a bearer
	lost      ruleState = "lost"      // it had one, which was released
	crowded   ruleState = "crowded"   // it was not asked for, for lack of room
)

func (s ruleState) gone() bool { return s == failed || s == lost || s == crowded }

// purpose is what a rule is for: a media component of a call, some flows, or with neither, all other traffic.
type purpose struct {
	Call      string `json:"call,omitempty"`
	Component uint32 `json:"component,omitempty"`
	Flows     bool   `json:"flows,omitempty"`
}

// terms are the parts of a rule that can be changed in place.
type terms struct {
	GBR  policy.Rates `json:"gbr,omitzero"`
	MBR  policy.Rates `json:"mbr,omitzero"`
	Gate uint32       `json:"gate"`
}

// rule is a PCC rule, which the gateway turns into a dedicated bearer.
type rule struct {
	Serial uint32 `json:"serial"`
	purpose
	class
	terms
	Filters []filter `json:"filters"`
	// Offer is the number of the call's request that it follows.
	Offer uint32 `json:"offer,omitempty"`
	// Confirm asks the gateway to report when the bearer is up.
	Confirm bool `json:"confirm,omitempty"`

	State ruleState `json:"state"`
	Since time.Time `json:"since"`
	// Why explains a state in which there is no bearer.
	Why      string `json:"why,omitempty"`
	Failures int    `json:"failures,omitempty"`
	// Obsolete is set on a rule that is waiting to be removed.
	Obsolete bool `json:"obsolete,omitempty"`
	// Squeezed is set while the backhaul has no room for its guarantee.
	Squeezed bool `json:"squeezed,omitempty"`
}

func (r *rule) enter(state ruleState, why string) {
	r.State, r.Why, r.Since = state, why, time.Now().UTC()
	if state == failed || state == lost {
		r.Failures++
	}
}
