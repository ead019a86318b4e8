package pcrf

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	heartbeatInterval = 500 * time.Millisecond
	// An engine that has been silent for this long has its peers taken over.
	heartbeatLifetime = 1600 * time.Millisecond
)

// heartbeat is how engines tell each other which peers they are connected to.
type heartbeat struct {
	// Engine sorts by age.
	Engine string   `json:"engine"`
	Peers  []string `json:"peers"`
	heard  time.Time
}

// election decides which engine leads each peer. Any engine answers a peer, but only the one that has run
// longest sends it requests, so that nothing is asked for twice.
type election struct {
	id string
	// connected returns this engine's peers.
	connected func() []string

	mu     sync.Mutex
	others map[string]heartbeat
}

func newElection(started time.Time, connected func() []string) *election {
	return &election{id: fmt.Sprintf("%020d-%s", started.UnixNano(), rand.Text()), connected: connected, others: map[string]heartbeat{}}
}

// heartbeat returns this engine's next message to the others.
func (e *election) heartbeat() []byte {
	data, _ := json.Marshal(heartbeat{Engine: e.id, Peers: e.connected()}) // plain fields
	return data
}

// hear takes a heartbeat, and reports whether it is another engine's, and that one's first.
func (e *election) hear(data []byte, now time.Time) (foreign, first bool) {
	other := heartbeat{heard: now}
	if json.Unmarshal(data, &other) != nil || other.Engine == e.id {
		return false, false
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	_, known := e.others[other.Engine]
	e.others[other.Engine] = other
	return true, !known
}

// won forgets the engines that have fallen silent, and returns the peers that this one leads.
func (e *election) won(now time.Time) []string {
	e.mu.Lock()
	defer e.mu.Unlock()
	maps.DeleteFunc(e.others, func(_ string, other heartbeat) bool { return now.Sub(other.heard) > heartbeatLifetime })
	peers := e.connected()
	for id, other := range e.others {
		peers = slices.DeleteFunc(peers, func(peer string) bool { return id < e.id && slices.Contains(other.Peers, peer) })
	}
	return peers
}

// reachable reports whether any engine is connected to a peer.
func (e *election) reachable(peer string) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, other := range e.others {
		if slices.Contains(other.Peers, peer) {
			return true
		}
	}
	return slices.Contains(e.connected(), peer)
}
