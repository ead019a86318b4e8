// Package rx is the adapter for Rx (TS 29.214), on which push-to-talk and IMS servers ask for bearers for their calls.
package rx

import (
	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/pcc/peer"
	"github.com/firelane-lte/firelane/control/internal/proto/diameter"
)

// releases8To10 are bits of the first Feature-List.
const releases8To10 = 0b10011

// Calls is what the adapter serves. Each method calls reply once, from any goroutine.
type Calls interface {
	Authorize(request pcc.Authorization, reply func(error))
	Terminate(from pcc.Party, reply func(error))
}

// Handler answers applications.
type Handler struct{ Calls Calls }

// AA answers an AA-Request.
func (h Handler) AA(r *peer.Request) {
	const update = 1
	g := r.Read()
	var features diameter.AVP
	request := pcc.Authorization{
		From: r.Party(g), IMSI: diameter.ReadIMSI(g), APN: g.Text(diameter.CalledStationID), Addresses: diameter.ReadAddresses(g),
		Update: g.Uint(diameter.RxRequestType, 0) == update,
		Amend: func(c *pcc.Call, sess *pcc.Session) error {
			AmendCall(c, g, sess)
			features = diameter.AgreeOnFeatures(g, releases8To10)
			return g.Err()
		},
	}
	if g.Fault() != nil {
		r.Refuse(g.Fault())
		return
	}
	h.Calls.Authorize(request, func(err error) { r.Reply(err, features) })
}

// SessionTermination answers a Session-Termination-Request.
func (h Handler) SessionTermination(r *peer.Request) {
	g := r.Read()
	if from := r.Party(g); g.Fault() != nil {
		r.Refuse(g.Fault())
	} else {
		h.Calls.Terminate(from, func(err error) { r.Reply(err) })
	}
}

// Client sends requests to applications.
type Client struct{ Node *peer.Node }

// Notify sends an Abort-Session-Request or a Re-Auth-Request. Its errors are those of [peer.Node.Send].
func (c Client) Notify(to pcc.Party, n pcc.Notification) (err error) {
	if n.Abort {
		_, err = c.Node.Send(to, diameter.Rx, diameter.AbortSession, diameter.AbortCause.Uint(n.AbortCause))
		return err
	}
	_, err = c.Node.Send(to, diameter.Rx, diameter.ReAuth,
		diameter.SpecificAction.Uint(n.Action), diameter.Flows.Group(diameter.MediaComponentNumber.Uint(n.Component)),
		diameter.AbortCause.Uint(pcc.AbortReleased).If(n.Action == pcc.BearerReleased), diameter.AuthorizeOnly())
	return err
}
