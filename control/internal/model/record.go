// Package model holds agencies, users, devices, incidents and the other records, and the rules that keep them sound.
//
// It is pure: it has no clock, network or disk, and no locks. A record that the API shows has the fields
// of its namesake in package api. Who may change a record is for package auth to say, and what a record
// is worth to a bearer for package policy.
package model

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

// Record is one stored fact. Records are pointers, and must not be changed once they are in [Records].
type Record interface {
	Kind() Kind
	// Key is unique among the records of a kind.
	Key() string
	// Validate checks the record by itself. Its error is an [ErrInvalid].
	Validate() error
}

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
