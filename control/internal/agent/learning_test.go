package agent

import (
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/config"
)

// countingPlane keeps nothing but the count of its bearers, so that it adds nothing to the heap.
type countingPlane struct {
	Plane
	bearers int
}

func (*countingPlane) SetSites([]dataplane.Site) error                { return nil }
func (*countingPlane) Activate() error                                { return nil }
func (*countingPlane) Capacity(dataplane.SiteID) qos.Rate             { return 0 }
func (*countingPlane) Reserve(dataplane.SiteID, qos.Rate)             {}
func (*countingPlane) Counters(_, _ qos.Tunnel) [2]dataplane.Counters { return [2]dataplane.Counters{} }

func (p *countingPlane) Apply(before, after []dataplane.Bearer) error {
	p.bearers += len(after) - len(before)
	return nil
}

func startLearner(t *testing.T) (*Agent, *countingPlane) {
	settings, err := config.Parse("firelane.yaml", fmt.Appendf(nil, `{interface: s1u, role: sgw, state_dir: %q,
		sites: [{name: station, addresses: [%s], downlink: 30Mbit, uplink: 10Mbit}]}`, t.TempDir(), script.ENodeB))
	if err != nil {
		t.Fatal(err)
	}
	a, err := Open(settings, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { a.Close() })
	plane := &countingPlane{}
	if err := a.Start(plane); err != nil {
		t.Fatal(err)
	}
	return a, plane
}

func TestTenThousandCyclesLeaveNoMemoryInTheAgent(t *testing.T) {
	a, plane := startLearner(t)
	learning, wire, now := newLearning(a.settings.config, a.learningHost), &script.Wire{}, time.Now()
	deliver := func(bearers int) {
		for _, frame := range wire.Take() {
			learning.Frame(layers.LinkTypeEthernet, frame)
		}
		if plane.bearers != bearers {
			t.Fatalf("%d bearers are enforced, want %d", plane.bearers, bearers)
		}
	}
	heapAfter := func(first, cycles uint32) int64 {
		for n := first; n < first+cycles; n++ {
			session, data := wire.Subscriber(n)
			session.Attach(data)
			session.Dedicate(5, script.Voice(data, 6))
			deliver(2)
			session.Delete(5)
			deliver(0)
		}
		now = now.Add(5 * time.Minute)
		learning.learner.Advance(now)
		if err := a.store.Sync(); err != nil {
			t.Fatal(err)
		}
		var statistics runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&statistics)
		return int64(statistics.HeapAlloc)
	}
	before := heapAfter(1, 10_000)
	grown := heapAfter(10_001, 10_000) - before
	t.Logf("the heap grew by %d bytes", grown)
	if size := learning.learner.Size(); size != (sessions.Size{}) || grown > 40_000 {
		t.Errorf("left over: %+v, and %d bytes", size, grown)
	}
}

func TestALearnedUEFromANewerReleaseIsRefusedUntouched(t *testing.T) {
	a, plane := startLearner(t)
	_, data := new(script.Wire).Subscriber(1)
	if err := a.learningHost.put(&sessions.UE{ID: 1, Flows: []sessions.Flow{{Bearer: data}}, Context: "\xc8"}); err != nil {
		t.Fatal(err)
	}
	if _, err := a.OpenLearning(); err == nil || !strings.Contains(err.Error(), "newer release") || plane.bearers != 1 {
		t.Errorf("got %v, with %d bearers", err, plane.bearers)
	}
}

func TestSignallingDoesNotBringBackAUEThatAnOperatorRemoved(t *testing.T) {
	const ues = cachedUEs + 100
	a, plane := startLearner(t)
	learning, wire := newLearning(a.settings.config, a.learningHost), &script.Wire{}
	each := func(visit func(*script.Session, qos.Bearer)) {
		for n := range uint32(ues) {
			visit(wire.Subscriber(n + 1))
			for _, frame := range wire.Take() {
				learning.Frame(layers.LinkTypeEthernet, frame)
			}
		}
	}
	each(func(s *script.Session, data qos.Bearer) { s.Attach(data) })
	expect(t, "enforced, and whether some are evicted", []any{plane.bearers, learning.editor.Size().Evicted > 0}, []any{ues, true})
	for n := range uint32(ues) {
		_, data := wire.Subscriber(n + 1)
		a.table.Lock()
		must(t, a.writer.RemoveIMSI(data.IMSI)) // as Remove does, less its sync
		a.table.Unlock()
	}
	each(func(s *script.Session, _ qos.Bearer) { s.Release() })
	expect(t, "enforced, and what the editor holds", []any{plane.bearers, learning.editor.Size()}, []any{0, sessions.Size{}})
}
