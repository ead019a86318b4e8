package pcc

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

// How far a treatment reaches.
const (
	Radio    = "radio"
	Backhaul = "backhaul"
)

// Reach says how far a treatment reaches, and why.
type Reach struct{ Where, Why string }

// Explainer says how far the treatments of one device reach.
type Explainer struct {
	Table  *Table
	Policy Policy
	// Reachable reports whether any engine is connected to a peer.
	Reachable func(peer string) bool
}

// Bearer explains a treatment that differs from what its bearer was signalled with. The others are all that agents know.
func (e Explainer) Bearer(line *api.Line, b *policy.Placed, others []policy.Placed) Reach {
	var sess *Session
	for _, other := range e.Table.OfDevice(line.IMSI) {
		if other.onAPN(b.APN) && (sess == nil || other.Began.After(sess.Began)) {
			sess = other
		}
	}
	if sess == nil {
		return Reach{Backhaul, "the device has no session on Gx: it attached through another PCRF"}
	}
	plan, signalled, wanted := e.Policy.For(sess), classOf(b.QCI, b.ARP), classOf(line.QCI, line.ARP)
	substitute := wanted
	if qci, ok := plan.Subscriber.RadioQCI(wanted.QCI, plan.Setting); ok {
		substitute.QCI = qci
	}
	isCall := slices.ContainsFunc(sess.Rules, func(r Rule) bool { return r.Call != "" && r.Class == signalled })
	at := slices.IndexFunc(sess.Rules, func(r Rule) bool {
		return !r.Obsolete && (r.Class == wanted || r.Class == substitute) && (r.Call != "") == isCall
	})
	if at < 0 {
		return Reach{Backhaul, e.whyNoRule(plan, line, signalled)}
	}
	r := &sess.Rules[at]
	carrier := slices.IndexFunc(others, func(other policy.Placed) bool {
		return other.IMSI == b.IMSI && classOf(other.QCI, other.ARP) == r.Class
	})
	switch {
	case carrier < 0 || r.State.inactive():
		return e.rule(sess, r)
	case r.QCI != wanted.QCI:
		return Reach{Radio, fmt.Sprintf("bearer %d carries it with QCI %d, as radio_qcis lacks %d", others[carrier].EBI, r.QCI, wanted.QCI)}
	}
	return Reach{Radio, fmt.Sprintf("dedicated bearer %d carries it", others[carrier].EBI)}
}

func notConnected(sess *Session) string {
	return fmt.Sprintf("the core (%s) is not connected", sess.Peer)
}

func (e Explainer) whyNoRule(plan *Planner, line *api.Line, signalled Class) string {
	switch {
	case !e.Reachable(plan.session.Peer):
		return notConnected(plan.session)
	case plan.onRadio(&line.Decision) == signalled:
		return fmt.Sprintf("radio_qcis lacks QCI %d", line.QCI)
	case !plan.raises(classOf(line.QCI, line.ARP), signalled):
		return "the core has not lowered the bearer; a default bearer is lowered at the next attach"
	case signalled != plan.session.Granted.Class:
		return "the core cannot change a bearer that it did not set up for this treatment"
	}
	return "no rule carries it: the gateway cannot pick a flow by its DSCP"
}

func (e Explainer) rule(sess *Session, r *Rule) Reach {
	switch {
	case r.State.inactive():
		return Reach{Backhaul, r.Why}
	case r.State == Suspended:
		return Reach{Backhaul, "the core has lost its bearer for now"}
	case r.State == Active:
		return Reach{Radio, "its dedicated bearer is up"}
	case r.State == Installed && !sess.Open5GS:
		return Reach{Radio, "the core took its rule, and has reported no failure"}
	case r.State == Installed:
		return Reach{Backhaul, "the core took its rule, but no agent has seen the bearer yet"}
	case !e.Reachable(sess.Peer):
		return Reach{Backhaul, notConnected(sess)}
	}
	return Reach{Backhaul, "the core has not answered yet"}
}

// Sessions explains a device whose bearers no agent knows, with a line for each default bearer and each wanted rule.
func (e Explainer) Sessions(imsi string, yield func(api.Line, Reach)) {
	add := func(traffic string, c Class, reach Reach) {
		d := api.Decision{QCI: c.QCI, ARP: c.ARP, Lane: e.Policy.Classes.Of(c.QCI).Lane}
		yield(api.Line{IMSI: imsi, Traffic: traffic, Because: "asked of the core; no agent has its bearer", Decision: d}, reach)
	}
	for _, sess := range e.Table.OfDevice(imsi) {
		add("session "+sess.APN, cmp.Or(sess.Granted.Class, lowest), Reach{Radio, "its default bearer was granted so"})
		for _, wanted := range e.Policy.For(sess).rules(e.Table.CallsOn(sess)) {
			if at := slices.IndexFunc(sess.Rules, func(r Rule) bool { return !r.Obsolete && r.canBecome(&wanted) }); at >= 0 {
				wanted = sess.Rules[at]
			}
			add(fmt.Sprintf("session %s: %s", sess.APN, wanted.describe()), wanted.Class, e.rule(sess, &wanted))
		}
	}
}
