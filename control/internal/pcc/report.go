package pcc

import (
	"fmt"
	"slices"
	"time"
)

// Report is what a gateway says of some rules: that they are [Active], [Suspended] or [Failed].
type Report struct {
	Names []string
	State RuleState
	// Code is the Rule-Failure-Code, or 0.
	Code uint32
}

// ApplyReports takes a gateway's word on its rules. A report on a rule that is unknown here is ignored.
func (s *Session) ApplyReports(reports []Report, now time.Time) {
	const resourceAllocationFailure = 10
	for _, report := range reports {
		for i := range s.Rules {
			switch r := &s.Rules[i]; {
			case !slices.Contains(report.Names, r.Name()):
			case report.State != Failed:
				r.enter(report.State, "", now)
			case r.State == Requested || r.State == Installed && report.Code == resourceAllocationFailure:
				r.enter(Failed, fmt.Sprintf("the core could not set up its bearer (Rule-Failure-Code %d)", report.Code), now)
			case !r.State.inactive():
				r.enter(Released, "the core released its bearer", now)
			}
		}
	}
}

// Answer is a gateway's final answer to a [Provisioning].
type Answer struct {
	Success bool
	// Code is the result in the interface's own numbers, for people to read.
	Code    uint32
	Reports []Report
}

// ApplyAnswer takes the gateway's answer to what was sent.
func (s *Session) ApplyAnswer(sent *Provisioning, answer Answer, now time.Time) {
	s.provisioned, s.removed = now, len(sent.Remove) > 0
	if sent.Defaults != nil && answer.Success {
		s.Granted = *sent.Defaults
	} else if sent.Defaults != nil {
		s.refused = *sent.Defaults
	}
	among := func(rules []Rule, r *Rule) bool {
		return slices.ContainsFunc(rules, func(other Rule) bool { return other.Serial == r.Serial })
	}
	s.ApplyReports(answer.Reports, now)
	for i := range s.Rules {
		switch r := &s.Rules[i]; {
		case r.State != Requested || !among(sent.Install, r):
		case answer.Success || len(answer.Reports) > 0: // a gateway that reports on some rules has taken the others
			r.enter(Installed, "", now)
		default:
			r.enter(Failed, fmt.Sprintf("the core refused its rule (result %d)", answer.Code), now)
		}
	}
	s.Rules = slices.DeleteFunc(s.Rules, func(r Rule) bool { return among(sent.Remove, &r) })
}
