package agent

import (
	"context"
	"fmt"
	"strings"

	"github.com/firelane-lte/firelane/internal/wire"
)

// Report adds the counters of learning to a status. Trouble here is a warning, since enforcement goes on.
func (l *Learning) Report(_ context.Context, status *wire.Status) {
	if len(l.interfaces) == 0 {
		return
	}
	tapped := l.tap.Status()
	l.mu.Lock()
	counters, size, notEnforced := l.learner.Counters(), l.learner.Size(), l.host.notEnforced
	l.mu.Unlock()
	counters.Refused += notEnforced

	status.Learning = &wire.LearningStatus{
		UEs: size.UEs, Bearers: size.Flows, Waiting: size.Waiting, Missed: tapped.Missed,
		Messages: map[string]uint64{"gtpv2c": counters.GTPC, "s1ap": counters.S1AP},
		Events:   map[string]uint64{},
	}
	detail := fmt.Sprintf("on %s: UEs %d, bearers %d; GTPv2-C messages %d, S1AP %d, missed %d",
		strings.Join(l.interfaces, ", "), size.UEs, size.Flows, counters.GTPC, counters.S1AP, tapped.Missed)
	for _, event := range []struct {
		name    string
		count   uint64
		warning string
	}{
		{"malformed", counters.Malformed, fmt.Sprintf("malformed signalling was skipped; the last: %v", counters.LastMalformed)},
		{"unknown", counters.Unknown, ""},
		{"unlisted", counters.Unlisted, fmt.Sprintf("signalling from %s is ignored: if it is a node of this network, add it to signalling.peers", counters.LastUnlisted)},
		{"incomplete", counters.Incomplete, ""},
		{"repeated", counters.Repeated, ""},
		{"unmatched", counters.Unmatched, ""},
		{"rejected", counters.Rejected, ""},
		{"restarts", counters.Restarts, ""},
		{"disagreements", counters.Disagreements, "GTPv2-C and S1AP have disagreed on a bearer's QoS, and S1AP's was kept: the log says which"},
		{"expired", counters.Expired, ""},
		{"refused", counters.Refused, "signalled bearers were left as best effort for lack of room: raise max_bearers"},
	} {
		if status.Learning.Events[event.name] = event.count; event.count == 0 {
			continue
		}
		if detail += fmt.Sprintf(", %s %d", event.name, event.count); event.warning != "" {
			status.Warnings = append(status.Warnings, event.warning)
		}
	}
	if tapped.Missed > 0 {
		status.Warnings = append(status.Warnings, "signalling came faster than it could be read, so some bearers may be missing or out of date")
	}
	for _, problem := range tapped.Problems {
		status.Warnings = append(status.Warnings, "signalling is not being read on "+problem)
	}
	status.Components = append(status.Components, wire.Component{Name: "learning", Ready: true, Detail: detail})
}
