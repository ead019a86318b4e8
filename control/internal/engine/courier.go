package engine

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine/store"
)

const (
	firstRetry   = time.Second
	longestRetry = 10 * time.Minute
	giveUpAfter  = 24 * time.Hour
)

// Delivery is how a webhook's latest attempt on this engine went.
type Delivery struct {
	Time  time.Time `json:"time"`
	Error string    `json:"error,omitempty"`
}

// courier delivers events at least once. Each webhook has a queue of its own in the store, which all
// engines work, so a slow receiver holds up nobody else and a restart loses nothing.
type courier struct {
	session *session
	changed chan struct{}
	latest  sync.Map // webhook ID to Delivery
}

func newCourier(s *session) *courier { return &courier{session: s, changed: make(chan struct{}, 1)} }

// review has the courier look at the list of webhooks again.
func (c *courier) review() { wake(c.changed) }

// LastDelivery returns nil if this engine has not tried the webhook since it started.
func (e *Engine) LastDelivery(webhook string) *Delivery {
	if s, _, _ := e.current(); s != nil {
		if latest, tried := s.webhooks.latest.Load(webhook); tried {
			return latest.(*Delivery)
		}
	}
	return nil
}

func (c *courier) run(ctx context.Context) {
	s := c.session
	var working sync.WaitGroup
	defer working.Wait()
	stops := map[string]context.CancelFunc{}
	for {
		select {
		case <-ctx.Done():
			return
		case <-c.changed:
		}
		s.mu.RLock()
		for id, stop := range stops {
			if s.state.Webhooks.Get(id) == nil {
				stop()
				delete(stops, id)
				c.latest.Delete(id)
			}
		}
		for id, webhook := range s.state.Webhooks.All() {
			if stops[id] == nil {
				serving, stop := context.WithCancel(ctx)
				stops[id] = stop
				working.Go(func() { c.serve(serving, webhook) })
			}
		}
		s.mu.RUnlock()
		if err := s.store.DropQueues(ctx, func(id string) bool { return stops[id] != nil || c.mayExist(ctx, id) }); err != nil {
			s.engine.options.Log.Debug("the queues of deleted webhooks will be dropped later", "error", err)
		}
	}
}

// mayExist catches up first, since another engine may have just made the webhook and its queue.
func (c *courier) mayExist(ctx context.Context, id string) bool {
	if c.session.CatchUp(ctx) != nil {
		return true
	}
	c.session.mu.RLock()
	defer c.session.mu.RUnlock()
	return c.session.state.Webhooks.Get(id) != nil
}

func (c *courier) serve(ctx context.Context, webhook *Webhook) {
	options := c.session.engine.options
	log := options.Log.With("webhook", webhook.ID)
	client := webhook.client(options.WebhookNetworks)
	defer client.CloseIdleConnections()
	deliver := func(task store.Task) error {
		notes, failure := readNotes(task.Step)
		for _, event := range notes.Events {
			event, visible := event.For(webhook.reader())
			if !visible || !event.HasType(webhook.Types) {
				continue
			}
			task.Working()
			latest := &Delivery{Time: time.Now().UTC()}
			err := webhook.post(ctx, client, event)
			if err != nil {
				failure, latest.Error = err, err.Error()
			}
			c.latest.Store(webhook.ID, latest)
			// A receiver that refuses one event may take the next. One that is away takes none.
			if err != nil && !errors.Is(err, errRefused) {
				break
			}
		}
		return failure
	}
	for ctx.Err() == nil {
		err := c.session.store.Work(ctx, webhook.ID, webhook.After, func(task store.Task) {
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
		select {
		case <-ctx.Done():
		case <-time.After(firstRetry):
		}
	}
}
