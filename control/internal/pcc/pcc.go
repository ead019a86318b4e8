// Package pcc holds the rules of policy and charging control (TS 23.203), free of any protocol.
//
// A gateway has a [Session] for each device and APN, and applications bind a [Call] to that. A [Planner]
// works out which PCC rules the policy wants the session to have, and [Session.Reconcile] gives the next
// [Provisioning] that closes the gap. Nothing else ever asks for a rule, so a restart, a lost request and
// another engine's taking over all mend the same way.
//
// The packages below this one are the adapters for each interface, and package pcrf runs them in an engine.
// The JSON of [Session] and [Call], with all that they hold, is a stored format.
package pcc

import (
	"errors"
	"fmt"
)

const (
	// maxPerPeer bounds one peer's sessions and calls.
	maxPerPeer = 1_000_000
	// maxPerDevice is more sessions than a device can have, so the oldest is then one whose end we missed.
	maxPerDevice       = 16
	maxCallsPerSession = 64
	// A session is stored with all its rules as one record, which must fit in a NATS message.
	maxComponentsPerSession = 128
)

// The reasons to refuse a request. An adapter gives each its interface's code, and sends the text along.
var (
	ErrUnknownSession = errors.New("this peer has no such session")
	ErrNotLoaded      = errors.New("the stored sessions cannot be read yet")
	ErrNoBinding      = errors.New("no session on Gx has the address")
	ErrPeerLimit      = fmt.Errorf("this peer has reached the limit of %d sessions", maxPerPeer)
	ErrCallLimit      = fmt.Errorf("the device has reached the limit of %d sessions on Rx", maxCallsPerSession)
	ErrComponentLimit = fmt.Errorf("the device has reached the limit of %d media components", maxComponentsPerSession)
)

// ErrNoAnswer means that a request of ours went unanswered, perhaps on a connection that is dead but not closed.
var ErrNoAnswer = errors.New("no answer came")
