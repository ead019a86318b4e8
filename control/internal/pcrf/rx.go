package pcrf

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/firelane-lte/firelane/control/internal/pcrf/diameter"
)

const (
	maxCallsPerSession = 64
	// A session is stored with all its rules as one record, which must fit in a NATS message.
	maxComponentsPerSession = 128
	// rxReleases8To10 are bits of Rx's first Feature-List.
	rxReleases8To10 = 0b10011
)

func (s *Server) authorize(r *diameter.Request) {
	const update = 1
	g := r.Read()
	from, imsi, apn, addresses := partyOf(r, g), readIMSI(g), g.Text(diameter.CalledStationID), readAddresses(g)
	key, isUpdate := from.keyWith(callPrefix), g.Uint(diameter.RxRequestType, 0) == update
	if g.Fault() != nil {
		r.Refuse(g.Fault())
		return
	}
	s.attempt(r, func() *diameter.Fault {
		c := s.calls[key]
		if c == nil && isUpdate {
			return errUnknownSession
		}
		if c == nil {
			c = s.bind(from, addresses, imsi, apn)
		}
		if c == nil || !c.Aborted.IsZero() || s.sessionOf(c) == nil {
			return diameter.Faultf(diameter.NoIPCANSession, "no session on Gx has the address")
		}
		next := c.amended(g, s.sessionOf(c))
		next.conn = r.Conn
		agreed := features(g, rxReleases8To10)
		if c.Offer == 0 && s.counts[c.Peer] >= maxPerPeer {
			g.Fail(errTooMany)
		} else if c.Offer == 0 && len(s.bound[c.Session]) >= maxCallsPerSession {
			g.Fail(diameter.Faultf(diameter.ServiceNotAuthorized, "the device has reached the limit of %d sessions on Rx", maxCallsPerSession))
		} else if len(next.Media) > len(c.Media) && s.componentsOn(c.Session)-len(c.Media)+len(next.Media) > maxComponentsPerSession {
			g.Fail(diameter.Faultf(diameter.ServiceNotAuthorized, "the device has reached the limit of %d media components", maxComponentsPerSession))
		}
		if g.Fault() != nil {
			go r.Refuse(g.Fault())
			return nil //nolint:nilerr // it is answered, and no session was missed
		}
		s.setCall(key, next)
		s.journal.Changed(key)
		s.succeedOnceStored(r, []diameter.AVP{agreed}, key)
		s.reviewSession(s.sessionOf(next), prompt)
		return nil
	})
}

func (s *Server) componentsOn(session string) (count int) {
	for _, c := range s.bound[session] {
		count += len(c.Media)
	}
	return count
}

// bind returns a new call on the session that has one of the addresses, or nil. Where gateways' pools
// overlap, the IMSI and the APN decide, and then the gateway that had the address first.
func (s *Server) bind(from party, addresses []netip.Prefix, imsi, apn string) *call {
	for _, address := range addresses {
		candidates := slices.Clone(s.at(address.Addr()))
		for _, preferred := range []func(*session) bool{
			func(c *session) bool { return imsi != "" && c.IMSI == imsi },
			func(c *session) bool { return apn != "" && strings.EqualFold(c.APN, apn) },
			func(c *session) bool { return s.reachable(c.Peer) },
		} {
			if slices.ContainsFunc(candidates, preferred) {
				candidates = slices.DeleteFunc(candidates, func(c *session) bool { return !preferred(c) })
			}
		}
		if len(candidates) == 0 {
			continue
		}
		slices.SortFunc(candidates, func(a, b *session) int { return a.Began.Compare(b.Began) })
		// A gateway gives an address out again only when the earlier session is over.
		sess := candidates[0]
		for _, later := range candidates {
			if later.Peer == sess.Peer {
				sess = later
			}
		}
		return &call{party: from, Session: sess.key(), Bound: sess.Began, Address: address.Addr()}
	}
	return nil
}

// sessionOf returns nil if the call's session is over.
func (s *Server) sessionOf(c *call) *session {
	if sess := s.sessions[c.Session]; sess != nil && sess.Began.Equal(c.Bound) {
		return sess
	}
	return nil
}

// callsOn returns a session's calls, oldest first.
func (s *Server) callsOn(sess *session) []*call {
	calls := slices.DeleteFunc(slices.Clone(s.bound[sess.key()]), func(c *call) bool { return !sess.Began.Equal(c.Bound) })
	slices.SortFunc(calls, func(a, b *call) int { return a.Began.Compare(b.Began) })
	return calls
}

func (s *Server) terminate(r *diameter.Request) {
	g := r.Read()
	from := partyOf(r, g)
	if g.Fault() != nil {
		r.Refuse(g.Fault())
		return
	}
	withRecord(s, r, s.calls, from.keyWith(callPrefix), func(c *call) {
		s.endCall(c)
		s.succeedOnceStored(r, nil)
	})
}
