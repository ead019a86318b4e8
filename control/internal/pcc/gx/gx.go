// Package gx is the adapter for Gx (TS 29.212), on which gateways open sessions and are given PCC rules.
package gx

import (
	"cmp"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/pcc/peer"
	"github.com/firelane-lte/firelane/control/internal/proto/diameter"
)

// The values of CC-Request-Type.
const (
	initialRequest = 1 + iota
	updateRequest
	terminationRequest
)

// releases8To10 are bits of the first Feature-List.
const releases8To10 = 0b1011

// eventTriggers ask for: loss and recovery of a bearer, a new cell, a new subscription, and a bearer's set-up.
var eventTriggers = []uint32{5, 6, 13, 20, 22}

// Sessions is what the adapter serves. Each method calls reply once, from any goroutine.
type Sessions interface {
	Establish(sess *pcc.Session, reply func(pcc.Provisioning, error))
	// Modify calls amend with a copy of the session, which it drops if that fails.
	Modify(from pcc.Party, amend func(*pcc.Session) error, reply func(pcc.Defaults, error))
	Terminate(from pcc.Party, reply func(error))
}

// Handler answers gateways.
type Handler struct{ Sessions Sessions }

// CreditControl answers a Credit-Control-Request.
func (h Handler) CreditControl(r *peer.Request) {
	g := r.Read()
	kind, from := g.Enum(diameter.CCRequestType, initialRequest, terminationRequest, 0), r.Party(g)
	switch {
	case g.Fault() != nil:
		r.Refuse(g.Fault())
	case kind == initialRequest:
		sess := readSession(g, from, r.Conn.IsOpen5GS())
		if avps := negotiate(g, sess); g.Fault() != nil {
			r.Refuse(g.Fault())
		} else {
			h.Sessions.Establish(sess, func(first pcc.Provisioning, err error) {
				r.Reply(err, append(avps, provisioningAVPs(&first, r.Conn.IsOpen5GS())...)...)
			})
		}
	case kind == updateRequest:
		h.Sessions.Modify(from, func(sess *pcc.Session) error { return amend(sess, g) },
			func(granted pcc.Defaults, err error) { r.Reply(err, defaultsAVPs(&granted)...) })
	default:
		h.Sessions.Terminate(from, func(err error) { r.Reply(err) })
	}
}

func readSession(g diameter.Group, from pcc.Party, open5GS bool) *pcc.Session {
	sess := &pcc.Session{
		Party: from, IMSI: diameter.ReadIMSI(g), APN: g.Text(diameter.CalledStationID), Addresses: diameter.ReadAddresses(g), Open5GS: open5GS,
		NoRules: g.Uint(diameter.NetworkRequestSupport, 1) == 0, Subscribed: readDefaults(g, pcc.Defaults{}),
	}
	// Open5GS never says that the device has moved, so its first cell must not count for good.
	if !open5GS {
		sess.Cell = readCell(g)
	}
	return sess
}

// negotiate returns the AVPs that settle what a new session's gateway does and reports.
func negotiate(g diameter.Group, sess *pcc.Session) []diameter.AVP {
	const ueOnly, ueAndNetwork = 0, 2
	avps := []diameter.AVP{diameter.AgreeOnFeatures(g, releases8To10)}
	if !sess.Open5GS {
		mode := map[bool]uint32{true: ueOnly, false: ueAndNetwork}[sess.NoRules]
		avps = append(avps, diameter.BearerControlMode.Uint(mode).If(g.Has(diameter.NetworkRequestSupport)))
		for _, trigger := range eventTriggers {
			avps = append(avps, diameter.EventTrigger.Uint(trigger))
		}
	}
	return avps
}

// amend writes an update into a session. What the request omits stands.
func amend(sess *pcc.Session, g diameter.Group) error {
	const addressReleased = 19
	sess.Subscribed, sess.Cell = readDefaults(g, sess.Subscribed), cmp.Or(readCell(g), sess.Cell)
	released := slices.Contains(g.Uints(diameter.EventTrigger), addressReleased)
	for _, address := range diameter.ReadAddresses(g) {
		sess.SetAddress(address, released)
	}
	sess.ApplyReports(readReports(g), time.Now())
	return g.Err()
}

// Client sends requests to gateways.
type Client struct{ Node *peer.Node }

// Provision sends a Re-Auth-Request. Its errors are those of [peer.Node.Send].
func (c Client) Provision(to *pcc.Session, change *pcc.Provisioning) (pcc.Answer, error) {
	avps := append([]diameter.AVP{diameter.AuthorizeOnly()}, provisioningAVPs(change, to.Open5GS)...)
	answer, err := c.Node.Send(to.Party, diameter.Gx, diameter.ReAuth, avps...)
	if err != nil {
		return pcc.Answer{}, err
	}
	result := answer.Result()
	return pcc.Answer{Success: result.IsSuccess(), Code: uint32(result), Reports: readReports(answer.Read())}, nil
}
