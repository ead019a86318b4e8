package pcrf

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/pcrf/diameter"
)

const (
	answerPatience = 3 * time.Second
	retryPause     = time.Second
	// A rule is stored before it is sent, so that a crash cannot leave a bearer that nobody knows of.
	// An emergency waits no longer than this for that.
	writeAheadPatience = 25 * time.Millisecond
	authorizeOnly      = 0
)

// push sends a session's next Re-Auth-Request, if it has one. It reports whether to look again, or when.
func (s *Server) push(key string) (more bool, wait time.Duration) {
	s.mu.Lock()
	var sent session
	if sess := s.sessions[key]; sess != nil {
		sent = *sess
	}
	s.mu.Unlock()
	if sent.Peer == "" {
		return false, 0
	}
	next, stored := step{wait: retryPause}, func(time.Duration) {}
	s.withPolicy(sent.IMSI, func(plan planner, current bool) {
		sess := s.sessions[key]
		if !current || sess == nil || !sess.Began.Equal(sent.Began) || s.unanswered[key] > 0 {
			return
		}
		plan.use(sess)
		// The rules build on the default bearer, so that is settled first.
		if wanted := plan.defaults(); !sess.Basic && wanted != sess.Granted && wanted != sess.refused && wanted.QCI != 0 {
			next = step{defaults: &wanted}
		} else if next = sess.advance(plan.rules(s.callsOn(sess)), time.Now().UTC()); next.changed {
			s.saveSession(sess)
			stored = s.journal.Pending()
		}
		s.noteSettled(&plan)
	})
	if next.empty() {
		return false, next.wait
	}
	stored(writeAheadPatience)
	answer, err := s.ask(&sent.party, diameter.Gx, diameter.ReAuth, append([]diameter.AVP{diameter.ReAuthRequestType.Uint(authorizeOnly)}, next.avps(sent.Basic)...))
	if err != nil {
		s.complain("the core did not take a change; the backhaul enforces it meanwhile", sent.Peer, err)
		return false, retryPause
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch sess := s.sessions[key]; {
	case sess == nil || !sess.Began.Equal(sent.Began):
	case answer.Result() == uint32(diameter.UnknownSession):
		s.endSession(sess)
	default:
		sess.conclude(&next, answer.Result(), readReports(answer.Read()))
		s.saveSession(sess)
	}
	return true, 0
}

// conclude takes the gateway's answer to a step.
func (s *session) conclude(sent *step, result uint32, reports []report) {
	succeeded := result/1000 == 2
	s.pushed, s.vacated = time.Now(), len(sent.remove) > 0
	if sent.defaults != nil && succeeded {
		s.Granted = *sent.defaults
	} else if sent.defaults != nil {
		s.refused = *sent.defaults
	}
	among := func(rules []rule, r *rule) bool {
		return slices.ContainsFunc(rules, func(other rule) bool { return other.Serial == r.Serial })
	}
	s.heed(reports)
	for i := range s.Rules {
		// A gateway that reports on some rules has taken the others.
		if r := &s.Rules[i]; r.State != asked || !among(sent.install, r) {
			continue
		} else if succeeded || len(reports) > 0 {
			r.enter(accepted, "")
		} else {
			r.enter(failed, fmt.Sprintf("the core refused its rule (result %d)", result))
		}
	}
	s.Rules = slices.DeleteFunc(s.Rules, func(r rule) bool { return among(sent.remove, &r) })
}

// ask returns the peer's final answer to a request on a session. Any error is worth another try.
func (s *Server) ask(to *party, application, command uint32, avps []diameter.AVP) (*diameter.Message, error) {
	const transientFailure, protocolError = 4, 3
	conns := slices.DeleteFunc(s.node.Conns(to.Peer), func(c *diameter.Conn) bool { return !c.Serves(application) })
	if len(conns) == 0 {
		return nil, diameter.ErrClosed
	}
	conn := conns[len(conns)-1]
	if slices.Contains(conns, to.conn) {
		conn = to.conn
	}
	if isBasic(conn) && conn != to.conn {
		time.Sleep(settleTime - conn.Age()) // it answers nothing until three watchdogs have passed after a reconnection
	}
	ctx, cancel := context.WithTimeout(context.Background(), answerPatience)
	defer cancel()
	route := []diameter.AVP{diameter.DestinationRealm.Text(to.Realm), diameter.DestinationHost.Text(to.Origin)}
	answer, err := conn.Ask(ctx, application, command, to.ID, append(route, avps...)...)
	if err != nil {
		// The connection may be dead without having closed, so the next try takes the newest.
		s.forget(conn, to)
		return nil, err
	}
	// An answer that reports on rules is the gateway's word on them, whatever its code.
	if family := answer.Result() / 1000; family == transientFailure && len(readReports(answer.Read())) == 0 || family == protocolError {
		return nil, fmt.Errorf("it answered with result %d", answer.Result())
	}
	return answer, nil
}

func (s *Server) forget(conn *diameter.Conn, of *party) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if sess := s.sessions[of.keyWith(sessionPrefix)]; sess != nil && sess.conn == conn {
		sess.conn = nil
	}
	if c := s.calls[of.keyWith(callPrefix)]; c != nil && c.conn == conn {
		c.conn = nil
	}
}

func (s *Server) complain(message, peer string, err error) {
	s.complaints.Do(func() { s.log.Warn(message, "peer", peer, "error", err) })
}
