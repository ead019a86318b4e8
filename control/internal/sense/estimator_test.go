package sense

import (
	"flag"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

var seeds = flag.Uint64("seeds", 4, "how many seeds each simulation runs with")

// simulate runs a test on a 30 Mbit/s link that has been idle for a second, once for each seed.
func simulate(t *testing.T, name string, delay float64, test func(t *testing.T, w *world)) {
	for seed := range *seeds {
		t.Run(fmt.Sprintf("%s/%d", name, seed), func(t *testing.T) {
			w := newWorld(seed, 30*mbit, delay)
			w.run(1 + 2*delay)
			test(t, w)
		})
	}
}

func (w *world) flood(seconds float64) {
	if w.tcp == nil {
		w.offered = 45 * mbit
	}
	w.run(seconds)
}

func atMost(t *testing.T, what string, got, limit float64) {
	t.Helper()
	if !(got <= limit) {
		t.Errorf("%s: %.4g, want at most %.4g", what, got, limit)
	}
}

func atLeast(t *testing.T, what string, got, limit float64) {
	t.Helper()
	if !(got >= limit) {
		t.Errorf("%s: %.4g, want at least %.4g", what, got, limit)
	}
}

func wantCondition(t *testing.T, w *world, want Condition) {
	t.Helper()
	if got := w.condition(); got != want {
		t.Errorf("the condition is %q, want %q", got, want)
	}
}

// wantFollowed checks what must hold on a flooded link once sensing has had its time.
func wantFollowed(t *testing.T, w *world, from, p98 float64) {
	t.Helper()
	loss, queued := w.call(from, w.time)
	atMost(t, "voice lost once settled, %", loss, 0)
	atMost(t, "voice's p98 once settled, ms", queued, p98)
	atLeast(t, "share of the link used", w.throughput(from, w.time)/w.link.capacity, 0.85)
}

func TestFadeAndRecovery(t *testing.T) {
	for _, c := range []struct {
		name              string
		to, buffer, delay float64
		prepare           func(*world)
		// A buffer that fills before any probe can return loses voice in the first second.
		firstLoss, settling, p98 float64
	}{
		{"to 12", 12, 0.3, 0.001, nil, 0, 1, 10},
		{"to 25", 25, 0.3, 0.01, nil, 0, 1, 10},
		{"50 ms away", 12, 0.3, 0.05, nil, 0, 1, 10},
		{"token bucket", 12, 0.3, 0.001, func(w *world) { w.link.bucket = 0.2 }, 0, 1, 10},
		{"TCP", 12, 0.3, 0.03, func(w *world) { w.tcp = &download{peak: 100} }, 0, 1, 10},
		{"lost probes", 12, 0.3, 0.01, func(w *world) { w.probeLoss = 0.2 }, 0, 1, 10},
		{"stalls", 12, 0.3, 0.001, func(w *world) { w.stall = 1 }, 1, 1, 20},
		{"jitter", 12, 0.3, 0.01, func(w *world) { w.jitter, w.ordered = 0.01, true }, 0, 1, 30},
		{"ten replies a second", 12, 0.3, 0.01, func(w *world) { w.replyRate = 10 }, 30, 2, 20},
		{"to a tenth", 3, 0.3, 0.001, nil, 25, 1, 20},
		{"to a tenth with a buffer of 3 s", 3, 3, 0.001, nil, 0, 2, 20},
		{"buffer of 20 ms", 12, 0.02, 0.001, nil, 15, 1, 10},
		{"buffer of 10 ms that lets small packets in", 12, 0.01, 0.001, func(w *world) { w.link.countsPackets = false }, 1, 1, 10},
		{"satellite", 12, 0.3, 0.6, nil, 35, 3, 25},
	} {
		simulate(t, c.name, c.delay, func(t *testing.T, w *world) {
			if c.prepare != nil {
				c.prepare(w)
			}
			w.flood(3)
			fade := w.time
			w.setLink(c.to*mbit, c.buffer)
			w.run(12 + 3*w.random.Float64())
			loss, _ := w.call(fade, fade+1)
			atMost(t, "voice lost in the first second, %", loss, c.firstLoss)
			wantFollowed(t, w, fade+c.settling, c.p98)
			atMost(t, "admission's capacity over the link's", w.admissible.value/w.link.capacity, 1.1)
			atLeast(t, "admission's capacity over the link's", w.admissible.value/w.link.capacity, 0.85)
			atMost(t, "changes of admission's capacity", float64(len(w.admissions)), 3)

			w.setLink(30*mbit, 0.3)
			atMost(t, "seconds to regain 90%", w.timeToRegain(), 8)
			w.run(8)
			atLeast(t, "admission's capacity after the fade", w.admissible.value, 30*mbit)
		})
	}
}

func TestAdmissionFallsWithinASecondAndOnce(t *testing.T) {
	simulate(t, "fade", 0.005, func(t *testing.T, w *world) {
		w.flood(2)
		w.setLink(12*mbit, 0.3)
		w.run(0.9)
		atMost(t, "admission's capacity", w.admissible.value, 12.2*mbit)
		w.run(30)
		atMost(t, "changes", float64(len(w.admissions)), 1)
	})
}

func TestAdmissionDoesNotFollowAFlappingLink(t *testing.T) {
	simulate(t, "every 10 s", 0.005, func(t *testing.T, w *world) {
		for range 8 {
			w.setLink(12*mbit, 0.3)
			w.flood(5)
			w.setLink(30*mbit, 0.3)
			w.flood(10)
		}
		falls := 0
		for i, capacity := range w.admissions {
			if i == 0 || capacity < w.admissions[i-1] {
				falls++
			}
		}
		atMost(t, "falls in eight fades", float64(falls), 3)
	})
}

// With no buffer there is no delay, and only the probes' loss shows the fade.
func TestPolicer(t *testing.T) {
	simulate(t, "to 12", 0.001, func(t *testing.T, w *world) {
		w.flood(2)
		w.setLink(12*mbit, 0)
		w.link.bucket = 0.02
		w.run(20)
		loss, _ := w.call(5, w.time)
		atMost(t, "voice lost, % (60 with no sensing)", loss, 12)
		atLeast(t, "share of the link used", w.throughput(5, w.time)/w.link.capacity, 0.6)
	})
}

func TestFailoverAndBack(t *testing.T) {
	for _, delay := range []float64{0.05, 0.6} {
		simulate(t, fmt.Sprint(delay), 0.002, func(t *testing.T, w *world) {
			w.flood(2)
			failover := w.time
			w.setLink(10*mbit, 0.3)
			w.delay = delay
			w.run(12)
			wantFollowed(t, w, failover+1+4*delay, 25)
			atMost(t, "error of the base delay", math.Abs(w.base-delay), 0.002)

			w.setLink(30*mbit, 0.3)
			w.delay = 0.002
			atMost(t, "seconds to regain 90%", w.timeToRegain(), 8)
			atMost(t, "base delay", w.base, 0.004)
		})
	}
}

func TestSoundLinkIsNotThrottled(t *testing.T) {
	const either = CannotShape + 1 // the delay comes and goes
	reverse := func(delay func(since float64) float64) func(*world) {
		return func(w *world) {
			start := w.time
			w.reverse = func(now float64) float64 { return max(delay(now-start), 0) }
		}
	}
	for _, c := range []struct {
		name    string
		disturb func(*world)
		share   float64
		want    Condition
	}{
		{"steady", func(*world) {}, 0.995, Following},
		{"jitter", func(w *world) { w.jitter = 0.01 }, 0.97, Following},
		{"jitter in order", func(w *world) { w.jitter, w.ordered = 0.02, true }, 0.96, Following},
		{"jitter that holds for 10 ms", func(w *world) { w.jitter, w.ordered, w.jitterHold = 0.01, true, 0.01 }, 0.97, Following},
		{"30% of probes lost", func(w *world) { w.probeLoss = 0.3 }, 0.97, Following},
		{"ten replies a second", func(w *world) { w.replyRate = 10 }, 0.97, Following},
		{"one reply a second", func(w *world) { w.replyRate = 1 }, 0.97, Following},
		{"the target stops", func(w *world) { w.probeLoss = 1 }, 0.97, StoppedAnswering},
		{"reverse step", reverse(func(float64) float64 { return 0.1 }), 0.97, ForeignDelay},
		{"reverse flood", reverse(func(s float64) float64 { return min(s, 0.3) }), 0.97, ForeignDelay},
		{"heavy reverse flood", reverse(func(s float64) float64 { return min(4*s, 0.3) }), 0.96, ForeignDelay},
		{"reverse bursts", reverse(func(s float64) float64 { return min(2*math.Mod(s, 1), 0.12-math.Mod(s, 1)) }), 0.95, either},
		{"reverse flood on and off", reverse(func(s float64) float64 { return min(math.Mod(s, 4), 0.3, 2.3-math.Mod(s, 4)) }), 0.95, either},
		{"reverse TCP", reverse(func(s float64) float64 {
			return min(s, 0.15+min(0.05*math.Mod(s, 3), 3-math.Mod(s, 3)))
		}), 0.93, ForeignDelay},
	} {
		simulate(t, c.name, 0.005, func(t *testing.T, w *world) {
			w.flood(2)
			start := w.time
			c.disturb(w)
			w.run(15)
			atLeast(t, "share of what is carried with no sensing", w.throughput(start, w.time)/(shapedShare*30*mbit), c.share)
			atMost(t, "changes of admission's capacity", float64(len(w.admissions)), 0)
			if c.want != either {
				wantCondition(t, w, c.want)
			}
		})
	}
}

func TestTimestampsSpareTheCuts(t *testing.T) {
	simulate(t, "reverse flood on and off", 0.005, func(t *testing.T, w *world) {
		w.clock = func(now float64) float64 { return 1234.5678 + now*1.0001 }
		w.flood(2)
		start := w.time
		w.reverse = func(now float64) float64 {
			phase := math.Mod(now-start, 4)
			return max(min(phase, 0.3, 2.3-phase), 0)
		}
		lowest := w.shaped()
		w.onTick = func() { lowest = min(lowest, w.shaped()) }
		w.run(13)
		atLeast(t, "the lowest rate", lowest, 30*mbit)
		wantCondition(t, w, ForeignDelay)
	})
}

func TestNoClockHidesAFade(t *testing.T) {
	for name, clock := range map[string]func(now float64) float64{
		"sound":         func(now float64) float64 { return 500 + now },
		"stopped":       func(float64) float64 { return 0 },
		"slow":          func(now float64) float64 { return now * 0.9 },
		"whole seconds": math.Floor,
		"midnight":      func(now float64) float64 { return math.Mod(86400-4.05+now, 86400) },
		"little-endian": func(now float64) float64 { return float64(bits.ReverseBytes32(uint32(now*1e3))) / 1e3 },
	} {
		simulate(t, name, 0.005, func(t *testing.T, w *world) {
			w.clock = clock
			w.flood(3)
			fade := w.time
			w.setLink(12*mbit, 0.3)
			w.run(10)
			wantFollowed(t, w, fade+1, 10)
		})
	}
}

func TestFadeBesideReverseDelay(t *testing.T) {
	simulate(t, "200 ms", 0.005, func(t *testing.T, w *world) {
		w.flood(1)
		w.reverse = func(float64) float64 { return 0.2 }
		w.run(3)
		w.setLink(12*mbit, 0.3)
		w.run(10)
		wantFollowed(t, w, w.time-8, 20)
	})
}

func TestTargetThatNeverAnswers(t *testing.T) {
	w := newWorld(1, 30*mbit, 0.005)
	w.probeLoss = 1
	w.onTick = func() { atLeast(t, "rate", w.shaped(), 30*mbit) }
	w.flood(4)
	wantCondition(t, w, NeverAnswered)
	before := w.probes
	w.run(10)
	atMost(t, "probes in 10 s", float64(w.probes-before), 11)

	w.probeLoss, w.onTick = 0, nil
	w.run(2)
	wantCondition(t, w, Following)
	w.setLink(12*mbit, 0.3)
	w.run(5)
	wantFollowed(t, w, w.time-4, 20)
}

func TestIdleSite(t *testing.T) {
	simulate(t, "is probed rarely, and reacts when traffic starts", 0.005, func(t *testing.T, w *world) {
		before := w.probes
		w.setLink(12*mbit, 0.3)
		w.run(20)
		atMost(t, "probes in 20 s", float64(w.probes-before), 25)
		start := w.time
		w.flood(6)
		loss, _ := w.call(start, start+1)
		atMost(t, "voice lost in the first second, %", loss, 1)
		wantFollowed(t, w, start+1, 10)
	})
	for _, load := range []float64{0, 4 * mbit} {
		simulate(t, fmt.Sprintf("gets its capacity back with a load of %g", load), 0.005, func(t *testing.T, w *world) {
			w.setLink(12*mbit, 0.3)
			w.flood(3)
			w.offered = load
			w.setLink(30*mbit, 0.3)
			w.run(20)
			atLeast(t, "rate", w.shaped(), 30*mbit)
			atLeast(t, "admission's capacity", w.admissible.value, 30*mbit)
		})
	}
}

func TestLinkSlowerThanTheMinimum(t *testing.T) {
	simulate(t, "16 against 12", 0.005, func(t *testing.T, w *world) {
		w.setBounds(16*mbit, 30*mbit)
		w.flood(2)
		w.setLink(12*mbit, 0.3)
		w.run(5)
		wantCondition(t, w, AtMinimum)
		if w.shaped() != 16*mbit || w.admissible.value != 16*mbit {
			t.Errorf("the rate is %g and admission's capacity %g, want the minimum", w.shaped(), w.admissible.value)
		}
		w.setLink(30*mbit, 0.3)
		atMost(t, "seconds to regain 90%", w.timeToRegain(), 8)
		wantCondition(t, w, Following)
	})
}

func TestRestart(t *testing.T) {
	simulate(t, "during a fade", 0.005, func(t *testing.T, w *world) {
		w.setLink(12*mbit, 0.3)
		w.flood(3 + 3*w.random.Float64())
		left := w.lastingRate()
		atMost(t, "the rate left behind", left, 12*mbit)
		atLeast(t, "the rate left behind", left, 11*mbit)
		restart := w.time
		w.estimator = newEstimator(w.time, w.min, w.max, 0, left)
		atMost(t, "admission's first capacity", w.admissible.value, 12*mbit)
		w.run(6)
		wantFollowed(t, w, restart, 10)
	})
	simulate(t, "on a link whose buffer is already full", 0.005, func(t *testing.T, w *world) {
		w.setLink(12*mbit, 0.3)
		w.link.queued = w.link.buffer
		w.estimator = newEstimator(w.time, w.min, w.max, 0, 0)
		w.flood(10)
		wantFollowed(t, w, w.time-7, 10)
	})
}

func TestSiteBehindAFadedHopKeepsItsCapacity(t *testing.T) {
	simulate(t, "20 behind 30", 0.005, func(t *testing.T, w *world) {
		w.behind = newEstimator(w.time, 0.4*mbit, 20*mbit, 0, 0)
		w.flood(2)
		fade := w.time
		w.setLink(12*mbit, 0.3)
		w.onTick = func() { atLeast(t, "the site's capacity for admission", w.behind.admissible.value, 20*mbit) }
		w.run(15)
		wantFollowed(t, w, fade+1, 10)
		atMost(t, "the hop's capacity for admission", w.admissible.value, 12.5*mbit)
	})
}

// Whatever happens to a link, the rate keeps its bounds, and all is restored once the link is sound again.
func TestAnyHistory(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		capacity := rapid.SampledFrom([]float64{0.5, 2, 30, 100}).Draw(t, "capacity") * mbit
		w := newWorld(rapid.Uint64().Draw(t, "seed"), capacity, 0.005)
		if rapid.Bool().Draw(t, "timestamps") {
			w.clock = func(now float64) float64 { return now }
		}
		w.onTick = func() {
			for _, rate := range []float64{w.shaped(), w.lastingRate(), w.capacity(), w.admissible.value} {
				if !(rate >= w.min && rate <= w.max) {
					t.Fatalf("at %.3f s a rate is %g, outside %g to %g", w.time, rate, w.min, w.max)
				}
			}
			if w.drain != nil && w.time-w.drain.started > 15 {
				t.Fatalf("at %.3f s a drain does not end: %+v", w.time, w.drain)
			}
		}
		oneOf := func(name string, values ...float64) float64 { return rapid.SampledFrom(values).Draw(t, name) }
		for range rapid.IntRange(1, 8).Draw(t, "changes") {
			switch rapid.IntRange(0, 8).Draw(t, "change") {
			case 0, 1:
				w.setLink(capacity*oneOf("share", 1, 0.9, 0.4, 0.1, 0.01), oneOf("buffer", 0.3, 0.01, 2))
			case 2:
				w.delay = oneOf("delay", 0.001, 0.05, 0.6, 4)
			case 3:
				w.jitter, w.stall = oneOf("jitter", 0, 0.01, 0.1), oneOf("stalls", 0, 5)
			case 4:
				w.probeLoss, w.replyRate = oneOf("loss", 0, 0.5, 1), oneOf("replies", 0, 1, 10)
			case 5, 6:
				w.offered = capacity * oneOf("load", 1.5, 0.3, 0)
			case 7:
				w.setBounds(capacity*oneOf("minimum", 0.02, 0.5, 2), capacity*oneOf("maximum", 1, 0.3))
			case 8:
				w.sent = 0 // the queues were rebuilt
			}
			w.run(oneOf("seconds", 0.05, 0.5, 4))
		}

		w.setBounds(0.02*capacity, capacity)
		w.setLink(capacity, 0.3)
		w.delay, w.jitter, w.stall, w.probeLoss, w.replyRate = 0.005, 0, 0, 0, 0
		for end := w.time + 120; w.admissible.value < capacity || w.capacity() < capacity || w.condition() != Following; w.run(1) {
			if w.time > end {
				t.Fatalf("two minutes on, the rate is %g, admission's capacity %g, and %s", w.rate, w.admissible.value, w.condition())
			}
		}
	})
}

// No link behaves like this, but a target or a stalled machine could.
func TestAnyReplies(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		oneOf := func(values ...float64) float64 { return values[random.IntN(len(values))] }
		e, o := newEstimator(0, mbit, 30*mbit, 0, 0), observation{}
		var rtt, load, loss float64
		for range 3000 {
			if random.IntN(20) == 0 {
				rtt, load, loss = oneOf(1e-6, 0.004, 0.02, 0.3, 5), oneOf(0, mbit, 30*mbit, 1e12), oneOf(0, 0, 0.5, 1)
				o.hopQueue, o.backlogged = oneOf(0, 0, 0, 0.1), random.IntN(2) == 0
			}
			elapsed := oneOf(0, 0.005, 0.005, 0.005, 0.02) * math.Pow(1000, math.Floor(1.002*random.Float64()))
			o.now, o.bits, rtt = o.now+elapsed, o.bits+load*elapsed, rtt*oneOf(1, 1, 0.8, 1.25)
			if sequence, probe := e.update(o); probe && random.Float64() >= loss {
				e.answer(sequence, rtt)
				e.oneWay.answer(o.now, rtt, o.now+oneOf(0, rtt))
			}
			for _, rate := range []float64{e.shaped(), e.lastingRate(), e.capacity(), e.admissible.value} {
				if !(rate >= mbit && rate <= 30*mbit) {
					t.Fatalf("a rate is %g, in %+v", rate, e.drain)
				}
			}
		}
	})
}

func TestReplyOutOfPlaceIsIgnored(t *testing.T) {
	var p path
	late, twice := p.send(0, 0), p.send(4, 0)
	p.resolve(4, replyTimeout)
	p.answer(late, 0.001)
	p.answer(twice+1, 0.002)
	p.answer(twice, 0.05)
	p.answer(twice, 0.003)
	p.resolve(5, replyTimeout)
	if want := []sample{{sent: 4, rtt: 0.05, lost: 1}}; !slices.Equal(p.samples, want) {
		t.Errorf("the samples are %+v, want %+v", p.samples, want)
	}
}
