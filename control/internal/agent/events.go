package agent

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/internal/wire"
)

const (
	// keptEvents is how many admission events can be read back.
	keptEvents    = 10_000
	sharedReasons = 256
)

// eventLog is a ring of the latest events.
type eventLog struct {
	log *slog.Logger
	// subscribers are under the table's lock.
	subscribers []func(wire.AdmissionEvent)

	mu          sync.Mutex
	ring        []wire.AdmissionEvent
	first, next uint64
	reasons     map[string]string
	// added is closed by the next event, and is nil while nobody waits for one.
	added chan struct{}
}

// newEventLog starts the IDs from the clock, so that they rise across restarts.
func newEventLog(log *slog.Logger) *eventLog {
	start := uint64(time.Now().UnixMicro())
	return &eventLog{log: log, first: start, next: start, reasons: map[string]string{}}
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
	if l.added != nil {
		close(l.added)
		l.added = nil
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

// publish keeps an event and gives it to the subscribers. The caller holds the table's lock.
func (l *eventLog) publish(event wire.AdmissionEvent) {
	l.add(&event)
	publish(l.subscribers, event)
	l.log.Debug("admission", "event", event.Event, "site", event.Site, "imsi", event.IMSI, "ebi", event.EBI, "reason", event.Reason)
}

// Events returns the kept admission events whose ID is above after, and a channel that the next one closes.
func (l *eventLog) Events(after uint64) ([]wire.AdmissionEvent, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	from := max(min(after, l.next-1)+1, l.next-uint64(len(l.ring)))
	events := slices.Grow([]wire.AdmissionEvent(nil), int(l.next-from))
	for id := from; id < l.next; id++ {
		events = append(events, l.ring[(id-l.first)%keptEvents])
	}
	if l.added == nil {
		l.added = make(chan struct{})
	}
	return events, l.added
}
