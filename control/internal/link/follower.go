package link

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/internal/wire"
)

const (
	// An engine that has died mid-answer is given up on after this long.
	syncTimeout  = 5 * time.Second
	retryRefused = time.Minute
	// MaxBearersInAnswer bounds what one agent lists through an engine.
	MaxBearersInAnswer = 100_000

	notInSync = "it could not fetch the latest policy"
)

// Enforcer is the agent, as its follower needs it.
type Enforcer interface {
	// Set puts documents in force. A nil one is deleted.
	Set(documents map[string][]byte, replaceAll bool) error
	// Document returns the one in force, or nil.
	Document(key string) []byte
	// IsDevice tells the key of one device's document, which is its IMSI, from those that all devices share.
	IsDevice(key string) bool
	Raised(imsis []string) map[string]int
	// Bearers lists those of an IMSI and a site. An empty one matches all.
	Bearers(imsi, site string) iter.Seq[wire.Bearer]
	Sites() ([]wire.Site, error)
	AdmissionEvents() []wire.AdmissionEvent
	ReportCapacity(CapacityReport) CapacityAnswer
}

// Follower is an agent's end of the link. While no engine is heard it changes nothing.
type Follower struct {
	identity Identity
	enforcer Enforcer
	log      *slog.Logger
	*reporter
	installer *installer

	// Only Follow's goroutine uses these.
	at      position
	agreed  time.Time            // when an engine last stood where we do
	fetched time.Time            // when the whole set last came
	engines map[string]time.Time // when each was last heard

	mu        sync.Mutex
	heard     time.Time
	synced    bool
	shown     position // the last that was announced
	announced time.Time
	problem   string
}

// NewFollower returns a follower that collects what the agent sees from now on.
func NewFollower(identity Identity, enforcer Enforcer, log *slog.Logger) *Follower {
	reporter := newReporter(identity, enforcer, log)
	return &Follower{
		identity: identity, enforcer: enforcer, log: log,
		reporter: reporter, installer: newInstaller(enforcer, reporter.meter), engines: map[string]time.Time{},
	}
}

// Problem says why the agent may lack the latest policy, or is nil.
func (f *Follower) Problem() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.problem != "":
		return errors.New(f.problem)
	case !f.synced:
		return errors.New("no engine has answered yet")
	case time.Since(f.heard) > silence:
		return fmt.Errorf("no engine has been heard for %s", time.Since(f.heard).Round(time.Second))
	}
	return nil
}

// Follow keeps the agent in sync until ctx ends or the connection is closed. It can be called again with another.
func (f *Follower) Follow(ctx context.Context, conn *nats.Conn) error {
	broadcasts, err := conn.SubscribeSync(toAgents)
	if err != nil {
		return err
	}
	defer broadcasts.Unsubscribe() //nolint:errcheck // it fails only once the connection has closed
	urgent, err := conn.SubscribeSync(toAgentsUrgent)
	if err != nil {
		return err
	}
	defer urgent.Unsubscribe() //nolint:errcheck // it fails only once the connection has closed
	ctx, cancel := context.WithCancel(ctx)
	var working sync.WaitGroup
	defer func() {
		cancel()
		working.Wait()
		f.announce(conn, true)
		_ = conn.FlushTimeout(100 * time.Millisecond) // engines soon notice by themselves
	}()
	working.Go(func() { f.report(ctx, conn) })
	working.Go(func() { f.keepPresent(ctx, conn) })
	capacities := make(chan urgentMessage, maxWaitingCapacities)
	working.Go(func() { f.takeCapacities(ctx, conn, capacities) })
	working.Go(func() {
		_ = receive(ctx, urgent, f.log, func(said urgentMessage) { // it ends as the other does
			if said.Capacity == nil {
				f.takeUrgent(conn, said)
			} else if len(capacities) < cap(capacities) {
				capacities <- said
			}
		})
	})
	f.sync(ctx, conn)
	return receive(ctx, broadcasts, f.log, func(said broadcast) {
		problem := f.receiveBroadcast(ctx, conn, said)
		if said.Question != nil {
			working.Go(func() { f.answer(ctx, conn, said, problem) })
		}
	})
}

func receive[Said any](ctx context.Context, from *nats.Subscription, log *slog.Logger, take func(Said)) error {
	for parts := (assembler{}); ; {
		message, err := from.NextMsgWithContext(ctx)
		if errors.Is(err, nats.ErrSlowConsumer) {
			continue // the digest will show what was missed
		} else if err != nil {
			return err
		}
		var said Said
		if whole, err := parts.add(message, &said); err != nil {
			log.Warn("could not read an engine's message", "error", err)
		} else if whole {
			take(said)
		}
	}
}

// receiveBroadcast brings the agent to where the engine stands, or returns why it could not.
func (f *Follower) receiveBroadcast(ctx context.Context, conn *nats.Conn, said broadcast) (problem string) {
	now := time.Now()
	// An engine that has just started may have another store, or evaluate it another way.
	newcomer := now.Sub(f.engines[said.Engine]) > silence
	if newcomer && len(f.engines) > maxUnfinished {
		clear(f.engines)
	}
	f.engines[said.Engine] = now
	f.mu.Lock()
	f.heard = now
	// A document that was refused may since have been replaced, which only the whole set can show.
	sound := f.synced && (f.problem == "" || now.Sub(f.fetched) < retryRefused)
	f.mu.Unlock()

	ahead := said.Revision > f.at.Revision
	switch {
	case sound && said.Digest == f.at.Digest:
		f.at.Revision, f.agreed = max(f.at.Revision, said.Revision), now
		f.installer.reached(f.at.Revision)
	case sound && ahead && said.Changed != nil && said.Before == f.at.Digest:
		f.apply(said.position, said.Changed, false)
	case !sound || ahead || newcomer || now.Sub(f.agreed) > silence:
		f.sync(ctx, conn)
	}
	if said.Changed == nil && said.Question == nil {
		f.announce(conn, false)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.synced || f.at.Revision < said.Revision && f.at.Digest != said.Digest {
		return notInSync
	}
	return f.problem
}

func (f *Follower) sync(ctx context.Context, conn *nats.Conn) {
	set, err := fetchWholeSet(ctx, conn)
	if err != nil {
		f.log.Debug("no engine sent the policy", "error", err)
		return
	}
	f.apply(set.position, set.Documents, true)
	f.announce(conn, false)
}

func fetchWholeSet(ctx context.Context, conn *nats.Conn) (set wholeSet, err error) {
	inbox, err := request(conn, syncSubject, nil)
	if err != nil {
		return set, err
	}
	defer inbox.Unsubscribe() //nolint:errcheck // it fails only once the connection has closed
	for parts := (assembler{}); ; {
		// Each part has its own time, since a backhaul can be slow.
		waiting, cancel := context.WithTimeout(ctx, syncTimeout*time.Duration(1+3*len(parts)))
		message, err := inbox.NextMsgWithContext(waiting)
		cancel()
		if err != nil {
			return set, err
		}
		if whole, err := parts.add(message, &set); whole || err != nil {
			return set, err
		}
	}
}

// request is nats.Conn.Request with an inbox that an agent is allowed, and that can take many parts.
func request(conn *nats.Conn, subject string, data []byte) (*nats.Subscription, error) {
	inbox, err := conn.SubscribeSync(toAgent + rand.Text())
	if err != nil {
		return nil, err
	}
	if err := conn.PublishRequest(subject, inbox.Subject, data); err != nil {
		return nil, errors.Join(err, inbox.Unsubscribe())
	}
	return inbox, nil
}

func (f *Follower) apply(to position, documents map[string]Document, replaceAll bool) {
	err := f.installer.install(documents, replaceAll)
	f.installer.reached(to.Revision)
	f.at, f.agreed = to, time.Now()
	f.mu.Lock()
	defer f.mu.Unlock()
	was := f.problem
	if f.synced, f.heard = true, f.agreed; replaceAll {
		f.fetched, f.problem = f.agreed, ""
	}
	if err != nil {
		if f.problem = err.Error(); f.problem != was {
			f.log.Error("could not take all of the engine's policy", "error", err)
		}
	}
}

func (f *Follower) announce(conn *nats.Conn, leaving bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.shown = f.at
	f.show(conn, leaving)
}

// keepPresent announces an agent that is too busy to answer beacons, so that emergencies still wait for its word.
func (f *Follower) keepPresent(ctx context.Context, conn *nats.Conn) {
	clock.Every(ctx, beaconInterval/2, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.synced && time.Since(f.announced) > beaconInterval*3/2 {
			f.show(conn, false)
		}
	})
}

// show needs mu.
func (f *Follower) show(conn *nats.Conn, leaving bool) {
	f.announced = time.Now()
	_ = send(conn, presenceSubject, presence{Agent: f.identity, position: f.shown, Problem: f.problem, Leaving: leaving}) // it is soon said again
}
