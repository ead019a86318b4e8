package peer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/proto/diameter"
)

const (
	answerTimeout = 3 * time.Second
	// Open5GS answers nothing until three watchdogs have passed after a reconnection.
	reopenDelay = 250 * time.Millisecond
)

// results holds the result for each reason that package pcc has to refuse a request.
var results = map[error]diameter.Result{
	pcc.ErrUnknownSession: diameter.UnknownSession,
	pcc.ErrNotLoaded:      diameter.TooBusy,
	pcc.ErrPeerLimit:      diameter.TooBusy,
	pcc.ErrNoBinding:      diameter.NoIPCANSession,
	pcc.ErrCallLimit:      diameter.ServiceNotAuthorized,
	pcc.ErrComponentLimit: diameter.ServiceNotAuthorized,
}

func faultOf(err error) *diameter.Fault {
	if fault, ok := errors.AsType[*diameter.Fault](err); ok {
		return fault
	}
	for known, result := range results {
		if errors.Is(err, known) {
			return diameter.Faultf(result, "%v", err)
		}
	}
	return diameter.Faultf(diameter.UnableToComply, "%v", err)
}

// Party returns the session that a request is about, as if it began now. g must read that request.
func (r *Request) Party(g diameter.Group) pcc.Party {
	return pcc.Party{
		Peer: r.Conn.host, ID: g.Text(diameter.SessionID), Origin: g.Text(diameter.OriginHost), Realm: g.Text(diameter.OriginRealm),
		OriginState: r.Conn.state.Load(), Began: time.Now().UTC(), Conn: r.Conn.id,
	}
}

// Send sends a request on a session, and returns the answer. It takes the connection that last carried the
// session, or else the peer's newest. Every error but [pcc.ErrUnknownSession] is worth another try.
func (n *Node) Send(to pcc.Party, application, command uint32, avps ...diameter.AVP) (*diameter.Message, error) {
	var conn *Conn
	for _, c := range n.usable(to.Peer) {
		if slices.Contains(c.applications, application) && (conn == nil || conn.id != to.Conn) {
			conn = c
		}
	}
	if conn == nil {
		return nil, errClosed
	}
	if conn.IsOpen5GS() && conn.id != to.Conn {
		time.Sleep(reopenDelay - conn.age())
	}
	ctx, cancel := context.WithTimeout(context.Background(), answerTimeout)
	defer cancel()
	route := []diameter.AVP{diameter.DestinationRealm.Text(to.Realm), diameter.DestinationHost.Text(to.Origin)}
	answer, err := conn.request(ctx, application, command, to.ID, append(route, avps...)...)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", pcc.ErrNoAnswer, err)
	}
	switch result := answer.Result(); {
	case result == diameter.UnknownSession:
		return nil, pcc.ErrUnknownSession
	// An answer that reports on rules is the gateway's word on them, whatever its code.
	case result.IsProtocolError(), result.IsTransient() && len(answer.Read().All(diameter.ChargingRuleReport)) == 0:
		return nil, fmt.Errorf("it answered with result %d", result)
	}
	return answer, nil
}
