package pcrf

import (
	"time"

	"github.com/firelane-lte/firelane/control/internal/pcrf/diameter"
)

const (
	// restartPause is the least time between two looks at one peer's Origin-State-Id, however often that rises.
	restartPause = 100 * time.Millisecond
	// probePatience is generous, since a peer that is only slow would lose its sessions.
	probePatience = 5 * time.Second
)

// noteState has the sessions ended that a peer has lost, by its Origin-State-Id (RFC 6733, section 8.16).
func (s *Server) noteState(conn *diameter.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	highest, watched := s.states[conn.Host]
	if s.states[conn.Host] = max(highest, conn.State()); !watched {
		go s.watchState(conn.Host)
	}
}

func (s *Server) watchState(peer string) {
	select {
	case <-s.journal.Loaded():
	case <-s.stopped:
		return
	}
	for {
		s.mu.Lock()
		state := s.states[peer]
		if s.states[peer] = 0; state == 0 {
			delete(s.states, peer)
		}
		s.mu.Unlock()
		if state == 0 {
			return
		}
		s.dropRestarted(peer, state)
		time.Sleep(restartPause)
	}
}

func (s *Server) dropRestarted(peer string, state uint32) {
	// A peer that still answers on an earlier connection has not restarted, whoever uses its name.
	for _, other := range s.node.Conns(peer) {
		if earlier := other.State(); earlier != 0 && earlier < state && other.Answers(probePatience) {
			state = earlier
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.counts[peer]
	for lostAfter, keys := range s.byPeer[peer] {
		if lostAfter >= state {
			continue
		}
		for key := range keys {
			if sess := s.sessions[key]; sess != nil {
				s.endSession(sess)
			} else {
				s.endCall(s.calls[key])
			}
		}
	}
	if ended := before - s.counts[peer]; ended > 0 {
		s.log.Info("Diameter peer restarted", "peer", peer, "sessions_ended", ended)
	}
}
