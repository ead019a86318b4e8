package link

import (
	"context"
	"fmt"

	"github.com/nats-io/nats.go"

	"github.com/firelane-lte/firelane/internal/wire"
)

func (f *Follower) takeUrgent(conn *nats.Conn, asked urgentMessage) {
	err := f.installer.installUrgent(asked.Urgent)
	answer := Answer{Agent: f.identity, Raised: f.enforcer.Raised(asked.IMSIs)}
	f.mu.Lock()
	if answer.Error = f.problem; !f.synced {
		answer.Error = notInSync
	}
	f.mu.Unlock()
	if err != nil {
		answer.Error = err.Error()
	}
	_ = send(conn, asked.ReplyTo, answer) // the engine reports an agent that it did not hear
}

func (f *Follower) answer(ctx context.Context, conn *nats.Conn, asked broadcast, problem string) {
	answer := Answer{Agent: f.identity}
	var err error
	switch question := asked.Question; question.Topic {
	case Raised:
		answer.Raised, answer.Error = f.enforcer.Raised(question.IMSIs), problem
	case Bearers:
		answer.Bearers, err = f.bearers(question)
	case Sites:
		answer.Sites, err = f.enforcer.Sites()
	case Admission:
		answer.Admission = f.enforcer.AdmissionEvents()
	case Flush:
		f.meter.readAll()
		err = f.sendAll(ctx, conn)
	default:
		err = fmt.Errorf("this release does not know the question %q", question.Topic)
	}
	if err != nil {
		answer.Error = err.Error()
	}
	_ = send(conn, asked.ReplyTo, answer) // the engine reports an agent that it did not hear
}

func (f *Follower) bearers(question *Question) (bearers []wire.Bearer, _ error) {
	imsis := question.IMSIs
	if len(imsis) == 0 {
		imsis = []string{""}
	}
	for _, imsi := range imsis {
		for bearer := range f.enforcer.Bearers(imsi, question.Site) {
			if len(bearers) == MaxBearersInAnswer {
				return nil, fmt.Errorf("it has more than the %d bearers that an engine lists: name a site or an IMSI, or ask the agent itself", MaxBearersInAnswer)
			}
			bearers = append(bearers, bearer)
		}
	}
	return bearers, nil
}
