package pcc

import (
	"net/netip"
	"slices"
	"strings"
	"time"
)

// orphanLifetime is how long a call outlasts its session, for its caller to be told and to end it.
const orphanLifetime = 10 * time.Minute

// AdmitSession checks a new session against those in the table, and returns the ones that it shows to be over.
// A session that repeats an earlier one takes that one's time of beginning, so that its calls stand.
func AdmitSession(t *Table, fresh *Session) (over []*Session, err error) {
	if t.byPeer.full(fresh.Peer) {
		return nil, ErrPeerLimit
	}
	old := t.sessions[fresh.Key()]
	if old != nil && old.OriginState == fresh.OriginState && old.IMSI == fresh.IMSI && slices.Equal(old.Addresses, fresh.Addresses) {
		fresh.Began = old.Began
	}
	var others []*Session
	for _, old := range t.byIMSI[fresh.IMSI] {
		switch {
		case old.Peer != fresh.Peer || old.ID == fresh.ID:
		case old.APN == fresh.APN && len(old.Addresses) > 0 && slices.Equal(old.Addresses, fresh.Addresses):
			over = append(over, old)
		default:
			others = append(others, old)
		}
	}
	if len(others) >= maxPerDevice {
		over = append(over, slices.MinFunc(others, oldestFirst))
	}
	return over, nil
}

func oldestFirst(a, b *Session) int { return a.Began.Compare(b.Began) }

// Authorization is an application's request to begin or to change a call.
type Authorization struct {
	From Party
	// Update says that the call must already exist.
	Update bool
	// Addresses find a new call's session. Where gateways' pools overlap, the IMSI and the APN decide.
	Addresses []netip.Prefix
	IMSI, APN string
	// Amend writes the request's service information into a copy of the call.
	Amend func(*Call, *Session) error
}

// Authorize returns the call as a request leaves it, and does not change the table.
// Of gateways that have the same address, one that is reachable is preferred.
func Authorize(t *Table, request Authorization, reachable func(peer string) bool) (*Call, error) {
	old := t.calls[request.From.CallKey()]
	isNew := old == nil
	if isNew && request.Update {
		return nil, ErrUnknownSession
	} else if isNew {
		old = bind(t, &request, reachable)
	}
	if old == nil || !old.Aborted.IsZero() || t.SessionOf(old) == nil {
		return nil, ErrNoBinding
	}
	next := old.nextVersion()
	next.Conn = request.From.Conn
	if err := request.Amend(next, t.SessionOf(old)); err != nil {
		return nil, err
	}
	components := len(next.Media) - len(old.Media)
	for _, c := range t.bound[old.Session] {
		components += len(c.Media)
	}
	switch {
	case isNew && t.byPeer.full(old.Peer):
		return nil, ErrPeerLimit
	case isNew && len(t.bound[old.Session]) >= maxCallsPerSession:
		return nil, ErrCallLimit
	case len(next.Media) > len(old.Media) && components > maxComponentsPerSession:
		return nil, ErrComponentLimit
	}
	return next, nil
}

// bind is TS 29.213's session binding. It returns a new call on the session that has one of the addresses, or nil.
func bind(t *Table, request *Authorization, reachable func(peer string) bool) *Call {
	for _, address := range request.Addresses {
		candidates := slices.Clone(t.longestMatch(address.Addr()))
		for _, preferred := range []func(*Session) bool{
			func(s *Session) bool { return request.IMSI != "" && s.IMSI == request.IMSI },
			func(s *Session) bool { return request.APN != "" && strings.EqualFold(s.APN, request.APN) },
			func(s *Session) bool { return reachable(s.Peer) },
		} {
			if len(candidates) > 1 && slices.ContainsFunc(candidates, preferred) {
				candidates = slices.DeleteFunc(candidates, func(s *Session) bool { return !preferred(s) })
			}
		}
		if len(candidates) == 0 {
			continue
		}
		// The gateway that had the address first keeps it, and gives it out again only when the earlier session is over.
		slices.SortFunc(candidates, oldestFirst)
		sess := candidates[0]
		for _, later := range candidates {
			if later.Peer == sess.Peer {
				sess = later
			}
		}
		return &Call{Party: request.From, Session: sess.Key(), Bound: sess.Began, Address: address.Addr()}
	}
	return nil
}

// longestMatch returns the sessions with the longest prefix that holds an address.
func (t *Table) longestMatch(address netip.Addr) []*Session {
	for bits := address.BitLen(); bits > 0; bits-- {
		if found := t.byAddress[netip.PrefixFrom(address, bits).Masked()]; len(found) > 0 {
			return found
		}
	}
	return nil
}

// SessionOf returns nil if the call's session is over.
func (t *Table) SessionOf(c *Call) *Session {
	if sess := t.sessions[c.Session]; sess != nil && sess.Began.Equal(c.Bound) {
		return sess
	}
	return nil
}

// CallsOn returns a session's calls, oldest first.
func (t *Table) CallsOn(sess *Session) []*Call {
	calls := slices.DeleteFunc(slices.Clone(t.bound[sess.Key()]), func(c *Call) bool { return !sess.Began.Equal(c.Bound) })
	slices.SortFunc(calls, func(a, b *Call) int { return a.Began.Compare(b.Began) })
	return calls
}

// Abandoned returns the calls that have long been over, and that their callers never ended.
// It counts from its own first sight of that, so it must be called now and then.
func Abandoned(t *Table, now time.Time) (calls []*Call) {
	for _, c := range t.calls {
		switch {
		case c.Aborted.IsZero() && t.SessionOf(c) != nil:
		case c.orphaned.IsZero():
			c.orphaned = now
		case now.Sub(c.orphaned) > orphanLifetime:
			calls = append(calls, c)
		}
	}
	return calls
}
