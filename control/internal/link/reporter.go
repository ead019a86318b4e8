package link

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/firelane-lte/firelane/internal/wire"
)

const (
	usageInterval = time.Minute
	// Admission events that come together go in one report.
	reportPause = 100 * time.Millisecond
	retryPause  = time.Second
	// Reports are small so that storing one does not hold up an emergency.
	rowsPerReport    = 500
	maxUnsentEvents  = 50_000
	lastReportWithin = time.Second
)

// reporter sends usage and admission events to whichever engine answers.
type reporter struct {
	meter *meter
	log   *slog.Logger
	wake  chan struct{}

	mu     sync.Mutex
	events []wire.AdmissionEvent
	lost   int

	sending sync.Mutex
	latest  Report
	stored  bool
}

func newReporter(identity Identity, enforcer Enforcer, log *slog.Logger) *reporter {
	return &reporter{
		meter: newMeter(enforcer), log: log, wake: make(chan struct{}, 1),
		latest: Report{Agent: identity, Run: rand.Text()}, stored: true,
	}
}

// NoteBearerEnd takes a bearer's final counters. It only queues them.
func (r *reporter) NoteBearerEnd(bearer wire.Bearer) { r.meter.noteEnd(bearer) }

// NoteAdmission queues an event, unless it is only about subscribers who are not on the roster.
func (r *reporter) NoteAdmission(event wire.AdmissionEvent) {
	if !r.meter.knows(event.IMSI) && (event.For == nil || !r.meter.knows(event.For.IMSI)) {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.events) == maxUnsentEvents {
		r.lost++
		return
	}
	r.events = append(r.events, event)
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (r *reporter) report(ctx context.Context, conn *nats.Conn) {
	readings := time.NewTicker(usageInterval)
	defer readings.Stop()
	var due <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			last, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastReportWithin)
			defer cancel()
			r.meter.readAll()
			if err := r.sendAll(last, conn); err != nil {
				r.log.Warn("the latest usage was not reported", "error", err)
			}
			return
		case <-readings.C:
			r.meter.readAll()
			due = time.After(0)
		case <-r.wake:
			if due == nil {
				due = time.After(reportPause)
			}
		case <-due:
			if due = nil; r.sendAll(ctx, conn) != nil {
				due = time.After(retryPause)
			}
		}
	}
}

// sendAll sends a report unchanged until it is stored, and only then makes the next.
func (r *reporter) sendAll(ctx context.Context, conn *nats.Conn) error {
	r.sending.Lock()
	defer r.sending.Unlock()
	for {
		if r.stored {
			r.latest.Usage, r.latest.Admission = r.meter.take(rowsPerReport), r.takeEvents()
			if len(r.latest.Usage)+len(r.latest.Admission) == 0 {
				return nil
			}
			r.latest.Number++
			r.stored = false
		}
		if err := sendReport(ctx, conn, r.latest); err != nil {
			return err
		}
		r.stored = true
	}
}

func (r *reporter) takeEvents() []wire.AdmissionEvent {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lost > 0 {
		r.log.Warn("admission events were left out of the engine's history while it was away", "count", r.lost)
		r.lost = 0
	}
	count := min(len(r.events), rowsPerReport)
	taken := r.events[:count:count]
	if r.events = r.events[count:]; len(r.events) == 0 {
		r.events = nil
	}
	return taken
}

func sendReport(ctx context.Context, conn *nats.Conn, report Report) error {
	data, err := pack(report)
	if err != nil {
		return err
	}
	inbox, err := request(conn, reportSubject, data)
	if err != nil {
		return err
	}
	defer inbox.Unsubscribe() //nolint:errcheck // it fails only once the connection has closed
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	reply, err := inbox.NextMsgWithContext(ctx)
	if err == nil && len(reply.Data) > 0 {
		err = errors.New(string(reply.Data))
	}
	return err
}
