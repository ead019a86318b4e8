package wire

import (
	"fmt"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// The states of a site.
const (
	// HealthDegraded means that the promise is not being kept, for the reasons given.
	HealthDegraded = "degraded"
	// HealthReduced means that the link carries less than is configured, and Firelane follows it.
	HealthReduced = "reduced"
	// HealthAssumed means that nothing is known to be wrong, but nothing measures the link.
	HealthAssumed = "assumed"
	HealthOK      = "ok"
)

// HealthStates lists the states from the worst to the best.
var HealthStates = []string{HealthDegraded, HealthReduced, HealthAssumed, HealthOK}

// The codes of the reasons why a site is degraded. docs/links.md explains each.
const (
	ReasonObserving         = "observing"
	ReasonNotAttached       = "not_attached"
	ReasonNoQueues          = "no_queues"
	ReasonCannotShape       = "cannot_shape"
	ReasonCannotProbe       = "cannot_probe"
	ReasonProbeUnanswered   = "probe_unanswered"
	ReasonBelowMinimum      = "below_minimum"
	ReasonForeignDelay      = "foreign_delay"
	ReasonGuaranteesLost    = "guarantees_lost"
	ReasonPriorityDropped   = "priority_dropped"
	ReasonESP               = "esp"
	ReasonArrivingCongested = "arriving_congested"
	ReasonHop               = "hop"
)

// SiteHealth says whether Firelane keeps its promise at a site.
type SiteHealth struct {
	State string `json:"state" enum:"degraded,reduced,assumed,ok"`
	// Direction is the one that this host queues. Configured, Capacity and Source describe it.
	Direction  string   `json:"direction" enum:"downlink,uplink"`
	Configured qos.Rate `json:"configured"`
	// Capacity is what the link carries now, as far as Firelane knows.
	Capacity qos.Rate `json:"capacity"`
	Source   string   `json:"source" enum:"assumed,reported,sensed"`
	// Probe is present while the link is sensed.
	Probe   *SiteProbe     `json:"probe,omitempty"`
	Reasons []HealthReason `json:"reasons"`
	// Notes are worth knowing, and do not make a site degraded.
	Notes []string `json:"notes,omitempty"`
}

// Explanations returns the texts of the reasons, and then the notes.
func (h *SiteHealth) Explanations() (texts []string) {
	for _, reason := range h.Reasons {
		texts = append(texts, reason.Text)
	}
	return append(texts, h.Notes...)
}

// SiteProbe is what a site's probes show. Both delays are 0 until the target has answered.
type SiteProbe struct {
	Target string `json:"target"`
	// BaseDelayMS is the round trip on the empty link, and QueueDelayMS what probes now take on top of it.
	BaseDelayMS  float64 `json:"base_delay_ms"`
	QueueDelayMS float64 `json:"queue_delay_ms"`
	// Loss is the fraction of recent probes that were not answered.
	Loss float64 `json:"loss"`
}

// String gives the probes' present round trip and their loss, or a dash for a link that is not sensed.
func (p *SiteProbe) String() string {
	switch {
	case p == nil:
		return "-"
	case p.BaseDelayMS == 0:
		return "no answer"
	}
	return fmt.Sprintf("%.1f ms, %.0f%% lost", p.BaseDelayMS+p.QueueDelayMS, 100*p.Loss)
}

// HealthReason is one reason why a site is degraded: a code for programs, and a text for people.
type HealthReason struct {
	Code string `json:"code"`
	Text string `json:"text"`
}

// NamedHealth is a site's health in a status.
type NamedHealth struct {
	Name string `json:"name"`
	SiteHealth
}

// RoundRate rounds a rate to three digits, for people to read.
func RoundRate(rate qos.Rate) qos.Rate {
	unit := qos.Rate(1)
	for rate/unit >= 1000 {
		unit *= 10
	}
	return (rate + unit/2) / unit * unit
}
