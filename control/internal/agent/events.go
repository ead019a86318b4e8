package agent

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

const (
	// keptEvents is how many admission events can be read back.
	keptEvents    = 10_000
	sharedReasons = 256
)

// eventLog is a ring of the latest events.
type eventLog struct {
	mu          sync.Mutex
	ring        []wire.AdmissionEvent
	first, next uint64
	reasons     map[string]string
	// arrived is closed by the next event, and is nil while nobody waits for one.
	arrived chan struct{}
}

// newEventLog starts the IDs from the clock, so that they rise across restarts.
func newEventLog() *eventLog {
	start := uint64(time.Now().UnixMicro())
	return &eventLog{first: start, next: start, reasons: map[string]string{}}
}

func (l *eventLog) add(event *wire.AdmissionEvent) {
	l.mu.Lock()
	defer l.mu.Unlock()
	event.ID = l.next
	if l.ring == nil { // at once, or memory would creep up for as long as it takes to fill
		l.ring = make([]wire.AdmissionEvent, 0, keptEvents)
	}
	event.Reason = l.share(event.Reason)
	if len(l.ring) < keptEvents {
		l.ring = append(l.ring, *event)
	} else {
		l.ring[(l.next-l.first)%keptEvents] = *event
	}
	l.next++
	if l.arrived != nil {
		close(l.arrived)
		l.arrived = nil
	}
}

// share returns an equal text that earlier events hold, if there is one. A full site gives the same few over and over.
func (l *eventLog) share(reason string) string {
	if earlier, held := l.reasons[reason]; held {
		return earlier
	}
	if len(l.reasons) == sharedReasons {
		clear(l.reasons)
	}
	l.reasons[reason] = reason
	return reason
}

// Events returns the kept admission events whose ID is above after, and a channel that the next one closes.
func (a *Agent) Events(after uint64) ([]wire.AdmissionEvent, <-chan struct{}) {
	l := a.events
	l.mu.Lock()
	defer l.mu.Unlock()
	from := max(min(after, l.next-1)+1, l.next-uint64(len(l.ring)))
	events := slices.Grow([]wire.AdmissionEvent(nil), int(l.next-from))
	for id := from; id < l.next; id++ {
		events = append(events, l.ring[(id-l.first)%keptEvents])
	}
	if l.arrived == nil {
		l.arrived = make(chan struct{})
	}
	return events, l.arrived
}

func party(u *ue, b *bearer) wire.AdmissionParty {
	return wire.AdmissionParty{IMSI: u.imsi, EBI: b.EBI, QCI: b.effective.qci, ARPLevel: b.effective.arp.Level, Uplink: b.Uplink.Tunnel}
}

// report records a bearer's new state. The winner is the UE that pre-empted it, if one did.
func (a *Agent) report(u *ue, b *bearer, change admission.Change, winner *ue) {
	at, short := a.sites.byID[dataplane.SiteID(change.Site)], a.sites.byID[dataplane.SiteID(change.Short)]
	event := wire.AdmissionEvent{Time: time.Now().UTC(), Event: change.State.String(), Site: at.Name, AdmissionParty: party(u, b)}
	var taker *bearer
	if winner != nil {
		taker = winner.byClaim(change.For.ID)
	}
	link, where := "the site", ""
	if short != nil {
		if event.Link = short.Name; short != at {
			link = fmt.Sprintf("the hop %q", short.Name)
			where = " on " + link
		}
	}
	switch {
	case change.State == admission.Guaranteed:
		event.Event, event.Reason = "restored", "there is room for its guarantee"
	case change.State == admission.Refused:
		event.Reason = whyRefused(a.claimOf(0, b, at), short.ledger, where)
	case taker != nil && taker.emergency:
		event.For, event.Reason = new(party(winner, taker)), "an emergency needed the room"+where
	case taker != nil:
		event.For = new(party(winner, taker))
		event.Reason = fmt.Sprintf("ARP %d needed the room%s, and outranks ARP %d", event.For.ARPLevel, where, event.ARPLevel)
	default:
		event.Reason = link + " can now guarantee only " + describeShare(short.ledger.Share(), a.leaving)
	}
	a.events.add(&event)
	publish(a.onAdmission, event)
	a.log.Debug("admission", "event", event.Event, "site", event.Site, "imsi", event.IMSI, "ebi", event.EBI, "reason", event.Reason)
}

func describeShare(share admission.Rates, leaving qos.Direction) string {
	if share[qos.Uplink] != admission.Unlimited && share[qos.Downlink] != admission.Unlimited {
		return fmt.Sprintf("%s down and %s up", share[qos.Downlink], share[qos.Uplink])
	}
	return fmt.Sprintf("%s of %s", share[leaving], leaving)
}

func whyRefused(claim admission.Claim, link *admission.Site, where string) string {
	need, share, used := claim.Need, link.Share(), link.Used()
	short := qos.Downlink
	if used[short]+need[short] <= share[short] {
		short = qos.Uplink
	}
	remedy := "it may not pre-empt"
	if claim.ARP.MayPreempt || claim.Emergency {
		remedy = "pre-empting worse ARP levels would not free enough"
	}
	return "it needs " + need[short].String() + " of " + short.String() + " with overhead, " +
		(share[short] - used[short]).String() + " of " + share[short].String() + " is free" + where + ", and " + remedy
}
