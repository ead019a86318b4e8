package policy

import (
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Settled returns the device's settled classes.
func (s Subscriber) Settled() []api.Class {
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
	return treatment.Urgency == api.Routine && (treatment.QCI != b.QCI || treatment.ARP != b.ARP)
}

// settle undoes a routine decision on a bearer that the PCRF has decided on.
func settle(f *api.Facts, d *api.Decision, b *qos.Bearer, at Setting) {
	if d.Urgency == api.Routine && slices.Contains(f.Settled, api.Class{QCI: b.QCI, ARP: b.ARP}) {
		signalled := asSignalled(b, at.classes())
		signalled.User, signalled.Type, signalled.Location, signalled.Rule = d.User, d.Type, d.Location, "the PCRF's decision on its call"
		*d = signalled
	}
}
