package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"sync"
	"time"

	"github.com/gopacket/gopacket/layers"
	"golang.org/x/time/rate"

	"github.com/firelane-lte/firelane/control/internal/learn"
	learned "github.com/firelane-lte/firelane/control/internal/learn/table"
	"github.com/firelane-lte/firelane/control/internal/learn/tap"
)

// uesAtHand is how many UEs the learner keeps unpacked, at about 1.2 kB each.
const uesAtHand = 8192

// Learning keeps an agent's bearers in step with the signalling on the learn interfaces.
type Learning struct {
	agent      *Agent
	interfaces []string
	tap        *tap.Tap
	started    time.Time
	logLimit   *rate.Limiter

	mu      sync.Mutex // take it before the agent's lock
	learner *learn.Learner
	// unusable holds the stored UEs that were learned in another role, or are damaged.
	unusable    []uint64
	restoring   bool
	notEnforced uint64
	scratch     LearnedUE

	// removed holds the UEs that the agent has removed by itself. It is filled under the agent's lock.
	removedMu sync.Mutex
	removed   []uint64
}

func (a *Agent) newLearning() *Learning {
	settings := a.config
	l := &Learning{agent: a, interfaces: settings.Learn, started: time.Now(), logLimit: rate.NewLimiter(rate.Every(10*time.Second), 10)}
	l.learner = learn.New(learn.Options{
		Peers: settings.Signalling.Peers, Changed: l.changed,
		Options: learned.Options{
			Role: settings.Role, MaxBearers: settings.MaxBearers, Expiry: settings.Signalling.Expiry,
			ShelveAt: uesAtHand, Share: l.share,
			Packets: l.packets, Room: l.room, InSite: l.inSite, Transit: l.transit, Warn: func(warning string) { l.log(warning) },
		},
	})
	l.learner.Advance(l.now())
	a.OnLearnedRemoved(func(id uint64) {
		l.removedMu.Lock()
		defer l.removedMu.Unlock()
		l.removed = append(l.removed, id)
	})
	return l
}

// OpenLearning restores what was learned, and starts to queue signalling. Call it before [Agent.Start],
// so that what is signalled during a long start is not lost. It returns nil if there is
// no interface to read and no stored UE to expire.
func (a *Agent) OpenLearning() (*Learning, error) {
	l, settings := a.newLearning(), a.config
	states := a.learnedStates()
	for _, each := range states {
		if err := learned.CheckState(each.state); err != nil {
			return nil, fmt.Errorf("%s: a learned UE cannot be read: %w; nothing was changed", settings.StateDir, err)
		}
	}
	if len(settings.Learn)+len(states) == 0 {
		return nil, nil
	}
	var err error
	if l.tap, err = tap.Open(settings.Learn); errors.Is(err, fs.ErrPermission) {
		return nil, errors.New("this needs privileges: run it as root (with sudo), or with CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF and CAP_PERFMON")
	} else if err != nil {
		return nil, settings.Errorf("learn", "%v", err)
	}
	l.mu.Lock() // whatever needs the learner waits, while the agent starts on another CPU
	go func() {
		defer l.mu.Unlock()
		l.restore(states)
	}()
	return l, nil
}

func (l *Learning) restore(states []learnedState) {
	l.restoring = true
	defer func() { l.restoring = false }()
	l.learner.Expect(len(states))
	for _, each := range states {
		if err := l.learner.Restore(each.id, each.state); err != nil {
			l.unusable = append(l.unusable, each.id)
			l.log("a stored UE is dropped", "error", err)
		}
	}
}

// Run learns until ctx ends. The agent must have started.
func (l *Learning) Run(ctx context.Context) error {
	l.mu.Lock()
	for _, id := range l.unusable {
		l.agent.RemoveLearned(id)
	}
	l.mu.Unlock()
	return l.tap.Run(ctx, l)
}

// Close stops the queueing of signalling.
func (l *Learning) Close() { l.tap.Close() }

// now does not follow the host's clock when that is set, which would expire every bearer at once.
func (l *Learning) now() time.Time { return l.started.Add(time.Since(l.started)) }

// Frame is called by the tap.
func (l *Learning) Frame(link layers.LinkType, frame []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forgetRemoved()
	l.learner.Frame(l.now(), link, frame)
}

// Tick is called by the tap.
func (l *Learning) Tick() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forgetRemoved()
	l.learner.Advance(l.now())
	l.learner.Expire()
	l.learner.Flush()
}

func (l *Learning) forgetRemoved() {
	l.removedMu.Lock()
	removed := l.removed
	l.removed = nil
	l.removedMu.Unlock()
	for _, id := range removed {
		l.learner.Forget(id)
	}
	l.learner.Flush()
}

func (l *Learning) changed(ue *learned.UE) {
	if len(ue.Bearers) == 0 {
		l.agent.RemoveLearned(ue.ID)
	} else if err := l.agent.PutLearned(l.describe(ue)); err != nil {
		l.notEnforced++
		l.log("a signalled change is not in force", "error", err)
	}
}

// describe returns slices that last until its next call.
func (l *Learning) describe(ue *learned.UE) LearnedUE {
	next := LearnedUE{
		ID: ue.ID, IMSI: ue.IMSI, Cell: ue.Cell.String(),
		Bearers: l.scratch.Bearers[:0], State: l.learner.AppendState(l.scratch.State[:0], ue),
	}
	if ue.Transit.IsValid() {
		next.Transit = []netip.Addr{ue.Transit}
	}
	for _, b := range ue.Bearers {
		if b.Uplink.Valid() {
			next.Bearers = append(next.Bearers, LearnedBearer{ue.Row(b), b.Forwarding})
		}
	}
	l.scratch = next
	return next
}

func (l *Learning) packets(b *learned.Bearer) (packets uint64) {
	for _, counters := range l.agent.plane.Counters(b.Uplink, b.Downlink) {
		packets += counters.Packets + counters.Dropped
	}
	return packets
}

func (l *Learning) share(id uint64, state []byte) string {
	if l.restoring { // the agent holds its lock for the whole of its own start
		return string(state)
	}
	a := l.agent
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.table.shareState(id, state)
}

func (l *Learning) room() int {
	a := l.agent
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.config.MaxBearers - a.table.bearers - a.promised
}

func (l *Learning) inSite(address netip.Addr) bool {
	a := l.agent
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.sites.holding(address) != 0
}

func (l *Learning) transit(node netip.Addr) { l.agent.plane.NoteTransit(node) }

// log keeps the network from filling the log.
func (l *Learning) log(message string, attributes ...any) {
	if l.logLimit.Allow() {
		l.agent.log.Warn(message, attributes...)
	}
}
