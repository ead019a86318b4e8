package agent

import (
	"context"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// meter turns the sites' totals into rates, and remembers when a site last had traffic that it could not treat.
type meter struct {
	mu      sync.Mutex
	readAt  time.Time
	reading map[dataplane.SiteID]reading
}

type reading struct {
	dataplane.SiteCounters
	load             [qos.Lanes]qos.Rate
	unknownAt, espAt time.Time
}

// read returns fresh totals, with the rates of the latest interval that was long enough to give any.
func (m *meter) read(plane Plane) (map[dataplane.SiteID]reading, error) {
	const shortestInterval = 500 * time.Millisecond
	m.mu.Lock()
	defer m.mu.Unlock()
	totals, err := plane.SiteCounters()
	if err != nil {
		return nil, err
	}
	now, first := time.Now(), m.reading == nil
	elapsed := now.Sub(m.readAt)
	readings := make(map[dataplane.SiteID]reading, len(totals))
	for id, total := range totals {
		last := m.reading[id]
		next := reading{total, last.load, last.unknownAt, last.espAt}
		if !first && total.Unknown > last.Unknown {
			next.unknownAt = now
		}
		if !first && total.ESP > last.ESP {
			next.espAt = now
		}
		if !first && elapsed >= shortestInterval {
			for lane, counted := range total.Lanes {
				sent := counted.Bytes - min(counted.Bytes, last.Lanes[lane].Bytes)
				next.load[lane] = qos.Rate(float64(8*sent) / elapsed.Seconds())
			}
		}
		readings[id] = next
	}
	if elapsed >= shortestInterval {
		m.readAt, m.reading = now, readings
	}
	return readings, nil
}

// keepMeter reads every second, or less often where so many sites would take more than 2% of a core.
func (a *Agent) keepMeter(ctx context.Context) {
	for {
		start := time.Now()
		_, _ = a.meter.read(a.plane) // whoever asks for the figures gets the error
		select {
		case <-ctx.Done():
			return
		case <-time.After(max(time.Second, 50*time.Since(start))):
		}
	}
}
