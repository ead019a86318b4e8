package pcc

import (
	"slices"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Settled returns the classes of a device's bearers that an agent, knowing less of its calls, would treat a second time.
func Settled(sessions []*Session, from Policy) (classes []Class) {
	for _, sess := range sessions {
		at := from.For(sess).Setting
		for _, r := range sess.Rules {
			decided := (r.Call != "" || r.GBR != Rates{}) && !r.Obsolete && !r.State.inactive()
			if decided && !slices.Contains(classes, r.Class) && from.Subscriber.WouldChange(&qos.Bearer{APN: sess.APN, QCI: r.QCI, ARP: r.ARP}, at) {
				classes = append(classes, r.Class)
			}
		}
	}
	return classes
}
