package pcrf

import (
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Reach says how far each line reaches, given the user's devices and the bearers that agents know.
// The server may be nil.
func (s *Server) Reach(lines []api.Line, imsis []string, bearers []policy.Placed) (explained []api.Line) {
	add := func(line api.Line, reach pcc.Reach) {
		line.Reach, line.ReachWhy = reach.Where, reach.Why
		explained = append(explained, line)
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
