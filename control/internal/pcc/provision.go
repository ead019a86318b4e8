package pcc

import (
	"cmp"
	"slices"
	"time"
)

const (
	// Open5GS answers before it has set a bearer up or taken it down, so it is given this long.
	bearerDelay = 250 * time.Millisecond
	// A rule that failed is tried again after this long, and twice as long each time, unless it is a call's.
	firstRetry   = 2 * time.Second
	maxDoublings = 7
)

// Provisioning is what one message tells a gateway to change in a session.
type Provisioning struct {
	Install, Remove []Rule
	Defaults        *Defaults
	// Wait, in an empty one, is how long until there may be something to send. 0 means until something changes.
	Wait time.Duration
	// Changed says that the session was changed in working this out, and must be stored.
	Changed bool
}

// Empty reports whether there is nothing to send.
func (p *Provisioning) Empty() bool { return len(p.Install)+len(p.Remove) == 0 && p.Defaults == nil }

func (p *Provisioning) waitAtMost(wait time.Duration) { p.Wait = min(cmp.Or(p.Wait, wait), wait) }

// Establish gives a new session its defaults and rules, and returns them for the answer that opens it.
func (s *Session) Establish(from Policy) Provisioning {
	plan := from.For(s)
	s.Granted = plan.Defaults()
	first := s.reconcileRules(plan.rules(nil), from.Now)
	for i := range s.Rules {
		if s.Rules[i].State == Requested {
			s.Rules[i].State = Installed // an answer is not answered
		}
	}
	granted := s.Granted
	first.Defaults, s.provisioned = &granted, from.Now
	return first
}

// Reconcile returns the next change that brings the session nearer to what the policy and its calls want.
func (s *Session) Reconcile(from Policy, calls []*Call) Provisioning {
	plan := from.For(s)
	// The rules build on the default bearer, so that goes first.
	if wanted := plan.Defaults(); !s.Open5GS && wanted != s.Granted && wanted != s.refused && wanted.QCI != 0 {
		return Provisioning{Defaults: &wanted}
	}
	return s.reconcileRules(plan.rules(calls), from.Now)
}

// canBecome reports whether a rule can become the wanted one without a new bearer.
func (r *Rule) canBecome(wanted *Rule) bool {
	// Open5GS counts the filters of a changed rule twice against its limit.
	changeable := r.Modifiable == wanted.Modifiable || 2*len(r.Filters) <= MaxFilters
	return r.Purpose == wanted.Purpose && r.Class == wanted.Class && slices.Equal(r.Filters, wanted.Filters) &&
		changeable && (r.State == NoRoom) == (wanted.State == NoRoom)
}

// reconcileRules moves the session's rules towards those wanted. A new rule is installed before the one that
// it replaces is removed, unless there is no room for both.
func (s *Session) reconcileRules(wanted []Rule, now time.Time) (next Provisioning) {
	missing := s.match(wanted, now, &next)
	s.Rules = slices.DeleteFunc(s.Rules, func(r Rule) bool {
		drop := r.Obsolete && (r.State == NoRoom || r.State.inactive() && !s.Open5GS)
		next.Changed = next.Changed || drop
		return drop
	})
	busyFor := time.Duration(0)
	if s.Open5GS {
		busyFor = s.provisioned.Add(bearerDelay).Sub(now)
	}
	used, waiting := 0, false
	for _, r := range s.Rules {
		if r.State != NoRoom {
			used++
		}
	}
	for _, r := range missing {
		if r.State != NoRoom {
			// The last place may still be held by a bearer that is on its way out.
			if used >= s.maxRules() || used == s.maxRules()-1 && busyFor > 0 && s.removed {
				waiting = true
				continue
			}
			used, r.State = used+1, Requested
		}
		s.Serial++
		r.Serial, r.Since = s.Serial, now.UTC()
		s.Rules, next.Changed = append(s.Rules, r), true
	}
	for _, r := range s.Rules {
		if r.State == Requested && !r.Obsolete {
			next.Install = append(next.Install, r)
		} else if r.Obsolete && (waiting || !s.isFallback(&r)) {
			next.Remove = append(next.Remove, r)
		}
	}
	if busyFor > 0 && (waiting || len(next.Remove) > 0) {
		next.waitAtMost(busyFor)
	}
	if len(next.Install) > 0 || busyFor > 0 {
		next.Remove = nil
	}
	return next
}

// match pairs rules with wanted ones, marks the others obsolete, and returns the wanted ones that are left.
func (s *Session) match(wanted []Rule, now time.Time, next *Provisioning) (missing []Rule) {
	missing = slices.Clone(wanted)
	for i := range s.Rules {
		r := &s.Rules[i]
		at := slices.IndexFunc(missing, func(w Rule) bool { return r.canBecome(&w) })
		// A rule whose removal may have been sent is never taken back.
		if at < 0 || r.Obsolete {
			next.Changed, r.Obsolete = next.Changed || !r.Obsolete, true
			continue
		}
		w := missing[at]
		missing = slices.Delete(missing, at, at+1)
		again := r.Modifiable != w.Modifiable || r.State.inactive() && r.Version != w.Version
		if r.State.inactive() && r.State != NoRoom && r.Call == "" {
			if left := r.Since.Add(firstRetry << min(max(r.Failures-1, 0), maxDoublings)).Sub(now); left > 0 {
				next.waitAtMost(left)
			} else {
				again = true
			}
		}
		if again && r.State != NoRoom {
			r.State, r.Since = Requested, now.UTC()
		}
		next.Changed = next.Changed || again || r.Version != w.Version
		r.Modifiable, r.Version = w.Modifiable, w.Version
	}
	return missing
}

// isFallback reports whether an obsolete rule is worth keeping, because the one to raise its traffic further failed.
func (s *Session) isFallback(old *Rule) bool {
	return !old.State.inactive() && slices.ContainsFunc(s.Rules, func(r Rule) bool {
		return !r.Obsolete && r.Purpose == old.Purpose && r.State == Failed && r.ARP.Level <= old.ARP.Level
	})
}
