package pcrf

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/internal/pcrf/diameter"
)

// The values of CC-Request-Type.
const (
	initialRequest = 1 + iota
	updateRequest
	terminationRequest
)

const (
	// maxPerPeer bounds one peer's sessions and calls.
	maxPerPeer = 1_000_000
	// maxPerDevice is more than a device can have, so the oldest is then one whose end we missed.
	maxPerDevice = 16
	// gxReleases8To10 are bits of Gx's first Feature-List.
	gxReleases8To10 = 0b1011
)

// eventTriggers ask for: loss and recovery of a bearer, a new cell, a new subscription, and a bearer's set-up.
var eventTriggers = []uint32{5, 6, 13, 20, 22}

var errTooMany = diameter.Faultf(diameter.TooBusy, "this peer has reached the limit of %d sessions", maxPerPeer)

// isBasic knows Open5GS by its Diameter stack, which is all that it names.
func isBasic(conn *diameter.Conn) bool { return strings.EqualFold(conn.Product, "freeDiameter") }

func (s *Server) creditControl(r *diameter.Request) {
	g := r.Read()
	kind, from := g.Enum(diameter.CCRequestType, initialRequest, terminationRequest, 0), partyOf(r, g)
	switch {
	case g.Fault() != nil:
		r.Refuse(g.Fault())
	case kind == initialRequest:
		s.startSession(r, g, from)
	default:
		withRecord(s, r, s.sessions, from.keyWith(sessionPrefix), func(sess *session) {
			if kind == updateRequest {
				s.updateSession(r, g, sess)
				return
			}
			s.endSession(sess)
			s.succeedOnceStored(r, nil)
		})
	}
}

func readSession(g diameter.Group, from party, basic bool) *session {
	sess := &session{
		party: from, IMSI: readIMSI(g), APN: g.Text(diameter.CalledStationID), Addresses: readAddresses(g), Basic: basic,
		NoRules: g.Uint(diameter.NetworkRequestSupport, 1) == 0, Subscribed: readDefaults(g, defaults{}),
	}
	// A basic gateway never says that the device has moved, so its first cell must not count for good.
	if !basic {
		sess.Cell = readCell(g)
	}
	return sess
}

func (s *Server) startSession(r *diameter.Request, g diameter.Group, from party) {
	const ueOnly, ueAndNetwork = 0, 2
	sess := readSession(g, from, isBasic(r.Conn))
	avps := []diameter.AVP{features(g, gxReleases8To10)}
	if !sess.Basic {
		mode := map[bool]uint32{true: ueOnly, false: ueAndNetwork}[sess.NoRules]
		avps = append(avps, when(g.Has(diameter.NetworkRequestSupport), diameter.BearerControlMode.Uint(mode)))
		for _, trigger := range eventTriggers {
			avps = append(avps, diameter.EventTrigger.Uint(trigger))
		}
	}
	if g.Fault() != nil {
		r.Refuse(g.Fault())
		return
	}
	// Without the policy the device gets its subscription, and the rest once the engine is back.
	s.withPolicy(sess.IMSI, func(plan planner, _ bool) {
		if s.counts[sess.Peer] >= maxPerPeer {
			go r.Refuse(errTooMany)
			return
		}
		if old := s.sessions[sess.key()]; old != nil && old.State == sess.State && old.IMSI == sess.IMSI && slices.Equal(old.Addresses, sess.Addresses) {
			sess.Began = old.Began // the gateway has not had our answer, and its calls stand
		}
		s.makeRoom(sess)
		plan.use(sess)
		sess.Granted = plan.defaults()
		first := sess.advance(plan.rules(nil), time.Now().UTC())
		for i := range sess.Rules {
			if sess.Rules[i].State == asked {
				sess.Rules[i].State = accepted
			}
		}
		first.defaults, sess.pushed = &sess.Granted, time.Now()
		s.setSession(sess.key(), sess)
		s.saveSession(sess)
		s.succeedOnceStored(r, append(avps, first.avps(sess.Basic)...), sess.key())
	})
}

// makeRoom ends the sessions that a new one shows to be over.
func (s *Server) makeRoom(fresh *session) {
	var own []*session
	for _, old := range slices.Clone(s.byIMSI[fresh.IMSI]) {
		switch {
		case old.Peer != fresh.Peer || old.ID == fresh.ID:
		case old.APN == fresh.APN && len(old.Addresses) > 0 && slices.Equal(old.Addresses, fresh.Addresses):
			s.endSession(old)
		default:
			own = append(own, old)
		}
	}
	if len(own) >= maxPerDevice {
		s.endSession(slices.MinFunc(own, func(a, b *session) int { return a.Began.Compare(b.Began) }))
	}
}

// updateSession leaves it to a push to bring the rules up to date.
func (s *Server) updateSession(r *diameter.Request, g diameter.Group, old *session) {
	const addressReleased = 19
	sess := *old
	sess.conn, sess.Rules, sess.Subscribed = r.Conn, slices.Clone(old.Rules), readDefaults(g, old.Subscribed)
	sess.Cell, sess.Addresses = cmp.Or(readCell(g), old.Cell), slices.Clone(old.Addresses)
	released := slices.Contains(g.Uints(diameter.EventTrigger), addressReleased)
	for _, address := range readAddresses(g) {
		sess.Addresses = slices.DeleteFunc(sess.Addresses, func(had netip.Prefix) bool { return had.Addr().Is4() == address.Addr().Is4() })
		if !released {
			sess.Addresses = append(sess.Addresses, address)
		}
	}
	slices.SortFunc(sess.Addresses, netip.Prefix.Compare)
	if sess.heed(readReports(g)); g.Fault() != nil {
		go r.Refuse(g.Fault())
		return
	}
	s.setSession(sess.key(), &sess)
	s.saveSession(&sess)
	go s.withPolicy(sess.IMSI, func(plan planner, current bool) {
		latest := s.sessions[sess.key()]
		if latest != nil && (current || sess.Subscribed != old.Subscribed) {
			plan.use(latest)
			latest.Granted = plan.defaults()
			sess.Granted = latest.Granted
		}
		if latest != nil {
			s.journal.Changed(sess.key())
		}
		s.succeedOnceStored(r, sess.Granted.avps(), sess.key())
	})
}
