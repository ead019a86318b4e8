package live

import (
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/control/internal/learn/script"
)

var (
	duration   = flag.Duration("signalling.duration", time.Minute, "how long BenchmarkRate sends")
	rate       = flag.Int("signalling.rate", 20_000, "messages a second in BenchmarkRate")
	population = flag.Uint("signalling.bearers", 100_000, "bearers that are learned before each benchmark")
)

// populated returns a rig that has learned the population, and how many messages that took.
func populated(b *testing.B) (r *rig, sent uint64) {
	r = newRig(b, gatewayConfig+"max_bearers: 2000000\n")
	for n := range uint32(*population) {
		session, data := r.Subscriber(n + 1)
		if session.Attach(data); n%5000 == 4999 || uint(n+1) == *population {
			sent += r.deliver()
			r.awaitMessages(sent)
		}
	}
	return r, sent
}

// BenchmarkAcceptToEnforcement times from just before a Create Bearer Response is sent
// until a packet on that bearer has crossed the link with its mark.
func BenchmarkAcceptToEnforcement(b *testing.B) {
	r, _ := populated(b)
	isMarked := r.prober()
	var delays []time.Duration
	for n := uint32(*population) + 1; b.Loop(); n++ {
		session, data := r.Subscriber(n)
		voice := script.Voice(data, 6)
		session.Attach(data)
		session.Dedicate(5, voice)
		frames, probe := r.Take(), script.UserFrame(script.SGW, voice.Downlink.Tunnel, 0, make([]byte, 20))
		r.write(r.loopback, frames[:len(frames)-1]...)
		if time.Sleep(2 * time.Millisecond); isMarked(probe) {
			b.Fatal("the bearer is enforced before it is accepted")
		}
		start := time.Now()
		for r.write(r.loopback, frames[len(frames)-1]); !isMarked(probe); {
			// This leaves the processor to the agent. Go's own sleep would take a millisecond.
			_ = unix.Nanosleep(&unix.Timespec{Nsec: 50_000}, nil)
			if time.Since(start) > patience {
				b.Fatal("the bearer is not enforced")
			}
		}
		delays = append(delays, time.Since(start))
		session.Delete(5)
		r.deliver()
	}
	slices.Sort(delays)
	b.ReportMetric(0, "ns/op")
	for unit, percent := range map[string]int{"p50-ms": 50, "p99-ms": 99, "max-ms": 100} {
		b.ReportMetric(delays[(len(delays)-1)*percent/100].Seconds()*1000, unit)
	}
}

// BenchmarkRate sends a steady mixture of S11 and S1AP: new UEs attach, talk and detach, and old ones
// go idle and come back. It fails if a message is missed. Run it with -benchtime 1x.
func BenchmarkRate(b *testing.B) {
	r, before := populated(b)
	link, sent, start := r.Link(script.ENodeB, 40001), uint64(0), time.Now()
	for n := uint32(*population) + 1; time.Since(start) < *duration; n++ {
		session, data := r.Subscriber(n)
		c := script.Connection{Link: link, MMEID: n, ENodeBID: n % (1 << 24)}
		session.Create(data)
		c.Attach(data)
		session.Connect(data)
		session.Dedicate(5, script.Voice(data, 6))
		session.Delete(5)
		c.Release(true)
		if *population > 0 {
			session, data = r.Subscriber(rand.Uint32N(uint32(*population)) + 1)
			session.Release()
			session.Connect(data)
		}
		sent += r.deliver()
		time.Sleep(time.Until(start.Add(time.Duration(sent) * time.Second / time.Duration(*rate))))
	}
	finished := time.Now()
	status := r.awaitMessages(before + sent)
	if status.Agent.Bearers != int(*population) {
		b.Fatalf("%d bearers are left, want %d", status.Agent.Bearers, *population)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(sent)/finished.Sub(start).Seconds(), "messages/s")
	b.ReportMetric(float64(status.Learning.Missed), "missed")
	b.ReportMetric(time.Since(finished).Seconds()*1000, "catch-up-ms")
}
