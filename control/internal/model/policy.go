package model

import "github.com/firelane-lte/firelane/control/api"

// SourceKey is the key of the one [Source].
const SourceKey = "policy"

// Source is the policy file as its author wrote it. Without one, the policy that ships is in force.
type Source struct {
	YAML string `json:"yaml"`
}

// Kind implements [Record].
func (*Source) Kind() Kind { return KindPolicy }

// Key implements [Record].
func (*Source) Key() string { return SourceKey }

// Validate implements [Record]. It has nothing to check, since only package policy can read the file.
func (*Source) Validate() error { return nil }

// Settled lists the classes of a device's bearers that the PCRF has decided on knowing more than an
// agent can, such as a call's influence. Agents leave those as signalled, short of an emergency or a peril.
type Settled struct {
	IMSI    string      `json:"imsi"`
	Classes []api.Class `json:"classes"`
}

// Kind implements [Record].
func (*Settled) Kind() Kind { return KindSettled }

// Key implements [Record].
func (s *Settled) Key() string { return s.IMSI }

// Validate implements [Record].
func (s *Settled) Validate() error {
	var c checks
	c.that(IsDigits(s.IMSI), "imsi", "must be digits")
	return c.err
}

// SettledOn returns a device's settled classes.
func (m *Records) SettledOn(imsi string) []api.Class {
	if record := Get[*Settled](m, imsi); record != nil {
		return record.Classes
	}
	return nil
}
