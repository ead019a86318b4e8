package engine

import (
	"errors"
	"fmt"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/link"
	"github.com/firelane-lte/firelane/control/internal/model"
)

func TestWhatACapacityReportsAnswersAddUpTo(t *testing.T) {
	from := func(name string, made *link.CapacityAnswer) link.Answer {
		return link.Answer{Agent: link.Identity{Name: name}, Capacity: made}
	}
	took, lacks := from("a", &link.CapacityAnswer{Taken: true}), from("b", &link.CapacityAnswer{})
	for _, c := range []struct {
		answers []link.Answer
		doubts  []string
		kind    error
		want    string
	}{
		{[]link.Answer{lacks, took}, nil, nil, "[a] []"},
		{[]link.Answer{took}, []string{"silence"}, nil, "[a] [silence]"},
		{[]link.Answer{took, from("old", nil)}, nil, nil, "[a] [1 agent cannot take a report before an upgrade (old)]"},
		{[]link.Answer{lacks}, nil, model.ErrNotFound, `there is no site named "x"`},
		{[]link.Answer{lacks}, []string{"silence"}, ErrAgentSilent, `no agent took the report for the site "x": silence`},
		{[]link.Answer{from("c", &link.CapacityAnswer{Invalid: "0"})}, nil, model.ErrInvalid, "0"},
		{[]link.Answer{took, from("c", &link.CapacityAnswer{Taken: true, Fault: "no queue"})}, nil, ErrAgentFailed, "agent c: no queue"},
	} {
		outcome, err := capacityOutcome("x", c.answers, c.doubts)
		got := fmt.Sprint(outcome.Agents, outcome.Warnings)
		if err != nil {
			got = err.Error()
		}
		equal(t, "the outcome", got, c.want)
		equal(t, "the kind of "+got, errors.Is(err, c.kind), true)
	}
}
