package pcc

import (
	"slices"
	"time"
)

// setUpTimeout is how long a connected device's bearer may take to show in the signalling.
const setUpTimeout = 3 * time.Second

// LearnedBearer is what an agent knows of one of a device's bearers.
type LearnedBearer struct {
	Class
	APN string
	// Signalled says that it was learned from signalling, and Connected that the device is not idle.
	Signalled, Connected bool
	// NotAdmitted says that the backhaul has no room for its guarantee.
	NotAdmitted bool
}

// NeedsAudit reports whether the session has a rule of which only agents can give news.
// A bearer that is known to be up and carries no call counts only in a thorough audit.
func (s *Session) NeedsAudit(thorough bool) bool {
	return s.IMSI != "" && slices.ContainsFunc(s.Rules, func(r Rule) bool {
		return r.Call != "" || s.Open5GS && (r.State == Installed || thorough)
	})
}

// Audit brings the rules' states into line with the device's bearers, as they were when agents were asked.
func (s *Session) Audit(bearers []LearnedBearer, asked, now time.Time) (changed bool) {
	bearers = slices.Clone(bearers)
	take := func(c Class) (found LearnedBearer, ok bool) {
		i := slices.IndexFunc(bearers, func(b LearnedBearer) bool { return b.Class == c && s.onAPN(b.APN) })
		if ok = i >= 0; ok {
			found = bearers[i]
			bearers = slices.Delete(bearers, i, i+1)
		}
		return found, ok
	}
	// A missing bearer means something only where the default one was learned.
	own, _ := take(s.Granted.Class)
	conclusive := s.Open5GS && own.Signalled
	for _, wasUp := range []bool{true, false} { // where rules are alike, the bearers are those of the older ones
		for i := range s.Rules {
			r := &s.Rules[i]
			if (r.State == Active) != wasUp || r.Obsolete || r.State == Requested || r.State == NoRoom || r.Since.After(asked) {
				continue
			}
			state, notAdmitted := r.State, r.NotAdmitted
			bearer, seen := take(r.Class)
			r.NotAdmitted = bearer.NotAdmitted
			switch {
			case seen && (r.State == Installed || s.Open5GS && r.State.inactive()):
				r.enter(Active, "", now)
				r.Failures = 0
			case seen || !conclusive:
			case r.State == Active:
				r.enter(Released, "the network released its bearer", now)
			case r.State == Installed && own.Connected && asked.Sub(r.Since) > setUpTimeout:
				r.enter(Failed, "the core took its rule, but no bearer was set up: the eNodeB may lack the QCI", now)
			}
			changed = changed || state != r.State || notAdmitted != r.NotAdmitted
		}
	}
	return changed
}
