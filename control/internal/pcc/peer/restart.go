package peer

import (
	"sync"
	"time"
)

const (
	// restartPause is the least time between two checks of one peer's Origin-State-Id, however often that rises.
	restartPause = 100 * time.Millisecond
	// probeTimeout is generous, since a peer that is only slow would lose its sessions.
	probeTimeout = 5 * time.Second
)

// restartWatcher has each peer's latest Origin-State-Id checked (RFC 6733, section 8.16), one at a time.
type restartWatcher struct {
	check func(peer string, state uint32)

	mu sync.Mutex
	// pending holds, for each peer that is being watched, the highest state still to be checked.
	pending map[string]uint32
}

func (w *restartWatcher) note(peer string, state uint32) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.pending == nil {
		w.pending = map[string]uint32{}
	}
	highest, watched := w.pending[peer]
	if w.pending[peer] = max(highest, state); !watched {
		go func() {
			for state := w.take(peer); state != 0; state = w.take(peer) {
				w.check(peer, state)
				time.Sleep(restartPause)
			}
		}()
	}
}

// take returns 0, and ends the watch, if nothing is pending.
func (w *restartWatcher) take(peer string) uint32 {
	w.mu.Lock()
	defer w.mu.Unlock()
	state := w.pending[peer]
	if w.pending[peer] = 0; state == 0 {
		delete(w.pending, peer)
	}
	return state
}

func (n *Node) checkRestart(peer string, state uint32) {
	if !n.AwaitSessions() {
		return
	}
	// A peer that still answers on an earlier connection has not restarted, whoever uses its name.
	for _, other := range n.usable(peer) {
		if earlier := other.state.Load(); earlier != 0 && earlier < state && other.answers(probeTimeout) {
			state = earlier
		}
	}
	n.Restarted(peer, state)
}
