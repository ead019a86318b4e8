package pcc

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// lowest stands in for a subscription that the gateway did not state.
var lowest = classOf(qos.QCIBestEffort, qos.ARP{Level: qos.WorstARPLevel, Preemptable: true})

// Policy is all that the policy says of one device, at one moment.
type Policy struct {
	Subscriber policy.Subscriber
	policy.Setting
}

// For returns the planner of one of the device's sessions.
func (p Policy) For(sess *Session) *Planner {
	p.Cell = sess.Cell
	return &Planner{p, sess}
}

// Planner works out what the policy wants of one session. It changes nothing.
type Planner struct {
	Policy
	session *Session
}

func (p *Planner) subscribed() *qos.Bearer {
	c := cmp.Or(p.session.Subscribed.Class, lowest)
	return &qos.Bearer{IMSI: p.session.IMSI, APN: p.session.APN, QCI: c.QCI, ARP: c.ARP}
}

// onRadio returns the class to ask for in place of a non-GBR decision.
func (p *Planner) onRadio(d *api.Decision) Class {
	own := p.subscribed().QCI
	if qci, ok := p.Subscriber.RadioQCI(d.QCI, p.Setting); ok && d.QCI != own {
		return classOf(qci, d.ARP)
	}
	return classOf(own, d.ARP)
}

// Defaults returns the default bearer and APN-AMBR to grant. A device that nobody is signed in to keeps its subscription.
func (p *Planner) Defaults() Defaults {
	granted := p.session.Subscribed
	if !p.Subscriber.Known() {
		return granted
	}
	resting, limit := p.Subscriber.AtRest().Treat(p.subscribed(), p.Setting), p.Subscriber.DataLimit(p.Setting)
	granted.Class = p.onRadio(&resting.Decision)
	granted.AMBR = Rates{Uplink: limit.Cap(qos.Uplink, granted.AMBR.Uplink), Downlink: limit.Cap(qos.Downlink, granted.AMBR.Downlink)}
	return granted
}

// rules returns the rules that the session should have, the most important first.
func (p *Planner) rules(calls []*Call) (rules []Rule) {
	for _, c := range calls {
		rules = append(rules, p.callRules(c)...)
	}
	if p.Subscriber.Known() {
		treatment := p.Subscriber.Treat(p.subscribed(), p.Setting)
		rest, granted := p.onRadio(&treatment.Decision), cmp.Or(p.session.Granted.Class, lowest)
		raised := p.raises(rest, granted)
		if !raised {
			rest = granted
		}
		rules = append(rules, p.flowRules(treatment.Flows, rest)...)
		if raised {
			rules = append(rules, Rule{Class: rest, Modifiable: Modifiable{Gate: GateOpen}, Filters: Filter{}.bothWays(p.session.Addresses)})
		}
	}
	slices.SortStableFunc(rules, func(a, b Rule) int { return cmp.Compare(a.ARP.Level, b.ARP.Level) })
	p.fit(rules)
	return rules
}

// raises reports whether one class is better than another in any respect.
func (p *Planner) raises(to, from Class) bool {
	return to.ARP.Level < from.ARP.Level || p.Classes.Of(to.QCI).Lane < p.Classes.Of(from.QCI).Lane ||
		to.ARP.MayPreempt && !from.ARP.MayPreempt
}

// fit marks the rules for which there is no room.
func (p *Planner) fit(rules []Rule) {
	var specific []Filter
	rest := -1
	for i := range rules {
		switch r := &rules[i]; {
		case p.session.NoRules:
			r.State, r.Why = NoRoom, "the device takes no bearers that the network starts"
		case i >= p.session.maxRules():
			r.State, r.Why = NoRoom, "the session has no room for another bearer"
		case r.Purpose == Purpose{}:
			rest = i
		default:
			specific = append(specific, r.Filters...)
		}
	}
	if p.session.Open5GS && rest >= 0 && len(specific) > 0 {
		if filters := complement(specific); filters != nil {
			rules[rest].Filters = filters
		}
	}
}

// flowRules puts the flows that differ from the rest of the traffic on as few bearers as will hold them.
func (p *Planner) flowRules(flows []policy.Flow, rest Class) (rules []Rule) {
	owners := map[int]string{} // a guarantee is one application's own
	for i := range flows {
		flow := &flows[i]
		wanted, owner := Rule{Purpose: Purpose{Flows: true}, Class: p.onRadio(&flow.Decision), Modifiable: Modifiable{Gate: GateOpen}}, ""
		if d, due := p.Subscriber.Guaranteed(flow, p.subscribed().ARP, p.Setting); due && p.guarantee(&wanted, &d) {
			owner = flow.User + "\n" + flow.Application
		}
		// Gateways ignore a filter's DSCP, and would then raise far more than was meant.
		if wanted.Class == rest || flow.Filter.MatchDSCP {
			continue
		}
		filters, at := filterOf(flow.Filter).bothWays(p.session.Addresses), 0
		for at < len(rules) && (rules[at].Class != wanted.Class || owners[at] != owner || len(rules[at].Filters)+len(filters) > MaxFilters) {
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
func (p *Planner) guarantee(r *Rule, d *api.Decision) bool {
	qci, ok := p.Subscriber.RadioQCI(d.QCI, p.Setting)
	if ok {
		r.Class, r.GBR = classOf(qci, d.ARP), d.Guarantee
		r.MBR = Rates{Uplink: max(d.Limit.Uplink, r.GBR.Uplink), Downlink: max(d.Limit.Downlink, r.GBR.Downlink)}
	}
	return ok
}

func (p *Planner) callRules(c *Call) (rules []Rule) {
	if !c.Aborted.IsZero() {
		return nil
	}
	for i := range c.Media {
		m := &c.Media[i]
		r := Rule{Purpose: Purpose{Call: c.Key(), Component: m.Number}, Modifiable: Modifiable{Gate: m.gate()}, Filters: m.Filters(), Version: c.Version}
		r.Confirm = c.wants(resourcesAllocated)
		if len(r.Filters) == 0 {
			continue
		}
		request := c.request(m, p.Subscriber)
		request.ARP = p.subscribed().ARP
		d := p.Subscriber.TreatCall(request, p.Setting)
		if m.signalling() {
			if p.Classes.Of(p.session.Granted.QCI).Lane == qos.LaneSignalling {
				continue // the default bearer is made for it
			}
			d.QCI = c.signallingQCI()
		}
		if !p.Classes.Of(d.QCI).GBR {
			r.Class = p.onRadio(&d)
		} else if !p.guarantee(&r, &d) {
			d.QCI = qciCriticalData
			r.Class = p.onRadio(&d)
		}
		rules = append(rules, r)
	}
	return rules
}
