package pcrf

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// How far a treatment reaches.
const (
	Radio    = "radio"
	Backhaul = "backhaul"
)

// Line is a line of an explanation, with how far its treatment reaches.
type Line struct {
	policy.Line
	Reach    string `json:"reach,omitempty" enum:"radio,backhaul" doc:"Whether the radio has the treatment too, or only the backhaul"`
	ReachWhy string `json:"reach_why,omitempty"`
}

// Reach says how far each line reaches, given the user's devices and the bearers that agents know.
// The server may be nil.
func (s *Server) Reach(lines []policy.Line, imsis []string, bearers []policy.Placed) []Line {
	var unlearned, explained []Line
	for _, imsi := range imsis {
		if s != nil && !slices.ContainsFunc(bearers, func(b policy.Placed) bool { return b.IMSI == imsi }) {
			unlearned = append(unlearned, s.sessionLines(imsi)...)
		}
	}
	for _, line := range lines {
		next := Line{Line: line}
		if at := slices.IndexFunc(bearers, func(b policy.Placed) bool { return b.IMSI == line.IMSI && b.EBI == line.EBI }); at >= 0 {
			next.Reach, next.ReachWhy = s.reachOf(&line, &bearers[at], bearers)
		}
		explained = append(explained, next)
	}
	return append(unlearned, explained...)
}

func (s *Server) reachOf(line *policy.Line, b *policy.Placed, bearers []policy.Placed) (reach, why string) {
	wanted := classOf(line.QCI, line.ARP)
	asSignalled := wanted == classOf(b.QCI, b.ARP) && line.Why.Guarantee+line.Why.Limit == ""
	limit := line.DataLimit
	limited := limit.Cap(qos.Uplink, b.Uplink.APNAMBR) != b.Uplink.APNAMBR || limit.Cap(qos.Downlink, b.Downlink.APNAMBR) != b.Downlink.APNAMBR
	switch {
	case asSignalled && !limited:
		return Radio, "the bearer was signalled so"
	case s == nil:
		return Backhaul, "Firelane is not the core's PCRF"
	case asSignalled:
		return Backhaul, "the core has not taken the data limit, which the next attach brings"
	}
	reach, why = Backhaul, "the device has no session on Gx: it attached through another PCRF"
	s.withPolicy(line.IMSI, func(plan planner, _ bool) {
		var sess *session
		for _, other := range s.byIMSI[line.IMSI] {
			if other.onAPN(b.APN) && (sess == nil || other.Began.After(sess.Began)) {
				sess = other
			}
		}
		if sess == nil {
			return
		}
		plan.use(sess)
		stoodIn := wanted
		if qci, ok := plan.subscriber.RadioQCI(wanted.QCI, plan.at); ok {
			stoodIn.QCI = qci
		}
		at := slices.IndexFunc(sess.Rules, func(r rule) bool {
			return !r.Obsolete && (r.class == wanted || r.class == stoodIn) && (r.Call != "") == sess.carriesCall(classOf(b.QCI, b.ARP))
		})
		if at < 0 {
			why = s.whyNoRule(&plan, line, b)
			return
		}
		r := &sess.Rules[at]
		carrier := slices.IndexFunc(bearers, func(other policy.Placed) bool {
			return other.IMSI == b.IMSI && classOf(other.QCI, other.ARP) == r.class
		})
		switch {
		case carrier < 0 || r.State.gone():
			reach, why = s.reachOfRule(sess, r)
		case r.QCI != wanted.QCI:
			reach, why = Radio, fmt.Sprintf("bearer %d carries it with QCI %d, as radio_qcis lacks %d", bearers[carrier].EBI, r.QCI, wanted.QCI)
		default:
			reach, why = Radio, fmt.Sprintf("dedicated bearer %d carries it", bearers[carrier].EBI)
		}
	})
	return reach, why
}

func (s *session) carriesCall(c class) bool {
	return slices.ContainsFunc(s.Rules, func(r rule) bool { return r.Call != "" && r.class == c })
}

func (s *Server) whyNoRule(plan *planner, line *policy.Line, b *policy.Placed) string {
	sess, signalled := plan.session, classOf(b.QCI, b.ARP)
	switch {
	case !s.reachable(sess.Peer):
		return fmt.Sprintf("the core (%s) is not connected", sess.Peer)
	case plan.onRadio(&line.Decision) == signalled:
		return fmt.Sprintf("radio_qcis lacks QCI %d", line.QCI)
	case !plan.raises(classOf(line.QCI, line.ARP), signalled):
		return "the core has not lowered the bearer; a default bearer is lowered at the next attach"
	case signalled != sess.Granted.class:
		return "the core cannot change a bearer that it did not set up for this treatment"
	}
	return "no rule carries it: the gateway cannot pick a flow by its DSCP"
}

func (s *Server) reachOfRule(sess *session, r *rule) (reach, why string) {
	switch {
	case r.State.gone():
		return Backhaul, r.Why
	case r.State == suspended:
		return Backhaul, "the core has lost its bearer for now"
	case r.State == present:
		return Radio, "its dedicated bearer is up"
	case r.State == accepted && !sess.Basic:
		return Radio, "the core took its rule, and has reported no failure"
	case r.State == accepted:
		return Backhaul, "the core took its rule, but no agent has seen the bearer yet"
	case !s.reachable(sess.Peer):
		return Backhaul, fmt.Sprintf("the core (%s) is not connected", sess.Peer)
	}
	return Backhaul, "the core has not answered yet"
}

// sessionLines explains a device that only Gx knows of.
func (s *Server) sessionLines(imsi string) (lines []Line) {
	s.withPolicy(imsi, func(plan planner, _ bool) {
		add := func(traffic string, c class, reach, why string) {
			d := policy.Decision{QCI: c.QCI, ARP: c.ARP, Lane: plan.at.Classes.Of(c.QCI).Lane}
			lines = append(lines, Line{policy.Line{IMSI: imsi, Traffic: traffic, Because: "asked of the core; no agent has its bearer", Decision: d}, reach, why})
		}
		for _, sess := range s.byIMSI[imsi] {
			plan.use(sess)
			add("session "+sess.APN, cmp.Or(sess.Granted.class, lowest), Radio, "its default bearer was granted so")
			for _, wanted := range plan.rules(s.callsOn(sess)) {
				if at := slices.IndexFunc(sess.Rules, func(r rule) bool { return !r.Obsolete && r.serves(&wanted) }); at >= 0 {
					wanted = sess.Rules[at]
				}
				reach, why := s.reachOfRule(sess, &wanted)
				add(fmt.Sprintf("session %s: %s", sess.APN, wanted.purpose), wanted.class, reach, why)
			}
		}
	})
	return lines
}

func (p purpose) String() string {
	switch {
	case p.Call != "":
		return fmt.Sprintf("call, component %d", p.Component)
	case p.Flows:
		return "applications"
	}
	return "all traffic"
}
