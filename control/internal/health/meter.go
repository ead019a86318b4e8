package health

import (
	"sync"
	"time"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	// shortestInterval is the least time over which a rate is worked out.
	shortestInterval = 500 * time.Millisecond
	// untreatedFor is how long a site is said to have traffic that cannot be treated, after the last such packet.
	untreatedFor = time.Minute
	// troubleFor is how long drops and congestion are reported after they were last seen.
	troubleFor = 10 * time.Second
	// A link is congested towards this host once what arrives has been above fullShare of its capacity for fullFor.
	fullShare = 0.9
	fullFor   = 3 * time.Second
)

// Sample is a site's totals, and what is needed to judge them.
type Sample struct {
	dataplane.SiteCounters
	// Name tells a new site from the one that had its ID.
	Name   string
	Parent dataplane.SiteID
	// ArrivingCapacity is the present capacity towards this host, or 0 if it is not stated.
	ArrivingCapacity qos.Rate
}

// Traffic is a site's totals and rates, and what has lately been wrong with its traffic.
type Traffic struct {
	dataplane.SiteCounters
	Load     [qos.Lanes]qos.Rate
	Arriving qos.Rate
	// Dropping names the kinds of protected traffic of which the site lost some. A hop does not count the sites behind it.
	Dropping []string
	// HasUnknown and HasESP say that packets matched no bearer, or were hidden by IPsec.
	HasUnknown, HasESP bool
	// ArrivingFull says that the direction towards this host is congested.
	ArrivingFull bool
}

// protectedKinds names the traffic that should never be dropped.
var protectedKinds = [...]string{"signalling", "guaranteed"}

// drops counts the dropped packets of each of protectedKinds.
type drops [len(protectedKinds)]int64

func protectedDrops(counters *dataplane.SiteCounters) drops {
	return drops{int64(counters.Lanes[qos.LaneSignalling.Index()].Dropped), int64(counters.GuaranteedDropped)}
}

// Meter turns the sites' totals into [Traffic]. Its zero value is ready, and it is safe for concurrent use.
type Meter struct {
	mu      sync.Mutex
	readAt  time.Time
	history map[dataplane.SiteID]history
}

type history struct {
	Sample
	load     [qos.Lanes]qos.Rate
	arriving qos.Rate
	// droppedAt, unknownAt, espAt and fullAt say when each was last seen. The link has been full since fullSince.
	droppedAt                           [len(protectedKinds)]time.Time
	unknownAt, espAt, fullSince, fullAt time.Time
}

// Read returns fresh totals, with the rates of the latest interval that was long enough to give any.
// It calls sample under its lock, so that no two readings cross.
func (m *Meter) Read(sample func() (map[dataplane.SiteID]Sample, time.Time, error)) (map[dataplane.SiteID]Traffic, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	samples, now, err := sample()
	if err != nil {
		return nil, err
	}
	ownDrops, elapsed := m.ownDrops(samples), now.Sub(m.readAt)
	histories, traffic := make(map[dataplane.SiteID]history, len(samples)), make(map[dataplane.SiteID]Traffic, len(samples))
	for id, latest := range samples {
		h := history{Sample: latest}
		if last, known := m.history[id]; known && last.Name == latest.Name {
			h = last.next(latest, ownDrops[id], now, elapsed)
		}
		histories[id], traffic[id] = h, h.traffic(now)
	}
	if elapsed >= shortestInterval {
		m.readAt, m.history = now, histories
	}
	return traffic, nil
}

// ownDrops counts the new drops of each site. A hop's counters include those of the sites behind it, which are taken off.
func (m *Meter) ownDrops(samples map[dataplane.SiteID]Sample) map[dataplane.SiteID]drops {
	own := map[dataplane.SiteID]drops{}
	add := func(id dataplane.SiteID, counted drops, sign int64) {
		sum := own[id]
		for kind, count := range counted {
			sum[kind] += sign * count
		}
		own[id] = sum
	}
	count := func(id dataplane.SiteID, sample *Sample, sign int64) {
		if counted := protectedDrops(&sample.SiteCounters); counted != (drops{}) {
			add(id, counted, sign)
			add(sample.Parent, counted, -sign)
		}
	}
	for id, latest := range samples {
		count(id, &latest, 1)
	}
	for id, last := range m.history {
		count(id, &last.Sample, -1)
	}
	return own
}

func (h history) next(latest Sample, ownDrops drops, now time.Time, elapsed time.Duration) history {
	last := h.Sample
	h.Sample = latest
	if latest.Unknown > last.Unknown {
		h.unknownAt = now
	}
	if latest.ESP > last.ESP {
		h.espAt = now
	}
	for kind, count := range ownDrops {
		if count > 0 {
			h.droppedAt[kind] = now
		}
	}
	if elapsed < shortestInterval {
		return h
	}
	rate := func(bytes, before uint64) qos.Rate {
		return qos.Rate(float64(8*(bytes-min(bytes, before))) / elapsed.Seconds())
	}
	for lane, counted := range latest.Lanes {
		h.load[lane] = rate(counted.Bytes, last.Lanes[lane].Bytes)
	}
	h.arriving = rate(latest.ArrivingBytes, last.ArrivingBytes)
	switch {
	case latest.ArrivingCapacity == 0 || float64(h.arriving) < fullShare*float64(latest.ArrivingCapacity):
		h.fullSince = time.Time{}
	case h.fullSince.IsZero():
		h.fullSince = now.Add(-elapsed)
	}
	if !h.fullSince.IsZero() && (now.Sub(h.fullSince) >= fullFor || now.Sub(h.fullAt) < troubleFor) {
		h.fullAt = now
	}
	return h
}

func (h *history) traffic(now time.Time) Traffic {
	traffic := Traffic{
		SiteCounters: h.SiteCounters, Load: h.load, Arriving: h.arriving,
		HasUnknown: now.Sub(h.unknownAt) < untreatedFor, HasESP: now.Sub(h.espAt) < untreatedFor, ArrivingFull: now.Sub(h.fullAt) < troubleFor,
	}
	for kind, at := range h.droppedAt {
		if now.Sub(at) < troubleFor {
			traffic.Dropping = append(traffic.Dropping, protectedKinds[kind])
		}
	}
	return traffic
}
