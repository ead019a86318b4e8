package httpapi

import (
	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

// reach is an [engine.Reach]. The PCRF may be nil.
func (r *Routes) reach(lines []api.Line, imsis []string, bearers []policy.Placed) (reached []api.Line) {
	for _, line := range r.PCRF.Reach(lines, imsis, bearers) {
		line.Line.Reach, line.Line.ReachWhy = line.Reach, line.ReachWhy
		reached = append(reached, line.Line)
	}
	return reached
}
