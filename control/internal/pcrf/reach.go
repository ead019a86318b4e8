package pcrf

import (
	"slices"

	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Line is a line of an explanation, with how far its treatment reaches.
type Line struct {
	policy.Line
	Reach    string `json:"reach,omitempty" enum:"radio,backhaul" doc:"Whether the radio has the treatment too, or only the backhaul"`
	ReachWhy string `json:"reach_why,omitempty"`
}

// Reach says how far each line reaches, given the user's devices and the bearers that agents know.
// The server may be nil.
func (s *Server) Reach(lines []policy.Line, imsis []string, bearers []policy.Placed) (explained []Line) {
	add := func(line policy.Line, reach pcc.Reach) {
		explained = append(explained, Line{line, reach.Where, reach.Why})
	}
	for _, imsi := range imsis {
		if s != nil && !slices.ContainsFunc(bearers, func(b policy.Placed) bool { return b.IMSI == imsi }) {
			s.explain(imsi, func(e pcc.Explainer) { e.Sessions(imsi, add) })
		}
	}
	for _, line := range lines {
		at := slices.IndexFunc(bearers, func(b policy.Placed) bool { return b.IMSI == line.IMSI && b.EBI == line.EBI })
		if at < 0 {
			add(line, pcc.Reach{})
			continue
		}
		b, limit := &bearers[at], line.DataLimit
		asSignalled := line.QCI == b.QCI && line.ARP == b.ARP && line.Why.Guarantee+line.Why.Limit == ""
		limited := limit.Cap(qos.Uplink, b.Uplink.APNAMBR) != b.Uplink.APNAMBR || limit.Cap(qos.Downlink, b.Downlink.APNAMBR) != b.Downlink.APNAMBR
		switch {
		case asSignalled && !limited:
			add(line, pcc.Reach{Where: pcc.Radio, Why: "the bearer was signalled so"})
		case s == nil:
			add(line, pcc.Reach{Where: pcc.Backhaul, Why: "Firelane is not the core's PCRF"})
		case asSignalled:
			add(line, pcc.Reach{Where: pcc.Backhaul, Why: "the core has not taken the data limit, which the next attach brings"})
		default:
			s.explain(line.IMSI, func(e pcc.Explainer) { add(line, e.Bearer(&line, b, bearers)) })
		}
	}
	return explained
}

func (s *Server) explain(imsi string, use func(pcc.Explainer)) {
	s.policy.locked(imsi, func(p pcc.Policy, _ bool) {
		use(pcc.Explainer{Table: s.store.table, Policy: p, Reachable: s.election.reachable})
	})
}
