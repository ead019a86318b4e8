// Package webhook posts events to webhooks, at least once each.
package webhook

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/control/internal/engine/history"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
)

const (
	firstRetry   = time.Second
	longestRetry = 10 * time.Minute
	giveUpAfter  = 24 * time.Hour
)

// Queues are the store's work queues.
type Queues interface {
	Work(ctx context.Context, name string, after uint64, handle func(store.Task)) error
	DropQueues(ctx context.Context, wanted func(name string) bool) error
}

// Registry knows which webhooks there are.
type Registry interface {
	// Webhooks returns them by ID, as far as this engine has read the log.
	Webhooks() map[string]*auth.Webhook
	CatchUp(context.Context) error
}

// Sender delivers events. Each webhook has a queue of its own in the store, which all
// engines work, so a slow receiver holds up nobody else and a restart loses nothing.
type Sender struct {
	queues  Queues
	allowed []netip.Prefix
	log     *slog.Logger
	changed chan struct{}
	latest  sync.Map // webhook ID to *api.Delivery
}

// NewSender returns a sender that does nothing until [Sender.Run]. An agency's webhooks may reach the allowed private networks.
func NewSender(queues Queues, allowed []netip.Prefix, log *slog.Logger) *Sender {
	return &Sender{queues: queues, allowed: allowed, log: log, changed: make(chan struct{}, 1)}
}

// Reload has the sender read the list of webhooks again.
func (s *Sender) Reload() {
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

// LastDelivery returns nil if this sender has not tried the webhook.
func (s *Sender) LastDelivery(webhook string) *api.Delivery {
	latest, _ := s.latest.Load(webhook)
	delivery, _ := latest.(*api.Delivery)
	return delivery
}

// Run delivers until ctx ends.
func (s *Sender) Run(ctx context.Context, registry Registry) {
	var working sync.WaitGroup
	defer working.Wait()
	stops := map[string]context.CancelFunc{}
	// Another engine may have just made a webhook and its queue.
	wanted := func(id string) bool {
		return stops[id] != nil || registry.CatchUp(ctx) != nil || registry.Webhooks()[id] != nil
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.changed:
		}
		webhooks := registry.Webhooks()
		for id, stop := range stops {
			if webhooks[id] == nil {
				stop()
				delete(stops, id)
				s.latest.Delete(id)
			}
		}
		for id, webhook := range webhooks {
			if stops[id] == nil {
				serving, stop := context.WithCancel(ctx)
				stops[id] = stop
				working.Go(func() { s.serve(serving, webhook) })
			}
		}
		if err := s.queues.DropQueues(ctx, wanted); err != nil {
			s.log.Debug("the queues of deleted webhooks will be dropped later", "error", err)
		}
	}
}

func (s *Sender) serve(ctx context.Context, webhook *auth.Webhook) {
	log := s.log.With("webhook", webhook.ID)
	client := newClient(webhook, s.allowed)
	defer client.CloseIdleConnections()
	deliver := func(task store.Task) error {
		notes, failure := history.ReadNotes(task.Transaction)
		for _, event := range notes.Events {
			event, visible := webhook.Reader().Redact(event)
			if !visible || !event.HasType(webhook.Types) {
				continue
			}
			task.Working()
			latest := &api.Delivery{Time: time.Now().UTC()}
			err := post(ctx, client, webhook, event)
			if err != nil {
				failure, latest.Error = err, err.Error()
			}
			s.latest.Store(webhook.ID, latest)
			// A receiver that refuses one event may take the next. One that is away takes none.
			if err != nil && !errors.Is(err, errRefused) {
				break
			}
		}
		return failure
	}
	for ctx.Err() == nil {
		err := s.queues.Work(ctx, webhook.ID, webhook.After, func(task store.Task) {
			switch err := deliver(task); {
			case err == nil:
				task.Done()
			case time.Since(task.Time) > giveUpAfter && task.Attempt > 1:
				log.Warn("gave up delivering an event", "revision", task.Revision, "error", err)
				task.Done()
			default:
				task.RetryAfter(min(firstRetry<<min(task.Attempt-1, 10), longestRetry))
			}
		})
		log.Debug("its queue was interrupted", "error", err)
		clock.Pause(ctx, firstRetry)
	}
}
