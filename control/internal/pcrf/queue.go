package pcrf

import (
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/internal/policy"
)

// pace says which of a peer's two queues some work joins, so that an emergency never waits behind a new policy.
type pace int

const (
	prompt pace = iota
	bulk
)

// workers bounds the requests that each queue has under way.
var workers = [...]int{prompt: 256, bulk: 32}

// promptDevices is the most devices that a change can touch and still be prompt.
const promptDevices = 64

// queue holds the keys of one peer's sessions and calls that may need a request.
// Each peer has its own, so one that stalls holds up no other.
type queue struct {
	keys    []string
	queued  map[string]bool
	workers int
}

type queueID struct {
	peer string
	pace pace
}

// review has a session or a call looked at, if this engine speaks to its peer. The caller holds the lock.
func (s *Server) review(peer, key string, p pace) {
	if !s.leading[peer] {
		return
	}
	q := s.queues[queueID{peer, p}]
	if q == nil {
		q = &queue{queued: map[string]bool{}}
		s.queues[queueID{peer, p}] = q
	}
	if !q.queued[key] {
		q.keys, q.queued[key] = append(q.keys, key), true
	}
	if q.workers < min(workers[p], len(q.keys)+len(s.busy)) {
		q.workers++
		go s.work(peer, q)
	}
}

func (s *Server) reviewSession(sess *session, p pace) {
	if sess != nil {
		s.review(sess.Peer, sess.key(), p)
	}
}

func (s *Server) reviewCalls(sessionKey string) {
	for _, c := range s.bound[sessionKey] {
		s.review(c.Peer, c.key(), prompt)
	}
}

func (s *Server) reviewPeer(peer string) {
	for _, keys := range s.byPeer[peer] {
		for key := range keys {
			if sess := s.sessions[key]; sess != nil && len(sess.Rules) > 0 {
				s.review(peer, key, prompt)
			} else {
				s.review(peer, key, bulk)
			}
		}
	}
}

func (s *Server) policyChanged(keys []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := prompt
	if len(keys) > promptDevices {
		p = bulk
	}
	everybody := false
	for _, key := range keys {
		everybody = everybody || !policy.IsDeviceKey(key)
		for _, sess := range s.byIMSI[key] {
			s.reviewSession(sess, p)
		}
	}
	if everybody {
		for key, sess := range s.sessions {
			s.review(sess.Peer, key, bulk)
		}
	}
}

// work sends one request at a time for each key.
func (s *Server) work(peer string, q *queue) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(q.keys) > 0 {
		key := q.keys[0]
		q.keys = q.keys[1:]
		delete(q.queued, key)
		if _, busy := s.busy[key]; busy {
			s.busy[key] = true
			continue
		}
		for s.busy[key] = true; s.busy[key] && s.leading[peer] && s.unanswered[key] == 0; {
			s.busy[key] = false
			s.mu.Unlock()
			send := s.notify
			if strings.HasPrefix(key, sessionPrefix) {
				send = s.push
			}
			more, wait := send(key)
			s.mu.Lock()
			s.busy[key] = s.busy[key] || more
			s.reviewAfter(wait, peer, key)
		}
		delete(s.busy, key)
	}
	q.keys = nil
	q.workers--
}

// reviewAfter replaces the key's timer. With no wait it only stops it.
func (s *Server) reviewAfter(wait time.Duration, peer, key string) {
	if timer := s.timers[key]; timer != nil {
		timer.Stop()
		delete(s.timers, key)
	}
	if wait > 0 {
		s.timers[key] = time.AfterFunc(wait, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.review(peer, key, prompt)
		})
	}
}
