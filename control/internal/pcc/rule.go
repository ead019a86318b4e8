package pcc

import (
	"fmt"
	"strconv"
	"time"
)

// RuleState is what is known of a rule's bearer.
type RuleState string

// The states of a rule. Their values are stored.
const (
	Requested RuleState = "asked"     // the gateway may or may not have it
	Installed RuleState = "accepted"  // the gateway has it
	Active    RuleState = "present"   // the gateway, or the signalling, has shown its bearer
	Suspended RuleState = "suspended" // the gateway has lost its bearer for now
	Failed    RuleState = "failed"    // it never got a bearer
	Released  RuleState = "lost"      // it had one, which was released
	NoRoom    RuleState = "crowded"   // it was not asked for, because the session can have no more
)

// inactive reports whether there is no bearer, and none is on its way.
func (s RuleState) inactive() bool { return s == Failed || s == Released || s == NoRoom }

// Purpose is what a rule is for: a media component of a call, some flows, or with neither, all other traffic.
type Purpose struct {
	Call      string `json:"call,omitempty"`
	Component uint32 `json:"component,omitempty"`
	Flows     bool   `json:"flows,omitempty"`
}

func (p Purpose) describe() string {
	switch {
	case p.Call != "":
		return fmt.Sprintf("call, component %d", p.Component)
	case p.Flows:
		return "applications"
	}
	return "all traffic"
}

// Modifiable holds the parts of a rule that can be changed without a new bearer.
type Modifiable struct {
	GBR Rates `json:"gbr,omitzero"`
	MBR Rates `json:"mbr,omitzero"`
	// Gate is a Flow-Status.
	Gate uint32 `json:"gate"`
}

// Rule is a PCC rule, which the gateway turns into a dedicated bearer.
type Rule struct {
	Serial uint32 `json:"serial"`
	Purpose
	Class
	Modifiable
	Filters []Filter `json:"filters"`
	// Version is that of the call which the rule follows.
	Version uint32 `json:"offer,omitempty"`
	// Confirm asks the gateway to report when the bearer is up.
	Confirm bool `json:"confirm,omitempty"`

	State RuleState `json:"state"`
	Since time.Time `json:"since"`
	// Why explains a state in which there is no bearer.
	Why      string `json:"why,omitempty"`
	Failures int    `json:"failures,omitempty"`
	// Obsolete is set on a rule that is waiting to be removed.
	Obsolete bool `json:"obsolete,omitempty"`
	// NotAdmitted is set while the backhaul has no room for its guarantee.
	NotAdmitted bool `json:"squeezed,omitempty"`
}

// Name returns the rule's name at the gateway.
func (r *Rule) Name() string { return "firelane-" + strconv.FormatUint(uint64(r.Serial), 10) }

// Precedence puts calls before flows and those before the rest. It fits a TFT's one byte.
func (r *Rule) Precedence() uint32 {
	switch {
	case r.Call != "":
		return 1 + r.Serial%64
	case r.Flows:
		return 64 + 8*uint32(r.ARP.Level) + r.Serial%8
	}
	return 200 + r.Serial%50
}

func (r *Rule) enter(state RuleState, why string, now time.Time) {
	r.State, r.Why, r.Since = state, why, now.UTC()
	if state == Failed || state == Released {
		r.Failures++
	}
}
