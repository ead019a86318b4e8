package sense

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	tick = 5 * time.Millisecond
	// Each tick visits at most this many links of each urgency. That bounds the CPU time, and with
	// more than 80 loaded links it spaces their probes further apart.
	visitsPerTick = 20
)

// Sensor shapes links to their present capacity. Its methods are safe for concurrent use.
type Sensor struct {
	shaper   Shaper
	log      *slog.Logger
	notifier *notifier
	epoch    time.Time
	changed  chan struct{}
	// byID is replaced whole, so that readings never wait for the data plane.
	byID atomic.Pointer[map[dataplane.SiteID]*sensedLink]

	mu    sync.Mutex
	links []*sensedLink
	// cursors are where the visits of each urgency go on.
	cursors [urgencies]int
}

// New returns a sensor with no links. It calls admissible with the capacity that admission should use,
// which falls quickly and rises with hysteresis. The calls come from one goroutine, and may block.
func New(shaper Shaper, log *slog.Logger, admissible func(dataplane.SiteID, qos.Rate)) *Sensor {
	s := &Sensor{shaper: shaper, log: log, notifier: newNotifier(admissible), epoch: time.Now(), changed: make(chan struct{}, 1)}
	s.byID.Store(&map[dataplane.SiteID]*sensedLink{})
	return s
}

func (s *Sensor) now() float64 { return time.Since(s.epoch).Seconds() }

// SetLinks replaces the set of links, and applies their bounds. A new link starts from the capacity that
// the shaper has. The capacity of a link that is left out is the caller's to reset.
func (s *Sensor) SetLinks(links []Link) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old, byID := *s.byID.Load(), make(map[dataplane.SiteID]*sensedLink, len(links))
	s.links, s.cursors = nil, [urgencies]int{}
	for _, link := range links {
		if link.Max == 0 || byID[link.ID] != nil {
			continue
		}
		link.Min, link.Target = min(max(link.Min, 1), link.Max), link.Target.Unmap().WithZone("")
		l := old[link.ID]
		if l == nil || l.Target != link.Target {
			l = s.start(link, l)
		}
		if l.Max != link.Max {
			l.applied = 0 // the data plane may have changed it too
		}
		l.Link = link
		l.estimator.setBounds(float64(link.Min), float64(link.Max))
		l.apply(s.shaper, l.estimator.shaped())
		s.publish(l)
		byID[link.ID], s.links = l, append(s.links, l)
	}
	for _, l := range s.links {
		l.parent = byID[l.Parent]
	}
	for id := range old {
		if byID[id] == nil {
			s.notifier.withdraw(id)
		}
	}
	s.byID.Store(&byID)
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

// start begins on a link from the settled rate of its former sensedLink, or else from the shaper's.
func (s *Sensor) start(link Link, former *sensedLink) *sensedLink {
	applied := s.shaper.Capacity(link.ID)
	resumed := float64(applied)
	if former != nil {
		resumed = former.estimator.rate
	}
	return &sensedLink{
		Link: link, applied: applied,
		estimator: newEstimator(s.now(), float64(link.Min), float64(link.Max), link.RTT.Seconds(), resumed),
	}
}

// Reading returns what is known of a link, and false if it is not sensed.
func (s *Sensor) Reading(id dataplane.SiteID) (Reading, bool) {
	l := (*s.byID.Load())[id]
	if l == nil {
		return Reading{}, false
	}
	return *l.reading.Load(), true
}

// Run probes and shapes the links until ctx ends, and leaves each at its settled rate.
// It waits for a call of admissible that is under way.
func (s *Sensor) Run(ctx context.Context) {
	var notifying sync.WaitGroup
	defer notifying.Wait()
	notifying.Go(func() { s.notifier.run(ctx) })
	prober := newProber()
	defer prober.close()
	defer s.stop()

	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.changed:
			ticker.Reset(tick)
		case <-ticker.C:
		}
		if !s.visitDue(prober) {
			ticker.Stop()
		}
	}
}

// visitDue reports false if there are no links.
func (s *Sensor) visitDue(prober *prober) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	prober.receive()
	received := s.now()
	for level := range urgencies {
		cursor := &s.cursors[level]
		for seen, visits := 0, 0; seen < len(s.links) && visits < visitsPerTick; seen++ {
			l := s.links[*cursor]
			*cursor++
			if *cursor == len(s.links) {
				*cursor = 0
			}
			if urgency, due := l.estimator.due(received); !due || urgency != level {
				continue
			}
			// A reply that is unread would pass for a late one, and visits can take long.
			if s.now()-received > millisecond {
				prober.receive()
				received = s.now()
			}
			l.visit(s.shaper, prober, s.now)
			s.publish(l)
			visits++
		}
	}
	return len(s.links) > 0
}

// publish passes on what a link's estimator has found.
func (s *Sensor) publish(l *sensedLink) {
	reading := l.read()
	if before := l.reading.Swap(&reading); before != nil && before.Condition != reading.Condition {
		s.log.Debug("sensing: "+reading.Condition.String(), "site", l.ID, "target", l.Target, "error", reading.Err)
	}
	if admissible := qos.Rate(l.estimator.admissible.value); admissible != l.announced {
		l.announced = admissible
		s.notifier.post(l.ID, admissible)
	}
}

// stop ends the cuts that are under way, which would otherwise stay for as long as no agent runs.
func (s *Sensor) stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.links {
		l.apply(s.shaper, l.estimator.lastingRate())
		if l.shapeErr != nil {
			s.log.Warn("sensing could not leave a link at its settled rate", "site", l.ID, "error", l.shapeErr)
		}
	}
}
