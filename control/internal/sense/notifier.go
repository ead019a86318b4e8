package sense

import (
	"context"
	"sync"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// notifier hands each link's newest admissible capacity to a function that may block.
type notifier struct {
	call func(dataplane.SiteID, qos.Rate)
	wake chan struct{}

	mu      sync.Mutex
	pending map[dataplane.SiteID]qos.Rate
}

func newNotifier(call func(dataplane.SiteID, qos.Rate)) *notifier {
	return &notifier{call: call, wake: make(chan struct{}, 1), pending: map[dataplane.SiteID]qos.Rate{}}
}

func (n *notifier) post(id dataplane.SiteID, capacity qos.Rate) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.pending[id] = capacity
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

func (n *notifier) withdraw(id dataplane.SiteID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.pending, id)
}

func (n *notifier) take() (dataplane.SiteID, qos.Rate, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for id, capacity := range n.pending {
		delete(n.pending, id)
		return id, capacity, true
	}
	return 0, 0, false
}

func (n *notifier) run(ctx context.Context) {
	for ctx.Err() == nil {
		if id, capacity, ok := n.take(); ok {
			n.call(id, capacity)
			continue
		}
		select {
		case <-n.wake:
		case <-ctx.Done():
		}
	}
}
