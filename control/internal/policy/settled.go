package policy

import (
	"slices"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Class is a bearer's QCI and ARP.
type Class struct {
	QCI qos.QCI `json:"qci"`
	ARP qos.ARP `json:"arp"`
}

// Settled lists the classes of a device's bearers that the PCRF has decided on knowing more than an
// agent can, such as a call's influence. Agents leave those as signalled, short of an emergency or a peril.
type Settled struct {
	IMSI    string  `json:"imsi"`
	Classes []Class `json:"classes"`
}

// Kind implements [Record].
func (*Settled) Kind() Kind { return KindSettled }

// Key implements [Record].
func (s *Settled) Key() string { return s.IMSI }

// Validate implements [Record].
func (s *Settled) Validate() error {
	var c checks
	c.that(digits(s.IMSI), "imsi", "must be digits")
	return c.err
}

// SettledOn returns a device's settled classes.
func (m *Model) SettledOn(imsi string) []Class {
	if record := Get[*Settled](m, imsi); record != nil {
		return record.Classes
	}
	return nil
}

// Settled returns the device's settled classes.
func (s Subscriber) Settled() []Class {
	if !s.Known() {
		return nil
	}
	return s.users[0].Settled
}

// WouldChange reports whether an agent would change the class of a routine bearer that was not settled.
func (s Subscriber) WouldChange(b *qos.Bearer, at Setting) bool {
	s.users = slices.Clone(s.users)
	for i := range s.users {
		s.users[i].Settled = nil
	}
	treatment := s.Treat(b, at)
	return treatment.Urgency == Routine && (treatment.QCI != b.QCI || treatment.ARP != b.ARP)
}

// settle undoes a routine decision on a bearer that the PCRF has decided on.
func (f *Facts) settle(d *Decision, b *qos.Bearer, at Setting) {
	if d.Urgency == Routine && slices.Contains(f.Settled, Class{b.QCI, b.ARP}) {
		signalled := asSignalled(b, at.classes())
		signalled.User, signalled.Type, signalled.Location, signalled.Rule = d.User, d.Type, d.Location, "the PCRF's decision on its call"
		*d = signalled
	}
}
