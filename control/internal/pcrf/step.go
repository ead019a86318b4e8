package pcrf

import (
	"cmp"
	"slices"
	"time"
)

const (
	// A basic gateway answers before it has set a bearer up or taken it down, so it is given this long.
	settleTime = 250 * time.Millisecond
	// A rule that failed is tried again after this long, and twice as long each time, unless it is a call's.
	firstRetry   = 2 * time.Second
	maxDoublings = 7
)

// step is the next Re-Auth-Request of a session, or if it is empty, how long to wait for one.
type step struct {
	install, remove []rule
	defaults        *defaults
	wait            time.Duration
	// changed is set if the session's rules were.
	changed bool
}

func (s *step) empty() bool { return len(s.install)+len(s.remove) == 0 && s.defaults == nil }

func (s *step) waitAtMost(wait time.Duration) { s.wait = min(cmp.Or(s.wait, wait), wait) }

// serves reports whether a rule can become the wanted one without a new bearer.
func (r *rule) serves(wanted *rule) bool {
	// Open5GS counts the filters of a changed rule twice against its limit.
	changeable := r.terms == wanted.terms || 2*len(r.Filters) <= maxFilters
	return r.purpose == wanted.purpose && r.class == wanted.class && slices.Equal(r.Filters, wanted.Filters) &&
		changeable && (r.State == crowded) == (wanted.State == crowded)
}

// advance moves the session's rules towards those wanted. A new rule is installed before the one that
// it replaces is removed, unless there is no room for both.
func (s *session) advance(wanted []rule, now time.Time) (next step) {
	missing := s.match(wanted, now, &next)
	s.Rules = slices.DeleteFunc(s.Rules, func(r rule) bool {
		drop := r.Obsolete && (r.State == crowded || r.State.gone() && !s.Basic)
		next.changed = next.changed || drop
		return drop
	})
	settling := time.Duration(0)
	if s.Basic {
		settling = s.pushed.Add(settleTime).Sub(now)
	}
	used, waiting := 0, false
	for _, r := range s.Rules {
		if r.State != crowded {
			used++
		}
	}
	for _, r := range missing {
		if r.State != crowded {
			// The last place may still be held by a bearer that is on its way out.
			if used >= s.room() || used == s.room()-1 && settling > 0 && s.vacated {
				waiting = true
				continue
			}
			used, r.State = used+1, asked
		}
		s.Serial++
		r.Serial, r.Since = s.Serial, now
		s.Rules, next.changed = append(s.Rules, r), true
	}
	for _, r := range s.Rules {
		if r.State == asked && !r.Obsolete {
			next.install = append(next.install, r)
		} else if r.Obsolete && (waiting || !s.standsIn(&r)) {
			next.remove = append(next.remove, r)
		}
	}
	if settling > 0 && (waiting || len(next.remove) > 0) {
		next.waitAtMost(settling)
	}
	if len(next.install) > 0 || settling > 0 {
		next.remove = nil
	}
	return next
}

// match pairs rules with wanted ones, marks the others obsolete, and returns the wanted ones that are left.
func (s *session) match(wanted []rule, now time.Time, next *step) (missing []rule) {
	missing = slices.Clone(wanted)
	for i := range s.Rules {
		r := &s.Rules[i]
		at := slices.IndexFunc(missing, func(w rule) bool { return r.serves(&w) })
		// A rule whose removal may have been sent is never taken back.
		if at < 0 || r.Obsolete {
			next.changed, r.Obsolete = next.changed || !r.Obsolete, true
			continue
		}
		w := missing[at]
		missing = slices.Delete(missing, at, at+1)
		again := r.terms != w.terms || r.State.gone() && r.Offer != w.Offer
		if r.State.gone() && r.State != crowded && r.Call == "" {
			if left := r.Since.Add(firstRetry << min(max(r.Failures-1, 0), maxDoublings)).Sub(now); left > 0 {
				next.waitAtMost(left)
			} else {
				again = true
			}
		}
		if again && r.State != crowded {
			r.State, r.Since = asked, now
		}
		next.changed = next.changed || again || r.Offer != w.Offer
		r.terms, r.Offer = w.terms, w.Offer
	}
	return missing
}

// standsIn reports whether an obsolete rule is worth keeping, because the one to raise its traffic further failed.
func (s *session) standsIn(old *rule) bool {
	return !old.State.gone() && slices.ContainsFunc(s.Rules, func(r rule) bool {
		return !r.Obsolete && r.purpose == old.purpose && r.State == failed && r.ARP.Level <= old.ARP.Level
	})
}
