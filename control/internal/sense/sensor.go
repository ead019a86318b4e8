package sense

import (
	"context"
	"log/slog"
	"sync"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Sensor shapes links to their present capacity. Its methods are safe for concurrent use.
type Sensor struct {
	shaper     Shaper
	log        *slog.Logger
	admissible func(dataplane.SiteID, qos.Rate)

	mu    sync.Mutex
	links map[dataplane.SiteID]Link
}

// New returns a sensor with no links. It calls admissible with the capacity that admission should use,
// which falls quickly and rises with hysteresis. The calls come from one goroutine, and may block.
func New(shaper Shaper, log *slog.Logger, admissible func(dataplane.SiteID, qos.Rate)) *Sensor {
	return &Sensor{shaper: shaper, log: log, admissible: admissible}
}

// SetLinks replaces the set of links. The capacity of a link that is left out is the caller's to reset.
func (s *Sensor) SetLinks(links []Link) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.links = map[dataplane.SiteID]Link{}
	for _, link := range links {
		s.links[link.ID] = link
	}
}

// Run waits for ctx to end. It sends no probes yet, as each reading says.
func (s *Sensor) Run(ctx context.Context) { <-ctx.Done() }

// Reading returns what is known of a link, and false if it is not sensed.
func (s *Sensor) Reading(id dataplane.SiteID) (Reading, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	link, ok := s.links[id]
	return Reading{Capacity: link.Max, Condition: CannotProbe}, ok
}
