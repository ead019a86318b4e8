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
	"github.com/firelane-lte/firelane/control/internal/learn/tap"
	"github.com/firelane-lte/firelane/control/internal/sessions"
)

// cachedUEs is how many UEs the editor keeps decoded, at about 1.5 kB each.
const cachedUEs = 8192

// Learning keeps an agent's bearers in step with the signalling on the learn interfaces.
type Learning struct {
	agent      *Agent
	interfaces []string
	tap        *tap.Tap
	started    time.Time
	logLimit   *rate.Limiter

	mu       sync.Mutex // take it before the agent's lock
	learner  *learn.Learner
	editor   *sessions.Editor
	contexts *sessions.Table
	// unusable holds the stored UEs that were learned in another role, or are damaged.
	unusable    []uint64
	notEnforced uint64

	// removed holds the UEs that the agent has removed by itself. It is filled under the agent's lock.
	removedMu sync.Mutex
	removed   []uint64
}

func (a *Agent) newLearning() *Learning {
	settings := a.config
	l := &Learning{agent: a, interfaces: settings.Learn, started: time.Now(), logLimit: rate.NewLimiter(rate.Every(10*time.Second), 10)}
	l.contexts = sessions.NewTable(settings.MaxBearers)
	l.editor = sessions.NewEditor(l.contexts, l, sessions.EditorOptions{Role: settings.Role, Expiry: settings.Signalling.Expiry, CacheSize: cachedUEs})
	l.learner = learn.New(l.editor, settings.Signalling.Peers)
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
	for _, each := range a.learnedStates() {
		l.contexts.PutContext(each.id, []byte(each.state))
	}
	ues, err := l.contexts.CheckContexts()
	if err != nil {
		return nil, fmt.Errorf("%s: a learned UE cannot be read: %w; nothing was changed", settings.StateDir, err)
	}
	if len(settings.Learn)+ues == 0 {
		return nil, nil
	}
	if l.tap, err = tap.Open(settings.Learn); errors.Is(err, fs.ErrPermission) {
		return nil, errors.New("this needs privileges: run it as root (with sudo), or with CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF and CAP_PERFMON")
	} else if err != nil {
		return nil, settings.Errorf("learn", "%v", err)
	}
	l.mu.Lock() // whatever needs the learner waits, while the agent starts on another CPU
	go func() {
		defer l.mu.Unlock()
		l.editor.Restore(ues, func(id uint64, err error) {
			l.unusable = append(l.unusable, id)
			l.log("a stored UE is dropped", "error", err)
		})
	}()
	return l, nil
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
	l.learner.Tick(l.now())
}

func (l *Learning) forgetRemoved() {
	l.removedMu.Lock()
	removed := l.removed
	l.removed = nil
	l.removedMu.Unlock()
	for _, id := range removed {
		l.editor.Forget(id)
	}
	l.editor.Flush()
	l.contexts.Reserved = l.contexts.MaxFlows - l.room()
}

// Apply implements [sessions.Host].
func (l *Learning) Apply(ue *sessions.UEContext) {
	if len(ue.Flows) == 0 {
		sessions.NewWriter(l.contexts, nil).RemoveLearned(ue.ID)
		l.agent.RemoveLearned(ue.ID)
	} else if err := l.agent.PutLearned(learnedUE(l.editor.Export(ue))); err != nil {
		l.notEnforced++
		l.log("a signalled change is not in force", "error", err)
	}
}

func learnedUE(u *sessions.UE) LearnedUE {
	learned := LearnedUE{ID: u.ID, IMSI: u.IMSI, Cell: u.Cell, Transit: u.Transit, State: []byte(u.Context)}
	for _, f := range u.Flows {
		learned.Bearers = append(learned.Bearers, LearnedBearer{f.Bearer, f.Forwarding})
	}
	return learned
}

// Packets implements [sessions.Host].
func (l *Learning) Packets(f *sessions.Flow) (packets uint64) {
	for _, counters := range l.agent.plane.Counters(f.Uplink.Tunnel, f.Downlink.Tunnel) {
		packets += counters.Packets + counters.Dropped
	}
	return packets
}

// Warn implements [sessions.Host].
func (l *Learning) Warn(warning string) { l.log(warning) }

func (l *Learning) room() int {
	a := l.agent
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.config.MaxBearers - a.table.bearers - a.promised
}

// InSite implements [sessions.Host].
func (l *Learning) InSite(address netip.Addr) bool {
	a := l.agent
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.sites.holding(address) != 0
}

// NoteTransit implements [sessions.Host].
func (l *Learning) NoteTransit(node netip.Addr) { l.agent.plane.NoteTransit(node) }

// log keeps the network from filling the log.
func (l *Learning) log(message string, attributes ...any) {
	if l.logLimit.Allow() {
		l.agent.log.Warn(message, attributes...)
	}
}
