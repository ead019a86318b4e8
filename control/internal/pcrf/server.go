// Package pcrf makes the engine a core's PCRF, so that the radio follows the policy as the backhaul does.
//
// The rules are in package pcc, and the protocols in pcc/gx and pcc/rx. This package runs them:
//
//   - sessions and calls serve what the adapters decode, and send what comes due;
//   - store guards the table, and has each change journaled;
//   - scheduler decides when a session or a call may send, and election which engine does;
//   - auditor learns from agents what became of bearers;
//   - engineClient is the only part that knows the engine.
package pcrf

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/pcc/gx"
	"github.com/firelane-lte/firelane/control/internal/pcc/peer"
	"github.com/firelane-lte/firelane/control/internal/pcc/rx"
	"github.com/firelane-lte/firelane/control/internal/proto/diameter"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/wire"
)

// loadTimeout is how long the listener waits for the stored sessions. After that it serves attaches without them.
const loadTimeout = 10 * time.Second

// Server is one engine's PCRF.
type Server struct {
	engine   engineClient
	node     *peer.Node
	election *election
	store    *store
	policy   *policyView
	sessions *sessions
	calls    *calls

	address   string
	listening atomic.Pointer[wire.Component]
	stopped   chan struct{}
	log       *slog.Logger
	seldom    rate.Sometimes
}

// New returns a server that does nothing until [Server.Run].
func New(e *engine.Engine, settings *config.PCRF, classes qos.Classes, log *slog.Logger) *Server {
	s := &Server{engine: engineClient{e}, address: settings.Listen, stopped: make(chan struct{}), log: log, seldom: rate.Sometimes{Interval: 10 * time.Second}}
	s.listening.Store(&wire.Component{Detail: "it is reading its sessions"})
	s.node = &peer.Node{
		Origin: diameter.Origin{Host: settings.Host, Realm: settings.Realm}, Peers: settings.Networks(), Watchdog: settings.Watchdog, Log: log,
		Changed: s.announceAndElect, Restarted: s.peerRestarted, AwaitSessions: func() bool { return s.store.journal.AwaitLoaded(s.stopped) },
	}
	s.election = newElection(time.Now(), s.node.Connected)
	s.store = newStore(newScheduler(func(key string) (bool, time.Duration) {
		if pcc.IsSessionKey(key) {
			return s.sessions.reconcile(key)
		}
		return s.calls.notify(key)
	}))
	s.policy = &policyView{subscriber: s.engine.subscriber, table: s.store}
	s.policy.classes.Store(&classes)

	warn := func(message, peer string, err error) {
		s.seldom.Do(func() { log.Warn(message, "peer", peer, "error", err) })
	}
	s.sessions = &sessions{store: s.store, policy: s.policy, provision: gx.Client{Node: s.node}.Provision, warn: warn}
	s.calls = &calls{store: s.store, reachable: s.election.reachable, send: rx.Client{Node: s.node}.Notify, warn: warn}
	gateways, applications := gx.Handler{Sessions: s.sessions}, rx.Handler{Calls: s.calls}
	s.node.Handlers = map[peer.Route]func(*peer.Request){
		{Application: diameter.Gx, Command: diameter.CreditControl}:      gateways.CreditControl,
		{Application: diameter.Rx, Command: diameter.AA}:                 applications.AA,
		{Application: diameter.Rx, Command: diameter.SessionTermination}: applications.SessionTermination,
	}
	s.engine.watch(s.policyChanged)
	return s
}

// SetClasses puts a reloaded QCI table in force.
func (s *Server) SetClasses(classes qos.Classes) {
	s.policy.classes.Store(&classes)
	s.policyChanged(nil, true)
}

func (s *Server) policyChanged(imsis []string, everybody bool) {
	s.store.Lock()
	defer s.store.Unlock()
	s.store.queueDevices(imsis, everybody)
}

// Run serves until ctx ends, and then disconnects from its peers. The engine must outlast it.
func (s *Server) Run(ctx context.Context) {
	lasting, stop := context.WithCancel(context.WithoutCancel(ctx))
	auditor := &auditor{store: s.store, learned: s.engine.learned}
	var background sync.WaitGroup
	background.Go(func() { s.keepStored(lasting) })
	background.Go(func() { clock.Every(lasting, heartbeatInterval, s.announceAndElect) })
	background.Go(func() { clock.Every(ctx, auditInterval, func() { auditor.audit(ctx) }) })
	background.Go(func() { clock.Every(ctx, time.Minute, s.calls.endAbandoned) })
	background.Go(func() {
		s.store.unsettled.drain(ctx, func(imsis []string) error { return s.engine.writeSettled(ctx, s.store, s.policy, imsis) })
	})
	loading, cancel := context.WithTimeout(ctx, loadTimeout)
	s.store.journal.AwaitLoaded(loading.Done())
	cancel()
	s.listen(ctx)
	s.store.Lock()
	stored := s.store.journal.Pending()
	s.store.Unlock()
	stored(syncTimeout)
	close(s.stopped)
	stop()
	background.Wait()
}

func (s *Server) keepStored(ctx context.Context) {
	announce := func() { s.engine.sendHeartbeat(s.election.heartbeat()) }
	hear := func(data []byte) {
		if foreign, first := s.election.hear(data, time.Now()); first {
			s.announceAndElect()
		} else if foreign {
			s.elect()
		}
	}
	for ok := true; ok; ok = clock.Pause(ctx, retryPause) {
		if err := s.engine.follow(ctx, s.store.journal, hear, announce); ctx.Err() == nil {
			s.store.journal.Fail(err)
			s.seldom.Do(func() { s.log.Error("Diameter sessions cannot be stored; they are served from memory", "error", err) })
		}
	}
}

// listen keeps trying, because an address that is taken is no reason to stop enforcing.
func (s *Server) listen(ctx context.Context) {
	for ok := ctx.Err() == nil; ok; ok = clock.Pause(ctx, retryPause) {
		listeners, where, err := peer.Listen(s.address)
		if err == nil {
			s.listening.Store(&wire.Component{Ready: true, Detail: where})
			s.node.Serve(ctx, listeners...)
		} else if s.listening.Swap(&wire.Component{Detail: err.Error()}).Detail != err.Error() {
			s.log.Error("cannot listen for Diameter, and will try again", "error", err)
		}
	}
}

func (s *Server) announceAndElect() {
	s.engine.sendHeartbeat(s.election.heartbeat())
	s.elect()
}

// elect decides to which peers this engine sends requests, and catches up with those that it gains.
func (s *Server) elect() {
	s.store.Lock()
	defer s.store.Unlock()
	if won := s.election.won(time.Now()); s.store.journal.IsLoaded() {
		for _, peer := range s.store.scheduler.lead(won) {
			s.store.queuePeer(peer)
		}
	}
}

func (s *Server) peerRestarted(peer string, state uint32) {
	s.store.Lock()
	defer s.store.Unlock()
	ended := 0
	for key := range s.store.table.LostBy(peer, state) {
		s.store.end(key)
		ended++
	}
	if ended > 0 {
		s.log.Info("Diameter peer restarted", "peer", peer, "sessions_ended", ended)
	}
}

// Status adds the listener, its peers and any trouble to a status.
func (s *Server) Status(_ context.Context, status *wire.Status) {
	if err := s.store.journal.Problem(); err != nil {
		status.Warnings = append(status.Warnings, "Diameter sessions are not being stored, and would not outlast a restart: "+err.Error())
	}
	s.store.Lock()
	sessions, calls := s.store.table.Len()
	s.store.Unlock()
	component, connected := *s.listening.Load(), s.node.Connected()
	component.Name = "pcrf"
	status.PCRF = &wire.PCRF{Sessions: sessions, Calls: calls, Connected: append([]string{}, connected...)}
	if component.Ready {
		component.Detail += fmt.Sprintf(", with %s and %s", model.Plural(sessions, "session"), model.Plural(calls, "call"))
	}
	away := slices.DeleteFunc(slices.Sorted(maps.Keys(s.node.Peers)), func(peer string) bool { return slices.Contains(connected, peer) })
	if len(away) > 0 {
		status.Warnings = append(status.Warnings, "Diameter peers that are not connected: "+strings.Join(away, ", "))
	}
	status.Components = append(status.Components, component)
}
