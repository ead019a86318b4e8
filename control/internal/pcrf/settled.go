package pcrf

import (
	"context"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// settled returns the classes of a device's calls that an agent, knowing less, would treat a second time.
// There are seldom any, so the engine's log is seldom written.
func (s *Server) settled(imsi string, subscriber policy.Subscriber, at policy.Setting) (classes []class) {
	for _, sess := range s.byIMSI[imsi] {
		at.Cell = sess.Cell
		for _, r := range sess.Rules {
			decided := (r.Call != "" || r.GBR != policy.Rates{}) && !r.Obsolete && !r.State.gone()
			if decided && !slices.Contains(classes, r.class) && subscriber.WouldChange(&qos.Bearer{APN: sess.APN, QCI: r.QCI, ARP: r.ARP}, at) {
				classes = append(classes, r.class)
			}
		}
	}
	return classes
}

func sameSet(a, b []class) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(c class) bool { return !slices.Contains(b, c) })
}

func (s *Server) noteSettled(plan *planner) {
	if imsi := plan.session.IMSI; !sameSet(s.settled(imsi, plan.subscriber, plan.at), plan.subscriber.Settled()) {
		s.unsettle(imsi)
	}
}

func (s *Server) unsettle(imsi string) {
	s.unsettled[imsi] = true
	select {
	case s.settle <- struct{}{}:
	default:
	}
}

// keepSettled tells agents, through the model, which bearers to leave alone.
func (s *Server) keepSettled(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.settle:
		}
		s.mu.Lock()
		imsis := s.unsettled
		s.unsettled = map[string]bool{}
		s.mu.Unlock()
		if err := s.storeSettled(ctx, imsis); err != nil && clock.Pause(ctx, retryPause) {
			s.mu.Lock()
			for imsi := range imsis {
				s.unsettle(imsi)
			}
			s.mu.Unlock()
		}
	}
}

func (s *Server) storeSettled(ctx context.Context, imsis map[string]bool) error {
	_, _, err := engine.Write(ctx, s.engine, engine.Request{}, func(tx *engine.Tx) (any, error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		for imsi := range imsis {
			classes := s.settled(imsi, tx.Model.Subscriber(imsi), policy.Setting{Now: tx.Now, Classes: s.classes})
			switch {
			case sameSet(classes, tx.Model.SettledOn(imsi)):
			case len(classes) == 0:
				tx.Delete(policy.KindSettled, imsi)
			default:
				tx.Put(&policy.Settled{IMSI: imsi, Classes: classes})
			}
		}
		return nil, nil
	})
	return err
}
