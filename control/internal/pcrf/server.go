// Package pcrf makes the engine a core's PCRF, so that the radio follows the policy as the backhaul does.
//
// Gateways open sessions over Gx (TS 29.212), and applications bind calls to those over Rx (TS 29.214).
// Requests only change that state. Whenever it or the policy changes, a session's wanted rules are
// planned afresh, and Re-Auth-Requests close the gap step by step. So a restart, a lost request and
// another engine's taking over all mend the same way.
package pcrf

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/pcrf/diameter"
	"github.com/firelane-lte/firelane/control/internal/pcrf/journal"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/wire"
)

// loadPatience is how long the listener waits for the stored sessions. After that it serves attaches without them.
const loadPatience = 10 * time.Second

// Server is one engine's PCRF.
type Server struct {
	engine     *engine.Engine
	address    string
	node       *diameter.Server
	journal    *journal.Journal
	log        *slog.Logger
	id         string
	stopped    chan struct{}
	complaints rate.Sometimes

	// mu is never held while waiting for a peer, the store or the engine.
	mu sync.Mutex
	table
	classes qos.Classes
	others  map[string]presence
	leading map[string]bool
	// states holds, for each peer that is being watched, the highest Origin-State-Id still to be looked at.
	states map[string]uint32
	queues map[queueID]*queue
	// busy holds the keys that are being worked on, and whether each must then be looked at again.
	busy       map[string]bool
	timers     map[string]*time.Timer
	unanswered map[string]int
	// unsettled holds the IMSIs whose record of settled bearers is out of date.
	unsettled map[string]bool
	settle    chan struct{}
	listening wire.Component
}

// New returns a server that does nothing until [Server.Run].
func New(e *engine.Engine, settings *config.PCRF, classes qos.Classes, log *slog.Logger) *Server {
	s := &Server{
		engine: e, address: settings.Listen, log: log, id: fmt.Sprintf("%020d-%s", time.Now().UnixNano(), rand.Text()),
		stopped: make(chan struct{}), complaints: rate.Sometimes{Interval: 10 * time.Second}, table: newTable(), classes: classes,
		others: map[string]presence{}, leading: map[string]bool{}, queues: map[queueID]*queue{}, busy: map[string]bool{},
		timers: map[string]*time.Timer{}, unanswered: map[string]int{}, unsettled: map[string]bool{}, settle: make(chan struct{}, 1),
		states: map[string]uint32{}, listening: wire.Component{Detail: "it is reading its sessions"},
	}
	s.journal = journal.New(&s.mu, records{s})
	s.node = &diameter.Server{
		Host: settings.Host, Realm: settings.Realm, Peers: settings.Networks(), Watchdog: settings.Watchdog, Log: log,
		Changed: s.peerChanged, StateRose: s.noteState,
		Handlers: map[diameter.Route]func(*diameter.Request){
			{Application: diameter.Gx, Command: diameter.CreditControl}:      s.creditControl,
			{Application: diameter.Rx, Command: diameter.AA}:                 s.authorize,
			{Application: diameter.Rx, Command: diameter.SessionTermination}: s.terminate,
		},
	}
	e.Watch(s.policyChanged)
	return s
}

// SetClasses puts a reloaded QCI table in force.
func (s *Server) SetClasses(classes qos.Classes) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.classes = classes
	for key, sess := range s.sessions {
		s.review(sess.Peer, key, bulk)
	}
}

// Run serves until ctx ends, and then takes leave of its peers. The engine must outlast it.
func (s *Server) Run(ctx context.Context) {
	lasting, stop := context.WithCancel(context.WithoutCancel(ctx))
	var background sync.WaitGroup
	background.Go(func() { s.keepStored(lasting) })
	background.Go(func() { s.keepSettled(ctx) })
	background.Go(func() { clock.Every(lasting, presenceInterval, func() { s.announce(); s.elect() }) })
	background.Go(func() {
		round := 0
		clock.Every(ctx, witnessInterval, func() { round++; s.witness(ctx, round) })
	})
	background.Go(func() { clock.Every(ctx, time.Minute, s.sweep) })
	select {
	case <-ctx.Done():
	case <-s.journal.Loaded():
	case <-time.After(loadPatience):
	}
	s.listen(ctx)
	s.mu.Lock()
	stored := s.journal.Pending()
	s.mu.Unlock()
	stored(storePatience)
	close(s.stopped)
	stop()
	background.Wait()
}

func (s *Server) loaded() bool {
	select {
	case <-s.journal.Loaded():
		return true
	default:
		return false
	}
}

func (s *Server) keepStored(ctx context.Context) {
	for ok := true; ok; ok = clock.Pause(ctx, retryPause) {
		if err := s.follow(ctx); ctx.Err() == nil {
			s.journal.Fail(err)
			s.complaints.Do(func() { s.log.Error("Diameter sessions cannot be stored; they are served from memory", "error", err) })
		}
	}
}

func (s *Server) follow(ctx context.Context) error {
	stream, lost, err := s.engine.Journal(ctx, "SESSIONS")
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-lost:
			cancel()
		case <-ctx.Done():
		}
	}()
	conn := s.engine.Conn()
	if conn == nil {
		return engine.ErrUnavailable
	}
	subscription, err := conn.Subscribe(presenceSubject, s.hear)
	if err != nil {
		return err
	}
	defer func() { _ = subscription.Unsubscribe() }() // it fails only if the connection is gone
	s.announce()
	return s.journal.Run(ctx, stream, stream.Publish)
}

// listen keeps trying, because an address that is taken is no reason to stop enforcing.
func (s *Server) listen(ctx context.Context) {
	for ok := ctx.Err() == nil; ok; ok = clock.Pause(ctx, retryPause) {
		tcp, err := net.Listen("tcp", s.address)
		if err != nil {
			s.setListening(false, err.Error())
			continue
		}
		listeners, detail := []net.Listener{tcp}, tcp.Addr().String()+" over TCP"
		if sctp, err := diameter.ListenSCTP(tcp.Addr().(*net.TCPAddr)); err == nil {
			listeners, detail = append(listeners, sctp), detail+" and SCTP"
		} else if !errors.Is(err, diameter.ErrNoSCTP) {
			_ = tcp.Close()
			s.setListening(false, err.Error())
			continue
		}
		s.setListening(true, detail)
		s.node.Serve(ctx, listeners...)
	}
}

func (s *Server) setListening(ready bool, detail string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !ready && detail != s.listening.Detail {
		s.log.Error("cannot listen for Diameter, and will try again", "error", detail)
	}
	s.listening = wire.Component{Ready: ready, Detail: detail}
}

// Status adds the listener, its peers and any trouble to a status.
func (s *Server) Status(_ context.Context, status *wire.Status) {
	if err := s.journal.Problem(); err != nil {
		status.Warnings = append(status.Warnings, "Diameter sessions are not being stored, and would not outlast a restart: "+err.Error())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	component, connected := s.listening, s.connected()
	component.Name = "pcrf"
	status.PCRF = &wire.PCRF{Sessions: len(s.sessions), Calls: len(s.calls), Connected: append([]string{}, connected...)}
	if component.Ready {
		component.Detail += fmt.Sprintf(", with %s and %s", engine.Plural(len(s.sessions), "session"), engine.Plural(len(s.calls), "call"))
	}
	away := slices.DeleteFunc(slices.Sorted(maps.Keys(s.node.Peers)), func(peer string) bool { return slices.Contains(connected, peer) })
	if len(away) > 0 {
		status.Warnings = append(status.Warnings, "Diameter peers that are not connected: "+strings.Join(away, ", "))
	}
	status.Components = append(status.Components, component)
}
