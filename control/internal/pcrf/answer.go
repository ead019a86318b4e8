package pcrf

import (
	"context"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/pcrf/diameter"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

const (
	// storePatience is how long an answer waits for the store. A gateway gives up on an attach soon after.
	storePatience   = time.Second
	catchUpPatience = 500 * time.Millisecond
)

var (
	errUnknownSession = diameter.Faultf(diameter.UnknownSession, "this peer has no such session")
	errNotLoaded      = diameter.Faultf(diameter.TooBusy, "the stored sessions cannot be read yet")
)

// attempt runs try under the lock. If that misses a session, it runs it once more when all that other
// engines have stored has been read, and the requests behind it do not wait for that.
func (s *Server) attempt(r *diameter.Request, try func() (missed *diameter.Fault)) {
	locked := func() *diameter.Fault {
		s.mu.Lock()
		defer s.mu.Unlock()
		return try()
	}
	if locked() == nil {
		return
	}
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), catchUpPatience)
		defer cancel()
		s.journal.CatchUp(ctx)
		if missed := locked(); missed != nil && s.loaded() {
			r.Refuse(missed)
		} else if missed != nil {
			r.Refuse(errNotLoaded)
		}
	}()
}

func withRecord[T any](s *Server, r *diameter.Request, records map[string]*T, key string, use func(*T)) {
	s.attempt(r, func() *diameter.Fault {
		if records[key] == nil {
			return errUnknownSession
		}
		use(records[key])
		return nil
	})
}

// succeedOnceStored answers when the changes made under this hold of the lock are synced. Until then no
// request of ours is sent on the sessions with the given keys, lest it overtake the answer.
func (s *Server) succeedOnceStored(r *diameter.Request, avps []diameter.AVP, keys ...string) {
	stored := s.journal.Pending()
	for _, key := range keys {
		s.unanswered[key]++
	}
	go func() {
		stored(storePatience)
		r.Succeed(avps...)
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, key := range keys {
			if s.unanswered[key]--; s.unanswered[key] == 0 {
				delete(s.unanswered, key)
			}
			s.review(r.Conn.Host, key, prompt)
		}
	}()
}

// withPolicy calls use under the lock, with a planner for a device. While the engine has no store it
// does not wait: the device is then a stranger, and current is false.
func (s *Server) withPolicy(imsi string, use func(plan planner, current bool)) {
	locked := func(subscriber policy.Subscriber, current bool) {
		s.mu.Lock()
		defer s.mu.Unlock()
		use(planner{subscriber: subscriber, at: policy.Setting{Now: time.Now(), Classes: s.classes}}, current)
	}
	impatient, cancel := context.WithCancel(context.Background())
	cancel()
	if _, err := engine.Peek(impatient, s.engine, func(state *engine.State) (any, error) {
		locked(state.Model.Subscriber(imsi), true)
		return nil, nil
	}); err != nil {
		locked(policy.Stranger(), false)
	}
}

func (p *planner) use(sess *session) { p.session, p.at.Cell = sess, sess.Cell }
