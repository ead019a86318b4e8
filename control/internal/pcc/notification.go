package pcc

import (
	"maps"
	"time"
)

// The values of Specific-Action that are sent.
const (
	bearerLost         = 2
	bearerRecovered    = 3
	BearerReleased     = 4
	resourcesAllocated = 8
	resourcesFailed    = 9
)

// The values of Abort-Cause that are sent.
const (
	AbortReleased    = 0
	abortNoResources = 2
)

// Notification is what a caller is to be told next. It aborts the call, or has an Action, or has nothing to send.
type Notification struct {
	Abort      bool
	AbortCause uint32
	// Action is a Specific-Action, and Component the number of the media component that it is about.
	Action, Component uint32

	// version is the call's, and notified what the caller knows once it has been told.
	version  uint32
	notified map[uint32]RuleState
}

// Empty reports whether there is nothing to send.
func (n Notification) Empty() bool { return !n.Abort && n.Action == 0 }

// states returns what has become of each of the call's components.
func (c *Call) states(sess *Session) map[uint32]RuleState {
	states := map[uint32]RuleState{}
	for _, r := range sess.Rules {
		if r.Call != c.Key() || r.Obsolete {
			continue
		}
		switch known := c.Notified[r.Component]; {
		case r.Version != c.Version || r.State == Requested:
			states[r.Component] = Requested
		case r.State == NoRoom && (known == "" || known == Failed):
			states[r.Component] = Failed
		case r.State == NoRoom:
			states[r.Component] = Released
		case r.NotAdmitted && !r.State.inactive():
			states[r.Component] = Suspended
		default:
			states[r.Component] = r.State
		}
	}
	return states
}

// forgetFailures follows a new request, on which what failed is tried again and a second failure is news.
func (c *Call) forgetFailures() {
	c.Notified = maps.Clone(c.Notified)
	maps.DeleteFunc(c.Notified, func(_ uint32, state RuleState) bool { return state.inactive() })
}

// actionsFor returns the Specific-Actions that tell of a change, the most fitting first.
func actionsFor(from, to RuleState) []uint32 {
	switch {
	case to == Failed:
		return []uint32{resourcesFailed, BearerReleased}
	case to == Released:
		return []uint32{BearerReleased, bearerLost, resourcesFailed}
	case to == Suspended:
		return []uint32{bearerLost}
	case from == Suspended:
		return []uint32{bearerRecovered}
	case to == Active:
		return []uint32{resourcesAllocated}
	}
	return nil
}

// NextNotification follows TS 29.214, section 4.4.6: a caller who has lost everything is asked to end the
// call, and otherwise hears what it subscribed to. The session is nil if it is over. Due says that the
// notification must be applied, which an empty one may be too.
func (c *Call) NextNotification(sess *Session) (n Notification, due bool) {
	if !c.Aborted.IsZero() {
		return n, false
	} else if sess == nil {
		return Notification{Abort: true, AbortCause: AbortReleased}, true
	}
	states, counts := c.states(sess), map[RuleState]int{}
	for _, state := range states {
		counts[state]++
	}
	if len(states) > 0 && counts[Released]+counts[Failed] == len(states) {
		if counts[Released] > 0 {
			return Notification{Abort: true, AbortCause: AbortReleased}, true
		} else if !c.wants(resourcesFailed) {
			return Notification{Abort: true, AbortCause: abortNoResources}, true
		}
	}
	n = Notification{version: c.Version, notified: map[uint32]RuleState{}}
	for _, m := range c.Media {
		from, to := c.Notified[m.Number], states[m.Number]
		if to == "" || to == Requested || !n.Empty() {
			to = from
		}
		if to != "" {
			n.notified[m.Number] = to
		}
		for _, action := range actionsFor(from, to) {
			if from != to && n.Empty() && c.wants(action) {
				n.Action, n.Component = action, m.Number
			}
		}
	}
	return n, !n.Empty() || !maps.Equal(n.notified, c.Notified)
}

// ApplyNotification notes that the caller has been told.
func (c *Call) ApplyNotification(n Notification, now time.Time) {
	if n.Abort {
		c.Aborted = now.UTC()
	} else if c.Notified = n.notified; c.Version != n.version {
		c.forgetFailures()
	}
}
