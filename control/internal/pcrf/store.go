package pcrf

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/pcrf/journal"
)

const (
	// syncTimeout is how long an answer waits for the disk. A gateway gives up on an attach soon after.
	syncTimeout    = time.Second
	catchUpTimeout = 500 * time.Millisecond
)

// store is the one way to change the table. It has each change stored, and queues whatever the change bears on.
// But for find and terminate, the caller of each method holds the lock.
type store struct {
	// The lock is taken after the engine's and before any other. It is never held while waiting for a peer or the disk.
	sync.Mutex
	table     *pcc.Table
	journal   *journal.Journal
	scheduler *scheduler
	// unsettled holds the devices whose record of settled bearers is out of date.
	unsettled *deviceSet
}

func newStore(scheduler *scheduler) *store {
	s := &store{table: pcc.NewTable(), scheduler: scheduler, unsettled: newDeviceSet()}
	s.journal = journal.New(s, s)
	return s
}

// Encode implements [journal.Records].
func (s *store) Encode(key string) []byte { return s.table.Encode(key) }

// Restore implements [journal.Records].
func (s *store) Restore(key string, value []byte) error {
	old := s.table.Call(key)
	if err := s.table.Restore(key, value); err != nil {
		return err
	}
	s.queueCalls(key)
	s.queueSession(key, urgent)
	for _, c := range []*pcc.Call{old, s.table.Call(key)} {
		if c != nil {
			s.queueSession(c.Session, urgent)
		}
	}
	return nil
}

// putSession takes a new session, or one that was changed in place.
func (s *store) putSession(sess *pcc.Session) {
	key := sess.Key()
	s.table.SetSession(key, sess)
	s.journal.Changed(key)
	s.queueCalls(key)
}

// putCall takes a new call, or one that was changed in place.
func (s *store) putCall(c *pcc.Call) {
	s.table.SetCall(c.Key(), c)
	s.journal.Changed(c.Key())
}

// end deletes a session or a call.
func (s *store) end(key string) {
	if sess := s.table.Session(key); sess != nil {
		if len(s.table.BoundTo(key)) > 0 || len(sess.Rules) > 0 {
			s.unsettled.add(sess.IMSI)
		}
		s.table.SetSession(key, nil)
		s.queueCalls(key)
	} else if c := s.table.Call(key); c != nil {
		s.table.SetCall(key, nil)
		s.queueSession(c.Session, urgent)
	}
	s.journal.Deleted(key)
}

func (s *store) queueSession(key string, p priority) {
	if sess := s.table.Session(key); sess != nil {
		s.scheduler.add(sess.Peer, key, p)
	}
}

func (s *store) queueCalls(sessionKey string) {
	for _, c := range s.table.BoundTo(sessionKey) {
		s.scheduler.add(c.Peer, c.Key(), urgent)
	}
}

// queuePeer catches up with a peer, first with the sessions that have rules.
func (s *store) queuePeer(peer string) {
	for key := range s.table.OfPeer(peer) {
		if sess := s.table.Session(key); sess != nil && len(sess.Rules) > 0 {
			s.scheduler.add(peer, key, urgent)
		} else {
			s.scheduler.add(peer, key, bulk)
		}
	}
}

// queueDevices follows a change of policy for some devices, and perhaps for everybody too.
func (s *store) queueDevices(imsis []string, everybody bool) {
	const maxUrgent = 64
	p := urgent
	if len(imsis) > maxUrgent {
		p = bulk
	}
	for _, imsi := range imsis {
		for _, sess := range s.table.OfDevice(imsi) {
			s.scheduler.add(sess.Peer, sess.Key(), p)
		}
	}
	if everybody {
		for key, sess := range s.table.Sessions() {
			s.scheduler.add(sess.Peer, key, bulk)
		}
	}
}

// find calls change under the lock, and refuse if that fails. If it misses a session, it is first called once more,
// when all that other engines have stored has been read. The requests behind it do not wait for that.
func (s *store) find(change func() error, refuse func(error)) {
	locked := func() (missed bool, err error) {
		s.Lock()
		defer s.Unlock()
		err = change()
		return errors.Is(err, pcc.ErrUnknownSession) || errors.Is(err, pcc.ErrNoBinding), err
	}
	missed, err := locked()
	if err == nil {
		return
	}
	go func() {
		if missed {
			ctx, cancel := context.WithTimeout(context.Background(), catchUpTimeout)
			defer cancel()
			s.journal.CatchUp(ctx)
			missed, err = locked()
		}
		if missed && !s.journal.IsLoaded() {
			refuse(pcc.ErrNotLoaded)
		} else if err != nil {
			refuse(err)
		}
	}()
}

// answerOnceStored answers when the changes made under this hold of the lock are synced. Until then no
// request of ours is sent for the key, lest it overtake the answer.
func (s *store) answerOnceStored(peer, key string, answer func()) {
	stored, release := s.journal.Pending(), s.scheduler.hold(peer, key)
	go func() {
		stored(syncTimeout)
		answer()
		release()
	}()
}

// terminate ends a session or a call at its peer's request.
func (s *store) terminate(key string, reply func(error)) {
	s.find(func() error {
		if s.table.Session(key) == nil && s.table.Call(key) == nil {
			return pcc.ErrUnknownSession
		}
		s.end(key)
		stored := s.journal.Pending()
		go func() {
			stored(syncTimeout)
			reply(nil)
		}()
		return nil
	}, reply)
}
