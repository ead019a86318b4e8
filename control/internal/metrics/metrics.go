// Package metrics serves Prometheus metrics and health routes. They need no token, so they name
// no subscriber, user or address.
package metrics

import (
	"context"
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/internal/wire"
)

const (
	// Anybody who can reach the listener can ask, so the status is read seldom and few answers are made at once.
	statusPause   = 100 * time.Millisecond
	scrapesAtOnce = 4
	patience      = 4 * time.Second
)

// Sources are the parts of a process. Agent and Engine may be nil.
type Sources struct {
	Status   func(context.Context) wire.Status
	Agent    *agent.Agent
	Engine   *engine.Engine
	StateDir string
}

type service struct {
	Sources
	mu     sync.Mutex
	latest wire.Status
	began  time.Time // the reading of latest
}

// Route serves /metrics, /healthz and /readyz.
func Route(mux *http.ServeMux, sources Sources) {
	s, registry := &service{Sources: sources}, prometheus.NewRegistry()
	registry.MustRegister(prometheus.CollectorFunc(s.collect))
	registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{Namespace: "firelane"}))
	if sources.Agent != nil {
		registry.MustRegister(countAdmissions(sources.Agent))
	}
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: scrapesAtOnce}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { answer(w, true, map[string]bool{"alive": true}) })
	mux.HandleFunc("GET /readyz", s.serveReady)
}

// status is never older than the call. Those who wait together share one reading.
func (s *service) status() wire.Status {
	asked := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.began.After(asked) {
		time.Sleep(time.Until(s.began.Add(statusPause)))
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		s.began = time.Now()
		s.latest = s.Status(ctx)
	}
	return s.latest
}

// serveReady names the parts that are not ready, and keeps the reasons for those who have a token.
func (s *service) serveReady(w http.ResponseWriter, _ *http.Request) {
	status, waiting := s.status(), []string{}
	for _, component := range status.Components {
		if !component.Ready {
			waiting = append(waiting, component.Name)
		}
	}
	answer(w, status.Ready, map[string]any{"ready": status.Ready, "not_ready": waiting})
}

func answer(w http.ResponseWriter, good bool, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	if !good {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	_ = json.NewEncoder(w).Encode(body) // fails only if the caller has gone
}

func countAdmissions(a *agent.Agent) prometheus.Collector {
	events := prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "firelane_admission_events_total", Help: "GBR bearers that were refused, pre-empted or restored.",
	}, []string{"event"})
	for _, event := range []string{"refused", "preempted", "restored"} {
		events.WithLabelValues(event)
	}
	a.OnAdmission(func(event wire.AdmissionEvent) { events.WithLabelValues(event.Event).Inc() })
	return events
}
