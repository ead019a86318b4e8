package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn"
	"github.com/firelane-lte/firelane/control/internal/learn/tap"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/internal/config"
)

// cachedUEs is how many UEs the editor keeps decoded, at about 1.5 kB each.
const cachedUEs = 8192

// Learning reads the signalling on the learn interfaces, and keeps an agent's UEs as that shows them.
type Learning struct {
	interfaces []string
	tap        *tap.Tap
	started    time.Time

	mu      sync.Mutex // take it before the table's lock
	host    *learningHost
	editor  *sessions.Editor
	learner *learn.Learner
	// unusable holds the stored UEs that were learned in another role, or are damaged.
	unusable []uint64
}

func newLearning(c *config.Config, host *learningHost) *Learning {
	l := &Learning{interfaces: c.Learn, started: time.Now(), host: host}
	l.editor = sessions.NewEditor(host.table, host, sessions.EditorOptions{Role: c.Role, Expiry: c.Signalling.Expiry, CacheSize: cachedUEs})
	host.export = l.editor.Export
	l.learner = learn.New(l.editor, c.Signalling.Peers)
	l.learner.Advance(l.now())
	return l
}

// OpenLearning restores what was learned, and starts to queue signalling. Call it before [Agent.Start],
// so that what is signalled during a long start is not lost. It returns nil if there is
// no interface to read and no stored UE to expire.
func (a *Agent) OpenLearning() (*Learning, error) {
	c := a.settings.config
	ues, err := a.table.CheckContexts()
	if err != nil {
		return nil, fmt.Errorf("%s: a learned UE cannot be read: %w; nothing was changed", c.StateDir, err)
	}
	if len(c.Learn)+ues == 0 {
		return nil, nil
	}
	l := newLearning(c, a.learningHost)
	if l.tap, err = tap.Open(c.Learn); errors.Is(err, fs.ErrPermission) {
		return nil, errors.New("this needs privileges: run it as root (with sudo), or with CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF and CAP_PERFMON")
	} else if err != nil {
		return nil, c.Errorf("learn", "%v", err)
	}
	l.mu.Lock() // whatever needs the learner waits, while the agent starts on another CPU
	go func() {
		defer l.mu.Unlock()
		l.restore(ues)
	}()
	return l, nil
}

func (l *Learning) restore(ues int) {
	l.editor.Restore(ues, func(id uint64, err error) {
		l.unusable = append(l.unusable, id)
		l.host.warn("a stored UE is dropped", "error", err)
	})
}

// Run learns until ctx ends. The agent must have started.
func (l *Learning) Run(ctx context.Context) error {
	l.mu.Lock()
	for _, id := range l.unusable {
		l.host.remove(id)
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
	l.editor.ForgetRemoved()
	l.learner.Frame(l.now(), link, frame)
}

// Tick is called by the tap.
func (l *Learning) Tick() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.editor.ForgetRemoved()
	l.learner.Tick(l.now())
}
