package sense

import (
	"math"
	"math/rand/v2"
	"slices"
)

const (
	mbit       = 1e6
	packetBits = 1400 * 8
	smallBits  = 40 * 8
	simStep    = 0.5 * millisecond
)

// wire is a simulated bottleneck: a FIFO that drops at its tail.
type wire struct {
	capacity float64
	// buffer is in bits. If countsPackets is set, a small packet needs the room of a large one.
	buffer        float64
	countsPackets bool
	// bucket is the time for which a token bucket lets any rate through.
	bucket float64
	queued float64
}

func (w *wire) drain(elapsed float64) {
	w.queued = max(w.queued-w.capacity*elapsed, -w.bucket*w.capacity)
}

// carry returns how long a packet waits, and false if it is dropped.
func (w *wire) carry(bits float64, random *rand.Rand) (float64, bool) {
	room := bits
	if w.countsPackets {
		room = packetBits * (0.5 + random.Float64())
	}
	if w.queued+room > w.buffer {
		return 0, false
	}
	w.queued += bits
	return max(w.queued, 0) / w.capacity, true
}

// world is a site behind a simulated link, with a voice call beside its other load.
type world struct {
	*estimator
	// behind makes the link a hop. It is the estimator of a site behind it, whose own link never queues.
	behind *estimator
	random *rand.Rand
	time   float64

	link wire
	// delay is the round trip of the empty link, and reverse what the way back adds to it.
	delay   float64
	reverse func(now float64) float64
	// jitter is the width of a uniform extra delay. If ordered is set, no packet overtakes another.
	jitter  float64
	ordered bool
	// Each draw of the jitter holds for jitterHold.
	jitterHold, drawn, drawnAt float64
	// probeLoss is the chance that a probe is lost, and replyRate the most replies a second, or 0.
	probeLoss, replyRate float64
	// clock is the target's, or nil if it ignores timestamp requests.
	clock func(now float64) float64
	// offered is the UDP load, and tcp a download if it is not nil.
	offered float64
	tcp     *download
	// stall is the chance for each second that the whole machine stops for up to 80 ms.
	stall float64

	tokens, waiting, sent, replyTokens float64
	lastExit, nextVoice, nextTick      float64
	replies                            []simulatedReply

	voice      []voicePacket
	carried    []float64 // bits for each tenth of a second
	probes     int
	admissions []float64
	onTick     func()
}

type simulatedReply struct {
	at      float64
	deliver func()
}

type voicePacket struct{ sent, queued float64 } // queued is +Inf if it was lost

// download is a TCP sender reduced to its window, which grows as CUBIC's does.
type download struct{ window, peak, lossAt float64 }

func newWorld(seed uint64, capacity, delay float64) *world {
	w := &world{
		estimator: newEstimator(0, max(0.02*capacity, 240e3), capacity, 0, 0),
		random:    rand.New(rand.NewPCG(seed, 1)),
		link:      wire{countsPackets: true}, delay: delay,
	}
	w.setLink(capacity, 0.3)
	return w
}

// setLink changes the link's capacity, and its buffer to a time at that capacity.
func (w *world) setLink(capacity, buffer float64) {
	w.link.capacity, w.link.buffer = capacity, max(capacity*buffer, 3*packetBits)
}

// run lets time pass, with a random part of a probe interval more, so that seeds differ in phase.
func (w *world) run(seconds float64) {
	for end := w.time + seconds + loadedInterval*w.random.Float64(); w.time < end; {
		elapsed := simStep
		if w.random.Float64() < w.stall*simStep {
			elapsed = 0.08 * w.random.Float64()
		}
		w.time += elapsed
		w.link.drain(elapsed)
		w.sendTraffic(elapsed)
		if w.time >= w.nextTick {
			w.nextTick = w.time + quickInterval - simStep/2
			w.tick()
		}
	}
}

func (w *world) transit(bits float64) (float64, bool) {
	wait, ok := w.link.carry(bits, w.random)
	if !ok {
		return math.Inf(1), false
	}
	if w.time-w.drawnAt >= w.jitterHold {
		w.drawn, w.drawnAt = w.jitter*w.random.Float64(), w.time
	}
	exit := w.time + wait + w.drawn
	if w.ordered {
		exit = max(exit, w.lastExit)
	}
	w.lastExit = exit
	return exit - w.time, true
}

func (w *world) sendTraffic(elapsed float64) {
	rate := shapedShare * w.shaped()
	if w.behind != nil {
		rate = min(rate, shapedShare*w.behind.shaped())
	}
	w.tokens = min(w.tokens+rate*elapsed, 3*millisecond*rate+packetBits)
	if w.time >= w.nextVoice {
		w.nextVoice = w.time + 0.004 + 0.002*w.random.Float64()
		queued, _ := w.transit(smallBits)
		w.sent, w.tokens = w.sent+smallBits, w.tokens-smallBits
		w.voice = append(w.voice, voicePacket{w.time, queued})
	}
	w.waiting = min(w.waiting+w.offered*elapsed, 0.1*rate+2*packetBits)
	if w.tcp != nil {
		w.growWindow(elapsed, rate)
	}
	for ; w.tokens >= packetBits && w.waiting >= packetBits; w.tokens, w.waiting = w.tokens-packetBits, w.waiting-packetBits {
		w.sent += packetBits
		if _, ok := w.transit(packetBits); !ok {
			w.tcp.lose(w.time, w.delay)
			continue
		}
		for len(w.carried) <= int(w.time*10) {
			w.carried = append(w.carried, 0)
		}
		w.carried[int(w.time*10)] += packetBits
	}
}

func (w *world) growWindow(elapsed, rate float64) {
	d, rtt := w.tcp, max(w.delay, 0.02)
	past := w.time - d.lossAt - math.Cbrt(d.peak*0.3/0.4)
	d.window = max(0.4*past*past*past+d.peak, 0.7*d.peak+(w.time-d.lossAt)/rtt/2, 2)
	// What does not fit the path or the link's queue waits in ours.
	inFlight := min(rate, w.link.capacity)*rtt + max(w.link.queued, 0)
	if excess := d.window*packetBits - inFlight; excess > 0 {
		w.waiting = excess + packetBits
	} else {
		w.waiting = min(w.waiting, 2*packetBits) + d.window*packetBits/(rtt+max(w.link.queued, 0)/w.link.capacity)*elapsed
	}
	if w.waiting > max(0.05, rtt/2)*w.rate {
		d.lose(w.time, rtt)
	}
}

func (d *download) lose(now, rtt float64) {
	if d != nil && now-d.lossAt > rtt+0.1 {
		d.peak, d.lossAt = d.window, now
	}
}

func (w *world) tick() {
	w.replies = slices.DeleteFunc(w.replies, func(r simulatedReply) bool {
		if r.at <= w.time {
			r.deliver()
		}
		return r.at <= w.time
	})
	w.replyTokens = min(w.replyTokens+w.replyRate*quickInterval, 5)
	admitted := w.admissible.value
	if w.behind != nil {
		w.visit(w.behind, w.queue())
	}
	w.visit(w.estimator, 0)
	if w.admissible.value != admitted {
		w.admissions = append(w.admissions, w.admissible.value)
	}
	if w.onTick != nil {
		w.onTick()
	}
}

func (w *world) visit(e *estimator, hopQueue float64) {
	if _, due := e.due(w.time); !due {
		return
	}
	sequence, probe := e.update(observation{now: w.time, bits: w.sent, backlogged: w.waiting >= 2*packetBits, hopQueue: hopQueue})
	if !probe {
		return
	}
	w.probes++
	if e.wantsTimestamp() && w.clock != nil {
		w.exchange(func(sent, rtt, forward float64) {
			e.oneWay.answer(sent, rtt, math.Floor(w.clock(sent+forward)*1e3)/1e3)
		})
	}
	w.exchange(func(_, rtt, _ float64) { e.answer(sequence, rtt) })
}

// exchange sends a request, and calls answer when its reply arrives, if it does.
func (w *world) exchange(answer func(sent, rtt, forward float64)) {
	queued, ok := w.transit(probeBits)
	if !ok || w.random.Float64() < w.probeLoss || w.replyRate > 0 && w.replyTokens < 1 {
		return
	}
	w.replyTokens = max(w.replyTokens-1, 0)
	rtt := w.delay + queued + 0.2*millisecond*w.random.Float64()
	if w.reverse != nil {
		rtt += w.reverse(w.time)
	}
	sent, forward := w.time, w.delay/2+queued
	w.replies = append(w.replies, simulatedReply{sent + rtt, func() { answer(sent, rtt, forward) }})
}

// throughput returns the bit/s that the link accepted between two times.
func (w *world) throughput(from, to float64) float64 {
	first, last := int(math.Ceil(from*10)), int(to*10)
	sum := 0.0
	for _, bits := range w.carried[min(first, len(w.carried)):min(last, len(w.carried))] {
		sum += bits
	}
	return sum * 10 / float64(last-first)
}

// call returns the percentage of voice lost between two times, and the 98th percentile of its queueing in ms.
func (w *world) call(from, to float64) (loss, p98 float64) {
	var delays []float64
	for _, packet := range w.voice {
		if packet.sent >= from && packet.sent < to {
			delays = append(delays, packet.queued)
		}
	}
	slices.Sort(delays)
	arrived, _ := slices.BinarySearch(delays, math.Inf(1))
	if arrived == 0 {
		return 100, math.Inf(1)
	}
	return 100 * float64(len(delays)-arrived) / float64(len(delays)), delays[arrived*98/100] / millisecond
}

// timeToRegain runs until the link carries 90% of its capacity, for 20 s at most.
func (w *world) timeToRegain() float64 {
	start := w.time
	for w.run(0.3); w.time < start+20 && w.throughput(w.time-0.3, w.time) < 0.9*w.link.capacity; {
		w.run(0.1)
	}
	return w.time - start
}
