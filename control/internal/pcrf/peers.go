package pcrf

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/firelane-lte/firelane/control/internal/pcrf/diameter"
)

const (
	presenceSubject  = "firelane.engines.pcrf"
	presenceInterval = 500 * time.Millisecond
	// An engine that has been silent for this long has its peers taken over.
	presenceLifetime = 1600 * time.Millisecond
)

// presence is how engines tell each other which peers they have. Any of them answers a peer, but only
// the one that has run longest sends it requests, so that nothing is asked for twice.
type presence struct {
	// Engine sorts by age.
	Engine string   `json:"engine"`
	Peers  []string `json:"peers"`
	heard  time.Time
}

func (s *Server) connected() (peers []string) {
	for peer := range s.node.Peers {
		if len(s.node.Conns(peer)) > 0 {
			peers = append(peers, peer)
		}
	}
	slices.Sort(peers)
	return peers
}

func (s *Server) announce() {
	if conn := s.engine.Conn(); conn != nil {
		data, _ := json.Marshal(presence{Engine: s.id, Peers: s.connected()}) // plain fields
		_ = conn.Publish(presenceSubject, data)                               // the next one follows soon
	}
}

func (s *Server) hear(message *nats.Msg) {
	other := presence{heard: time.Now()}
	if json.Unmarshal(message.Data, &other) != nil || other.Engine == s.id {
		return
	}
	s.mu.Lock()
	_, known := s.others[other.Engine]
	s.others[other.Engine] = other
	s.mu.Unlock()
	if s.elect(); !known {
		s.announce()
	}
}

// elect decides to which peers this engine sends requests, and catches up with those that it gains.
func (s *Server) elect() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, other := range s.others {
		if time.Since(other.heard) > presenceLifetime {
			delete(s.others, id)
		}
	}
	for peer := range s.node.Peers {
		leads, led := s.loaded() && len(s.node.Conns(peer)) > 0, s.leading[peer]
		for id, other := range s.others {
			leads = leads && (id > s.id || !slices.Contains(other.Peers, peer))
		}
		if s.leading[peer] = leads; leads && !led {
			s.reviewPeer(peer)
		}
	}
}

// reachable reports whether any engine has a peer. The caller holds the lock.
func (s *Server) reachable(peer string) bool {
	for _, other := range s.others {
		if slices.Contains(other.Peers, peer) {
			return true
		}
	}
	return len(s.node.Conns(peer)) > 0
}

func (s *Server) peerChanged(conn *diameter.Conn) {
	s.announce()
	s.elect()
	s.noteState(conn)
}
