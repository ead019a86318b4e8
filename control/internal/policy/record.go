// Package policy turns who a responder is, and what is happening, into the treatment of their traffic.
//
// It is pure: it has no clock, network or disk, and no locks. The engine keeps a [Model] of
// [Record]s and derives small documents from it: one per device, and a few that all devices share.
// An agent keeps those in a [View], which treats each bearer where it is, with no round trip.
package policy

import (
	"errors"
	"fmt"
)

// Kind names a type of [Record].
type Kind string

// The kinds of record.
const (
	KindPolicy      Kind = "policy"
	KindAgency      Kind = "agency"
	KindProfile     Kind = "profile"
	KindTemplate    Kind = "template"
	KindApplication Kind = "application"
	KindDevice      Kind = "device"
	KindUser        Kind = "user"
	KindGroup       Kind = "group"
	KindIncident    Kind = "incident"
	KindUplift      Kind = "uplift"
	KindEmergency   Kind = "emergency"
	KindPeril       Kind = "peril"
	KindSettled     Kind = "settled"
)

// Kinds lists every [Kind], each after those that it needs.
var Kinds = []Kind{
	KindPolicy, KindAgency, KindProfile, KindTemplate, KindApplication, KindDevice,
	KindUser, KindGroup, KindIncident, KindUplift, KindEmergency, KindPeril, KindSettled,
}

// Record is one stored fact. Records are pointers, and must not be changed once they are in a [Model].
type Record interface {
	Kind() Kind
	// Key is unique among the records of a kind.
	Key() string
	// Validate checks the record by itself. Its error is an [ErrInvalid].
	Validate() error
}

// Errors that callers can tell apart with [errors.Is].
var (
	ErrInvalid  = errors.New("invalid")
	ErrInUse    = errors.New("in use")
	ErrNotFound = errors.New("not found")
)

// NewRecord returns an empty record to decode into, or nil for an unknown kind.
func NewRecord(kind Kind) Record {
	switch kind {
	case KindPolicy:
		return &Source{}
	case KindAgency:
		return &Agency{}
	case KindProfile:
		return &Profile{}
	case KindTemplate:
		return &Template{}
	case KindApplication:
		return &Application{}
	case KindDevice:
		return &Device{}
	case KindUser:
		return &User{}
	case KindGroup:
		return &Group{}
	case KindIncident:
		return &Incident{}
	case KindUplift:
		return &Uplift{}
	case KindEmergency:
		return &Emergency{}
	case KindPeril:
		return &Peril{}
	case KindSettled:
		return &Settled{}
	}
	return nil
}

// fault is an error of a known sort whose message does not repeat that sort.
type fault struct {
	sort    error
	message string
}

func (f fault) Error() string { return f.message }
func (f fault) Unwrap() error { return f.sort }

func faultf(sort error, format string, args ...any) error {
	return fault{sort, fmt.Sprintf(format, args...)}
}
