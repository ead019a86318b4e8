package policy

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Subscriber is a device with all that bears on its treatment. One that nobody is signed in to
// leaves everything as it was signalled.
type Subscriber struct {
	catalog *catalog
	users   []api.Facts
}

// Known reports whether anybody is signed in to the device.
func (s Subscriber) Known() bool { return len(s.users) > 0 }

// Treatment is what policy makes of one bearer.
type Treatment struct {
	// Decision holds for the packets that none of the Flows match.
	api.Decision
	// Flows are tried in order.
	Flows []Flow `json:"flows,omitempty"`
	// FlowsLeftOut counts the least important flows, for which the bearer had no room.
	FlowsLeftOut int `json:"flows_left_out,omitempty"`
}

// Urgent reports whether any of the bearer's traffic is that of an emergency or a peril.
func (t *Treatment) Urgent() bool {
	return t.Urgency != api.Routine || slices.ContainsFunc(t.Flows, func(f Flow) bool { return f.Urgency != api.Routine })
}

// Effective returns the bearer with the treatment's QCI, ARP, guarantee and limit.
func (t *Treatment) Effective(b qos.Bearer) qos.Bearer {
	b.QCI, b.ARP = t.QCI, t.ARP
	if t.Why.Guarantee != "" || t.Why.Limit != "" {
		b.Uplink.GBR, b.Downlink.GBR = t.Guarantee.Uplink, t.Guarantee.Downlink
		b.Uplink.MBR, b.Downlink.MBR = t.Limit.Uplink, t.Limit.Downlink
	}
	return b
}

// Treat evaluates the policy for one of the device's bearers.
//
// Users who have the whole device share its bearers, at the best that any of them has. Users with an
// address of their own get flows inside each non-GBR bearer, which keep what is urgent for the whole
// device. A GBR bearer cannot be divided, and so has the best of all.
func (s Subscriber) Treat(b *qos.Bearer, at Setting) Treatment {
	signalled := asSignalled(b, at.classes())
	treatment := Treatment{Decision: signalled}
	divisible := signalled.Lane > qos.LaneGuaranteed
	for i := range s.users {
		if user := &s.users[i]; user.Address == "" || !divisible {
			d := s.decideBearer(user, b, at)
			if settle(user, &d, b, at); treatment.User == "" || compareDecisions(&d, &treatment.Decision) < 0 {
				treatment.Decision = d
			}
		}
	}
	if divisible && s.Known() {
		treatment.Flows, treatment.FlowsLeftOut = s.flows(b, &treatment.Decision, at)
	}
	return treatment
}

// decideBearer decides for the applications that claim the bearer, or else for the type of its QCI.
func (s Subscriber) decideBearer(user *api.Facts, b *qos.Bearer, at Setting) api.Decision {
	signalled, gbr := asSignalled(b, at.classes()), at.classes().Of(b.QCI).GBR
	var best api.Decision
	for _, app := range s.catalog.applicationsOf(user) {
		if slices.ContainsFunc(app.Bearers, func(m api.BearerMatch) bool { return matches(m, b) }) {
			t := s.catalog.traffic(user, app, app.Type, gbr, at)
			if d := t.decide(signalled, true, at); best.User == "" || compareDecisions(&d, &best) < 0 {
				best = d
			}
		}
	}
	if best.User != "" {
		return best
	}
	t := s.catalog.traffic(user, nil, cmp.Or(s.catalog.policy.typeOf[b.QCI], api.Data), gbr, at)
	return t.decide(signalled, false, at)
}

// DataLimit returns the device's cap: that of its least limited user, and none in an emergency or a peril.
func (s Subscriber) DataLimit(at Setting) api.DataLimit {
	var widest api.DataLimit
	wider := func(a, b qos.Rate) qos.Rate {
		if a == 0 || b == 0 {
			return 0
		}
		return max(a, b)
	}
	for i := range s.users {
		limit := s.dataLimitOf(&s.users[i], at)
		if i > 0 {
			limit.Rates = api.Rates{Uplink: wider(limit.Uplink, widest.Uplink), Downlink: wider(limit.Downlink, widest.Downlink)}
		}
		if limit.Rates == (api.Rates{}) {
			return api.DataLimit{}
		}
		if limit.Rates != widest.Rates {
			widest = limit
		}
	}
	return widest
}

func (s Subscriber) dataLimitOf(user *api.Facts, at Setting) api.DataLimit {
	if mayBeUrgent(user) {
		return api.DataLimit{}
	}
	limit := api.DataLimit{Rates: user.Limit}
	if limit.Rates != (api.Rates{}) {
		limit.Why = "profile " + user.Profile
	}
	t := s.catalog.traffic(user, nil, api.Data, false, at)
	if give := s.catalog.policy.firstRule(&t, at.Now); give != nil {
		tighter := api.Rates{Uplink: capped(limit.Uplink, give.dataLimit.Uplink), Downlink: capped(limit.Downlink, give.dataLimit.Downlink)}
		if tighter != limit.Rates {
			limit = api.DataLimit{Rates: tighter, Why: give.source}
		}
	}
	return limit
}

// Call is an application's request for a bearer of its own.
type Call struct {
	// Application is the ID or the type of an application. An unknown one is taken for [Data].
	Application string
	// Influence, if set, replaces what the application last said for the user.
	Influence api.Influence
	// Service gives the call one of its reserved ARP levels, and Rank says which: 0 is the best.
	Service Service
	Rank    int
	// Address tells the users behind a modem apart. If it is not valid, the best of them all counts.
	Address netip.Addr
	// ARP is the subscription's, which stands where no rule changes it.
	ARP qos.ARP
	// Guarantee and Limit are what the media need. With a guarantee, the application's or its own,
	// the call gets a GBR bearer if the policy has a GBR QCI for its type.
	Guarantee, Limit api.Rates
}

// TreatCall evaluates the policy for a bearer that does not exist yet.
func (s Subscriber) TreatCall(call Call, at Setting) api.Decision {
	p, app, typ := s.catalog.policy, s.catalog.applications[call.Application], api.Data
	if app != nil {
		typ, call.Guarantee = app.Type, cmp.Or(call.Guarantee, app.Guarantee)
	} else if model.IsAppType(call.Application) {
		typ = api.AppType(call.Application)
	}
	own := p.types[typ]
	asked := api.Decision{Type: typ, QCI: cmp.Or(own.qci, qos.QCIBestEffort), ARP: call.ARP, Why: api.Reasons{QCI: own.source}}
	gbr := call.Guarantee != api.Rates{} && at.classes().Of(own.gbrQCI).GBR
	if gbr {
		asked.QCI, asked.Guarantee, asked.Limit = own.gbrQCI, call.Guarantee, call.Limit
	}
	if levels := p.reserved[call.Service]; len(levels) > 0 {
		asked.ARP = qos.ARP{Level: levels[min(max(call.Rank, 0), len(levels)-1)], MayPreempt: true}
		asked.Why.ARP = "reserved for " + string(call.Service)
	}
	asked.Lane = at.classes().Of(asked.QCI).Lane
	best, caller := asked, s.holder(call.Address)
	for i := range s.users {
		user := &s.users[i]
		own, _ := model.OptionalPrefix(user.Address)
		t := s.catalog.traffic(user, app, typ, gbr, at)
		if call.Address.IsValid() && own != caller && (own.IsValid() || t.urgency == api.Routine) {
			continue
		}
		t.influence = cmp.Or(call.Influence, t.influence)
		if d := t.decide(asked, false, at); best.User == "" || compareDecisions(&d, &best) < 0 {
			best = d
		}
	}
	return best
}

// holder returns the narrowest of the users' prefixes that holds an address, or the zero one.
func (s Subscriber) holder(address netip.Addr) netip.Prefix {
	for _, prefix := range s.addresses() {
		if prefix.Contains(address) {
			return prefix
		}
	}
	return netip.Prefix{}
}

func matches(m api.BearerMatch, b *qos.Bearer) bool {
	return (m.QCI == 0 || m.QCI == b.QCI) && (m.APN == "" || strings.EqualFold(m.APN, b.APN))
}
