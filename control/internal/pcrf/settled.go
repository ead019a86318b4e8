package pcrf

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/control/internal/pcc"
)

// deviceSet holds the IMSIs for which some work is waiting.
type deviceSet struct {
	mu    sync.Mutex
	imsis map[string]bool
	added chan struct{}
}

func newDeviceSet() *deviceSet {
	return &deviceSet{imsis: map[string]bool{}, added: make(chan struct{}, 1)}
}

func (d *deviceSet) add(imsis ...string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, imsi := range imsis {
		d.imsis[imsi] = true
	}
	select {
	case d.added <- struct{}{}:
	default:
	}
}

// drain hands the devices to work as they come, until ctx ends. Those for which it fails are tried again.
func (d *deviceSet) drain(ctx context.Context, work func(imsis []string) error) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-d.added:
		}
		d.mu.Lock()
		imsis := slices.Collect(maps.Keys(d.imsis))
		d.imsis = map[string]bool{}
		d.mu.Unlock()
		if work(imsis) != nil && clock.Pause(ctx, retryPause) {
			d.add(imsis...)
		}
	}
}

func sameSet(a, b []pcc.Class) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(c pcc.Class) bool { return !slices.Contains(b, c) })
}
