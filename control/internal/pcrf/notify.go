package pcrf

import (
	"maps"
	"time"

	"github.com/firelane-lte/firelane/control/internal/pcrf/diameter"
)

// The values of Specific-Action that are sent.
const (
	bearerLost         = 2
	bearerRecovered    = 3
	bearerReleased     = 4
	resourcesAllocated = 8
	resourcesFailed    = 9
)

// The values of Abort-Cause that are sent.
const (
	abortReleased    = 0
	abortNoResources = 2
)

// orphanLifetime is how long a call outlasts its session, for its caller to be told and to end it.
const orphanLifetime = 10 * time.Minute

// notice is a request to a caller, and what the caller knows after it.
type notice struct {
	command uint32 // 0 if there is nothing to send
	avps    []diameter.AVP
	told    map[uint32]ruleState
}

// states returns what has become of each of the call's components.
func (c *call) states(sess *session) map[uint32]ruleState {
	states := map[uint32]ruleState{}
	for _, r := range sess.Rules {
		if r.Call != c.key() || r.Obsolete {
			continue
		}
		switch told := c.Told[r.Component]; {
		case r.Offer != c.Offer || r.State == asked:
			states[r.Component] = asked
		case r.State == crowded && (told == "" || told == failed):
			states[r.Component] = failed
		case r.State == crowded:
			states[r.Component] = lost
		case r.Squeezed && !r.State.gone():
			states[r.Component] = suspended
		default:
			states[r.Component] = r.State
		}
	}
	return states
}

// forgetFailures follows a new request, on which what failed is tried again and a second failure is news.
func (c *call) forgetFailures() {
	c.Told = maps.Clone(c.Told)
	maps.DeleteFunc(c.Told, func(_ uint32, state ruleState) bool { return state.gone() })
}

// actionsFor returns the Specific-Actions that tell of a change, the most fitting first.
func actionsFor(from, to ruleState) []uint32 {
	switch {
	case to == failed:
		return []uint32{resourcesFailed, bearerReleased}
	case to == lost:
		return []uint32{bearerReleased, bearerLost, resourcesFailed}
	case to == suspended:
		return []uint32{bearerLost}
	case from == suspended:
		return []uint32{bearerRecovered}
	case to == present:
		return []uint32{resourcesAllocated}
	}
	return nil
}

func abort(cause uint32) notice {
	return notice{command: diameter.AbortSession, avps: []diameter.AVP{diameter.AbortCause.Uint(cause)}}
}

// nextNotice follows TS 29.214, section 4.4.6: a caller who has lost everything is asked to end the
// call, and otherwise hears what it subscribed to.
func (c *call) nextNotice(sess *session) notice {
	if sess == nil {
		return abort(abortReleased)
	}
	states, counts := c.states(sess), map[ruleState]int{}
	for _, state := range states {
		counts[state]++
	}
	if len(states) > 0 && counts[lost]+counts[failed] == len(states) {
		if counts[lost] > 0 {
			return abort(abortReleased)
		} else if !c.wants(resourcesFailed) {
			return abort(abortNoResources)
		}
	}
	n := notice{told: map[uint32]ruleState{}}
	for _, m := range c.Media {
		from, to := c.Told[m.Number], states[m.Number]
		if to == "" || to == asked || n.command != 0 {
			to = from
		}
		if to != "" {
			n.told[m.Number] = to
		}
		for _, action := range actionsFor(from, to) {
			if from != to && n.command == 0 && c.wants(action) {
				n.command, n.avps = diameter.ReAuth, []diameter.AVP{
					diameter.SpecificAction.Uint(action), diameter.Flows.Group(diameter.MediaComponentNumber.Uint(m.Number)),
					when(action == bearerReleased, diameter.AbortCause.Uint(abortReleased)),
					diameter.ReAuthRequestType.Uint(authorizeOnly),
				}
			}
		}
	}
	return n
}

// notify sends a call's next notice, if it has one. It reports whether to look again, or when.
func (s *Server) notify(key string) (more bool, wait time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.calls[key]
	if c == nil || !c.Aborted.IsZero() {
		return false, 0
	}
	n, to, offer := c.nextNotice(s.sessionOf(c)), c.party, c.Offer
	if n.command == 0 && maps.Equal(n.told, c.Told) {
		return false, 0
	}
	result := uint32(diameter.Success)
	if n.command != 0 {
		s.mu.Unlock()
		answer, err := s.ask(&to, diameter.Rx, n.command, n.avps)
		s.mu.Lock()
		if err != nil {
			s.complain("a caller could not be told of its bearer", to.Peer, err)
			return false, retryPause
		}
		result = answer.Result()
	}
	switch c = s.calls[key]; {
	case c == nil:
		return false, 0
	case result == uint32(diameter.UnknownSession):
		s.endCall(c)
	case n.command == diameter.AbortSession:
		c.Aborted = time.Now().UTC()
		s.reviewSession(s.sessionOf(c), prompt)
	default:
		if c.Told = n.told; c.Offer != offer {
			c.forgetFailures()
		}
	}
	s.journal.Changed(key)
	return true, 0
}

// sweep ends the calls whose callers never did.
func (s *Server) sweep() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.calls {
		switch {
		case c.Aborted.IsZero() && s.sessionOf(c) != nil:
		case c.orphaned.IsZero():
			c.orphaned = time.Now()
		case time.Since(c.orphaned) > orphanLifetime:
			s.endCall(c)
		}
	}
}
