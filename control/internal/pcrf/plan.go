package pcrf

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// The dedicated bearers that a session can have: in Open5GS, and by the range of EPS bearer IDs.
const (
	basicRoom = 3
	fullRoom  = 10
)

// lowest stands in for a subscription that the gateway did not state.
var lowest = classOf(qos.QCIBestEffort, qos.ARP{Level: qos.WorstARPLevel, Preemptable: true})

// planner works out what policy wants of one session. It is pure.
type planner struct {
	session    *session
	subscriber policy.Subscriber
	at         policy.Setting
}

func (p *planner) subscribed() *qos.Bearer {
	c := cmp.Or(p.session.Subscribed.class, lowest)
	return &qos.Bearer{IMSI: p.session.IMSI, APN: p.session.APN, QCI: c.QCI, ARP: c.ARP}
}

// onRadio returns the class to ask for in place of a non-GBR decision.
func (p *planner) onRadio(d *policy.Decision) class {
	own := p.subscribed().QCI
	if qci, ok := p.subscriber.RadioQCI(d.QCI, p.at); ok && d.QCI != own {
		return classOf(qci, d.ARP)
	}
	return classOf(own, d.ARP)
}

// defaults leave a stranger's subscription as it is.
func (p *planner) defaults() defaults {
	granted := p.session.Subscribed
	if !p.subscriber.Known() {
		return granted
	}
	resting, limit := p.subscriber.AtRest().Treat(p.subscribed(), p.at), p.subscriber.DataLimit(p.at)
	granted.class = p.onRadio(&resting.Decision)
	granted.AMBR = policy.Rates{Uplink: limit.Cap(qos.Uplink, granted.AMBR.Uplink), Downlink: limit.Cap(qos.Downlink, granted.AMBR.Downlink)}
	return granted
}

// rules returns the rules that the session should have, the most important first.
func (p *planner) rules(calls []*call) (rules []rule) {
	for _, c := range calls {
		rules = append(rules, p.callRules(c)...)
	}
	if p.subscriber.Known() {
		treatment := p.subscriber.Treat(p.subscribed(), p.at)
		rest, granted := p.onRadio(&treatment.Decision), cmp.Or(p.session.Granted.class, lowest)
		raised := p.raises(rest, granted)
		if !raised {
			rest = granted
		}
		rules = append(rules, p.flowRules(treatment.Flows, rest)...)
		if raised {
			rules = append(rules, rule{class: rest, terms: terms{Gate: gateOpen}, Filters: bothWays(dataplane.Flow{}, p.session.Addresses)})
		}
	}
	slices.SortStableFunc(rules, func(a, b rule) int { return cmp.Compare(a.ARP.Level, b.ARP.Level) })
	p.fit(rules)
	return rules
}

// raises reports whether one class is better than another in any respect.
func (p *planner) raises(to, from class) bool {
	return to.ARP.Level < from.ARP.Level || p.at.Classes.Of(to.QCI).Lane < p.at.Classes.Of(from.QCI).Lane ||
		to.ARP.MayPreempt && !from.ARP.MayPreempt
}

// fit marks the rules for which there is no room.
func (p *planner) fit(rules []rule) {
	var specific []filter
	rest := -1
	for i := range rules {
		switch r := &rules[i]; {
		case p.session.NoRules:
			r.State, r.Why = crowded, "the device takes no bearers that the network starts"
		case i >= p.session.room():
			r.State, r.Why = crowded, "the session has no room for another bearer"
		case r.purpose == purpose{}:
			rest = i
		default:
			specific = append(specific, r.Filters...)
		}
	}
	if p.session.Basic && rest >= 0 && len(specific) > 0 {
		if carved := around(specific); carved != nil {
			rules[rest].Filters = carved
		}
	}
}

func (s *session) room() int {
	if s.Basic {
		return basicRoom
	}
	return fullRoom
}

// flowRules puts the flows that differ from the rest of the traffic on as few bearers as will hold them.
func (p *planner) flowRules(flows []policy.Flow, rest class) (rules []rule) {
	owners := map[int]string{} // a guarantee is one application's own
	for i := range flows {
		flow := &flows[i]
		wanted, owner := rule{purpose: purpose{Flows: true}, class: p.onRadio(&flow.Decision), terms: terms{Gate: gateOpen}}, ""
		if d, due := p.subscriber.Guaranteed(flow, p.subscribed().ARP, p.at); due && p.guarantee(&wanted, &d) {
			owner = flow.User + "\n" + flow.Application
		}
		// Gateways ignore a filter's DSCP, and would then raise far more than was meant.
		if wanted.class == rest || flow.Match.MatchDSCP {
			continue
		}
		filters, at := bothWays(flow.Match, p.session.Addresses), 0
		for at < len(rules) && (rules[at].class != wanted.class || owners[at] != owner || len(rules[at].Filters)+len(filters) > maxFilters) {
			at++
		}
		if at == len(rules) {
			rules, owners[at] = append(rules, wanted), owner
		}
		rules[at].Filters = append(rules[at].Filters, filters...)
	}
	return rules
}

// guarantee makes a rule GBR, unless the radio takes no such QCI.
func (p *planner) guarantee(r *rule, d *policy.Decision) bool {
	qci, ok := p.subscriber.RadioQCI(d.QCI, p.at)
	if ok {
		r.class, r.GBR = classOf(qci, d.ARP), d.Guarantee
		r.MBR = policy.Rates{Uplink: max(d.Limit.Uplink, r.GBR.Uplink), Downlink: max(d.Limit.Downlink, r.GBR.Downlink)}
	}
	return ok
}

func (p *planner) callRules(c *call) (rules []rule) {
	if !c.Aborted.IsZero() {
		return nil
	}
	for i := range c.Media {
		m := &c.Media[i]
		r := rule{purpose: purpose{Call: c.key(), Component: m.Number}, terms: terms{Gate: m.gate()}, Filters: m.filters(), Offer: c.Offer}
		r.Confirm = c.wants(resourcesAllocated)
		if len(r.Filters) == 0 {
			continue
		}
		request := c.request(m, p.subscriber)
		request.ARP = p.subscribed().ARP
		d := p.subscriber.TreatCall(request, p.at)
		if m.signalling() {
			if p.at.Classes.Of(p.session.Granted.QCI).Lane == qos.LaneSignalling {
				continue // the default bearer is made for it
			}
			d.QCI = c.signallingQCI()
		}
		if !p.at.Classes.Of(d.QCI).GBR {
			r.class = p.onRadio(&d)
		} else if !p.guarantee(&r, &d) {
			d.QCI = qciCriticalData
			r.class = p.onRadio(&d)
		}
		rules = append(rules, r)
	}
	return rules
}
