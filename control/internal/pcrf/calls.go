package pcrf

import (
	"errors"
	"time"

	"github.com/firelane-lte/firelane/control/internal/pcc"
)

// calls serves applications, and tells each what becomes of its bearers.
type calls struct {
	store     *store
	reachable func(peer string) bool
	// send tells an application something. Every error but [pcc.ErrUnknownSession] is worth another try.
	send func(to pcc.Party, n pcc.Notification) error
	warn func(message, peer string, err error)
}

// Authorize implements [rx.Calls]. The answer does not wait for the bearers.
func (s *calls) Authorize(request pcc.Authorization, reply func(error)) {
	s.store.find(func() error {
		c, err := pcc.Authorize(s.store.table, request, s.reachable)
		if err != nil {
			return err
		}
		s.store.putCall(c)
		s.store.answerOnceStored(c.Peer, c.Key(), func() { reply(nil) })
		s.store.queueSession(c.Session, urgent)
		return nil
	}, reply)
}

// Terminate implements [rx.Calls].
func (s *calls) Terminate(from pcc.Party, reply func(error)) {
	s.store.terminate(from.CallKey(), reply)
}

// notify sends a call's next notification, if it has one. It is the [scheduler]'s send.
func (s *calls) notify(key string) (again bool, wait time.Duration) {
	s.store.Lock()
	defer s.store.Unlock()
	c := s.store.table.Call(key)
	if c == nil {
		return false, 0
	}
	n, due := c.NextNotification(s.store.table.SessionOf(c))
	if !due {
		return false, 0
	}
	var err error
	to := c.Party
	if !n.Empty() {
		s.store.Unlock()
		err = s.send(to, n)
		s.store.Lock()
	}
	switch c = s.store.table.Call(key); {
	case err != nil && !errors.Is(err, pcc.ErrUnknownSession):
		if c != nil && errors.Is(err, pcc.ErrNoAnswer) {
			c.Unanswered(to)
		}
		s.warn("a caller could not be told of its bearer", to.Peer, err)
		return false, retryPause
	case c == nil:
		return false, 0
	case err != nil:
		s.store.end(key)
		return false, 0
	}
	c.ApplyNotification(n, time.Now())
	if s.store.putCall(c); n.Abort {
		s.store.queueSession(c.Session, urgent)
	}
	return true, 0
}

// endAbandoned ends the calls whose callers never did.
func (s *calls) endAbandoned() {
	s.store.Lock()
	defer s.store.Unlock()
	for _, c := range pcc.Abandoned(s.store.table, time.Now()) {
		s.store.end(c.Key())
	}
}
