package pcrf

import (
	"sync"
	"time"
)

// priority says which of a peer's two queues some work joins, so that an emergency never waits behind a new policy.
type priority int

const (
	urgent priority = iota
	bulk
)

// maxWorkers bounds the requests that each queue has under way.
var maxWorkers = [...]int{urgent: 256, bulk: 32}

// scheduler decides when the session or call with some key may send its next request: one at a time for each
// key, and only to the peers that this engine leads. Each peer has its own queues, so one that stalls holds up no other.
type scheduler struct {
	// send sends a key's next request, if it has one. It reports whether to call it again at once, or else after how long.
	send func(key string) (again bool, wait time.Duration)

	mu      sync.Mutex
	leading map[string]bool
	queues  map[queueID]*queue
	// busy holds the keys that are being worked on, and whether each must then be sent again.
	busy   map[string]bool
	timers map[string]*time.Timer
	// held counts, for each key, the answers that a request must not overtake.
	held map[string]int
}

type queueID struct {
	peer     string
	priority priority
}

type queue struct {
	keys    []string
	queued  map[string]bool
	workers int
}

func newScheduler(send func(key string) (again bool, wait time.Duration)) *scheduler {
	return &scheduler{send: send, queues: map[queueID]*queue{}, busy: map[string]bool{}, timers: map[string]*time.Timer{}, held: map[string]int{}}
}

// lead sets the peers that this engine sends requests to, and returns those that it has gained.
func (s *scheduler) lead(peers []string) (gained []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	led := s.leading
	s.leading = map[string]bool{}
	for _, peer := range peers {
		if s.leading[peer] = true; !led[peer] {
			gained = append(gained, peer)
		}
	}
	return gained
}

func (s *scheduler) leads(peer string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.leading[peer]
}

// add queues a key, unless another engine leads its peer.
func (s *scheduler) add(peer, key string, p priority) {
	s.mu.Lock()
	defer s.mu.Unlock()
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
	if q.workers < min(maxWorkers[p], len(q.keys)+len(s.busy)) {
		q.workers++
		go s.work(peer, q)
	}
}

// hold keeps a key from being sent until release is called, which queues it.
func (s *scheduler) hold(peer, key string) (release func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held[key]++
	return func() {
		s.mu.Lock()
		if s.held[key]--; s.held[key] == 0 {
			delete(s.held, key)
		}
		s.mu.Unlock()
		s.add(peer, key, urgent)
	}
}

func (s *scheduler) isHeld(key string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.held[key] > 0
}

func (s *scheduler) work(peer string, q *queue) {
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
		for s.busy[key] = true; s.busy[key] && s.leading[peer] && s.held[key] == 0; {
			s.busy[key] = false
			s.mu.Unlock()
			again, wait := s.send(key)
			s.mu.Lock()
			s.busy[key] = s.busy[key] || again
			s.setTimer(peer, key, wait)
		}
		delete(s.busy, key)
	}
	q.keys = nil
	q.workers--
}

// setTimer replaces the key's timer. With no wait it only stops it.
func (s *scheduler) setTimer(peer, key string, wait time.Duration) {
	if timer := s.timers[key]; timer != nil {
		timer.Stop()
		delete(s.timers, key)
	}
	if wait > 0 {
		s.timers[key] = time.AfterFunc(wait, func() { s.add(peer, key, urgent) })
	}
}
