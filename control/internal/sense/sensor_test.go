package sense

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
)

// fakePlane stands for the data plane and for admission. Its sites send 10 Mbit/s if it is busy.
type fakePlane struct {
	mu                 sync.Mutex
	busy               bool
	broken             error
	shaped, admissible map[dataplane.SiteID]qos.Rate
	started            time.Time
}

func newFakePlane() *fakePlane {
	return &fakePlane{shaped: map[dataplane.SiteID]qos.Rate{}, admissible: map[dataplane.SiteID]qos.Rate{}, started: time.Now()}
}

func (p *fakePlane) do(work func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	work()
}

func (p *fakePlane) SetCapacity(id dataplane.SiteID, capacity qos.Rate) (err error) {
	p.do(func() {
		if err = p.broken; err == nil {
			p.shaped[id] = capacity
		}
	})
	return err
}

func (p *fakePlane) Capacity(id dataplane.SiteID) (capacity qos.Rate) {
	p.do(func() { capacity = p.shaped[id] })
	return capacity
}

func (p *fakePlane) Sent(dataplane.SiteID) (bytes uint64, backlogged bool, err error) {
	p.do(func() {
		if err = p.broken; p.busy {
			bytes = uint64(time.Since(p.started).Seconds() * 10e6 / 8)
		}
	})
	return bytes, false, err
}

func (p *fakePlane) admit(id dataplane.SiteID, capacity qos.Rate) {
	p.do(func() { p.admissible[id] = capacity })
}

func (p *fakePlane) admitted(id dataplane.SiteID) (capacity qos.Rate) {
	p.do(func() { capacity = p.admissible[id] })
	return capacity
}

// startSensor runs a sensor on a host until stop is called or the test ends.
func startSensor(t testing.TB, host *lab.Namespace, plane Shaper, admit func(dataplane.SiteID, qos.Rate)) (s *Sensor, stop func()) {
	s = New(plane, slog.New(slog.DiscardHandler), admit)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := host.Do(func() error { s.Run(ctx); return nil }); err != nil {
			t.Error(err)
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return s, stop
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never: %s", what)
		}
	}
}

func awaitCondition(t *testing.T, s *Sensor, id dataplane.SiteID, want Condition) (reading Reading) {
	t.Helper()
	eventually(t, want.String(), func() bool {
		reading, _ = s.Reading(id)
		return reading.Condition == want && (want != Following || reading.BaseDelay > 0)
	})
	return reading
}

func linkTo(id dataplane.SiteID, target netip.Addr) Link {
	return Link{ID: id, Target: target, Min: qos.Mbit, Max: 30 * qos.Mbit}
}

func TestConditions(t *testing.T) {
	t.Parallel()
	host, plane := lab.Host(t), newFakePlane()
	lab.Must(t, host.Sysctl("net/ipv6/icmp/echo_ignore_all", "1"))
	s, _ := startSensor(t, host, plane, plane.admit)
	// The host has no route but to its loopback.
	s.SetLinks([]Link{linkTo(1, loopback4), linkTo(2, loopback6), linkTo(3, netip.MustParseAddr("192.0.2.1"))})

	if reading := awaitCondition(t, s, 1, Following); reading.Capacity != 30*qos.Mbit || reading.Loss != 0 {
		t.Errorf("a sound link reads %+v", reading)
	}
	lab.Must(t, host.Sysctl("net/ipv4/icmp_echo_ignore_all", "1"))
	if reading := awaitCondition(t, s, 3, CannotProbe); !errors.Is(reading.Err, unix.ENETUNREACH) {
		t.Errorf("a target with no route reads %+v", reading)
	}
	if reading := awaitCondition(t, s, 2, NeverAnswered); reading.Capacity != 30*qos.Mbit || reading.Loss != 1 {
		t.Errorf("a silent target reads %+v", reading)
	}
	awaitCondition(t, s, 1, StoppedAnswering)

	broken := errors.New("no such interface")
	plane.do(func() { plane.broken = broken })
	if reading := awaitCondition(t, s, 1, CannotShape); !errors.Is(reading.Err, broken) {
		t.Errorf("a broken data plane reads %+v", reading)
	}
	plane.do(func() { plane.broken = nil })
	lab.Must(t, host.Sysctl("net/ipv4/icmp_echo_ignore_all", "0"))
	awaitCondition(t, s, 1, Following)
}

func TestSetLinks(t *testing.T) {
	t.Parallel()
	plane := newFakePlane()
	plane.shaped[2] = 12 * qos.Mbit
	s, _ := startSensor(t, lab.Host(t), plane, plane.admit)
	want := func(id dataplane.SiteID, capacity qos.Rate) {
		t.Helper()
		if got := plane.Capacity(id); got < capacity || got > capacity*102/100 {
			t.Errorf("site %d is shaped to %s, want %s", id, got, capacity)
		}
		eventually(t, "admission follows", func() bool { return plane.admitted(id) == capacity })
	}
	fresh, resumed := linkTo(1, loopback4), linkTo(2, loopback4)
	s.SetLinks([]Link{fresh, resumed})
	want(1, 30*qos.Mbit)
	want(2, 12*qos.Mbit)

	fresh.Max, resumed.Min, resumed.Target = 500*qos.Kbit, 15*qos.Mbit, loopback6
	s.SetLinks([]Link{fresh, resumed})
	want(1, 500*qos.Kbit)
	want(2, 15*qos.Mbit)

	fresh.Max = 40 * qos.Mbit
	s.SetLinks([]Link{fresh})
	want(1, 40*qos.Mbit)
	if _, ok := s.Reading(2); ok {
		t.Error("a link that was left out is still sensed")
	}
}

func TestStopEndsACutWhileAdmissionBlocks(t *testing.T) {
	t.Parallel()
	host, plane := lab.Host(t), newFakePlane()
	plane.busy = true
	blocked := make(chan struct{})
	s, stop := startSensor(t, host, plane, func(dataplane.SiteID, qos.Rate) { <-blocked })
	unblock := sync.OnceFunc(func() { close(blocked) })
	defer unblock()
	s.SetLinks([]Link{linkTo(1, loopback4)})
	awaitCondition(t, s, 1, Following)
	time.Sleep(200 * time.Millisecond)
	lab.Must(t, host.Sysctl("net/ipv4/icmp_echo_ignore_all", "1"))
	eventually(t, "late probes lower the rate", func() bool { return plane.Capacity(1) < 10*qos.Mbit })
	unblock()
	if stop(); plane.Capacity(1) != 30*qos.Mbit {
		t.Errorf("the link is left at %s", plane.Capacity(1))
	}
}

// BenchmarkManyLinks reports the share of a core that sensing takes, the kernel's answers included.
func BenchmarkManyLinks(b *testing.B) {
	for name, busy := range map[string]bool{"idle": false, "busy": true} {
		b.Run(name, func(b *testing.B) {
			plane := newFakePlane()
			plane.busy = busy
			s, _ := startSensor(b, lab.Host(b), plane, plane.admit)
			links := make([]Link, 2000)
			for i := range links {
				links[i] = linkTo(dataplane.SiteID(i+1), netip.AddrFrom4([4]byte{127, 1, byte(i >> 8), byte(i)}))
			}
			s.SetLinks(links)
			time.Sleep(3 * time.Second)
			cpu := func() time.Duration {
				var usage unix.Rusage
				lab.Must(b, unix.Getrusage(unix.RUSAGE_SELF, &usage))
				return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
			}
			before := cpu()
			for b.Loop() {
				time.Sleep(time.Second)
			}
			b.ReportMetric(100*(cpu()-before).Seconds()/b.Elapsed().Seconds(), "%core")
			for _, link := range links {
				if reading, _ := s.Reading(link.ID); reading.Condition != Following || reading.BaseDelay == 0 {
					b.Fatalf("site %d reads %+v", link.ID, reading)
				}
			}
		})
	}
}
