package pcrf

import (
	"errors"
	"time"

	"github.com/firelane-lte/firelane/control/internal/pcc"
)

const (
	retryPause = time.Second
	// A rule is stored before it is sent, so that a crash cannot leave a bearer that nobody knows of.
	// An emergency waits no longer than this for that.
	writeAheadTimeout = 25 * time.Millisecond
)

// sessions serves gateways, and keeps each session's rules as the policy wants them.
type sessions struct {
	store  *store
	policy *policyView
	// provision sends a change to a gateway. Every error but [pcc.ErrUnknownSession] is worth another try.
	provision func(to *pcc.Session, change *pcc.Provisioning) (pcc.Answer, error)
	warn      func(message, peer string, err error)
}

// Establish implements [gx.Sessions]. Without the policy the device gets its subscription, and the rest once the engine is back.
func (s *sessions) Establish(sess *pcc.Session, reply func(pcc.Provisioning, error)) {
	s.policy.locked(sess.IMSI, func(policy pcc.Policy, _ bool) {
		over, err := pcc.AdmitSession(s.store.table, sess)
		if err != nil {
			go reply(pcc.Provisioning{}, err)
			return
		}
		for _, old := range over {
			s.store.end(old.Key())
		}
		first := sess.Establish(policy)
		s.store.putSession(sess)
		s.store.answerOnceStored(sess.Peer, sess.Key(), func() { reply(first, nil) })
	})
}

// Modify implements [gx.Sessions]. It answers with the defaults, and leaves the rules to [sessions.reconcile].
func (s *sessions) Modify(from pcc.Party, amend func(*pcc.Session) error, reply func(pcc.Defaults, error)) {
	key := from.SessionKey()
	s.store.find(func() error {
		old := s.store.table.Session(key)
		if old == nil {
			return pcc.ErrUnknownSession
		}
		sess := old.Clone()
		sess.Conn = from.Conn
		if err := amend(sess); err != nil {
			return err
		}
		s.store.putSession(sess)
		// The engine's lock cannot be taken under the store's.
		go s.policy.locked(sess.IMSI, func(policy pcc.Policy, current bool) {
			granted := sess.Granted
			if latest := s.store.table.Session(key); latest != nil {
				if current || sess.Subscribed != old.Subscribed {
					granted = policy.For(latest).Defaults()
					latest.Granted = granted
				}
				s.store.journal.Changed(key)
			}
			s.store.answerOnceStored(from.Peer, key, func() { reply(granted, nil) })
		})
		return nil
	}, func(err error) { reply(pcc.Defaults{}, err) })
}

// Terminate implements [gx.Sessions].
func (s *sessions) Terminate(from pcc.Party, reply func(error)) {
	s.store.terminate(from.SessionKey(), reply)
}

// reconcile sends a session's next change, if it has one. It is the [scheduler]'s send.
func (s *sessions) reconcile(key string) (again bool, wait time.Duration) {
	var sent pcc.Session
	s.store.Lock()
	if sess := s.store.table.Session(key); sess != nil {
		sent = *sess
	}
	s.store.Unlock()
	if sent.Peer == "" {
		return false, 0
	}
	// A session that has since begun again under the same key is another.
	same := func() *pcc.Session {
		if sess := s.store.table.Session(key); sess != nil && sess.Began.Equal(sent.Began) {
			return sess
		}
		return nil
	}

	next, stored := pcc.Provisioning{Wait: retryPause}, func(time.Duration) {}
	s.policy.locked(sent.IMSI, func(policy pcc.Policy, current bool) {
		sess := same()
		if !current || sess == nil || s.store.scheduler.isHeld(key) {
			return
		}
		if next = sess.Reconcile(policy, s.store.table.CallsOn(sess)); next.Changed {
			s.store.putSession(sess)
			stored = s.store.journal.Pending()
		}
		if !sameSet(pcc.Settled(s.store.table.OfDevice(sess.IMSI), policy), policy.Subscriber.Settled()) {
			s.store.unsettled.add(sess.IMSI)
		}
	})
	if next.Empty() {
		return false, next.Wait
	}
	stored(writeAheadTimeout)
	answer, err := s.provision(&sent, &next)
	failed := err != nil && !errors.Is(err, pcc.ErrUnknownSession)
	if failed {
		s.warn("the core did not take a change; the backhaul enforces it meanwhile", sent.Peer, err)
		wait = retryPause
	}

	s.store.Lock()
	defer s.store.Unlock()
	switch sess := same(); {
	case sess == nil:
	case err == nil:
		sess.ApplyAnswer(&next, answer, time.Now())
		s.store.putSession(sess)
	case errors.Is(err, pcc.ErrUnknownSession):
		s.store.end(key)
	case errors.Is(err, pcc.ErrNoAnswer):
		sess.Unanswered(sent.Party)
	}
	return !failed, wait
}
