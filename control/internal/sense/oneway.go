package sense

import "math"

const (
	// Two clocks drift apart by less than this share.
	clockDrift = 2e-4
	// A timestamp counts whole milliseconds.
	timestampError = 2 * millisecond
	// A target's clock is believed once it has kept up with ours for this long.
	clockCheck = 0.5
)

// oneWay follows the delay toward the target by ICMP timestamps, which many IPv4 hosts answer.
// It only spares a link the cuts that would show a queue to be in the other direction.
type oneWay struct {
	// asked is when the last request was sent, and unanswered how many have had no reply since the last that had.
	asked      float64
	unanswered int

	// offset is the target's clock less ours, for the quickest request. anchor is the offset at anchoredAt.
	offset, anchor, anchoredAt float64
	keepsTime                  bool

	// The newest reply's request was sent at sent, and queued on its way for forward.
	sent, rtt, forward float64
	clock              float64
}

func newOneWay() oneWay {
	return oneWay{asked: never, offset: open, anchor: open, anchoredAt: open, forward: open}
}

// ask reports whether a request should be sent, if the last was an interval ago. A target that ignores them is rarely asked.
func (o *oneWay) ask(now, interval float64) bool {
	if o.unanswered >= 3 && math.IsInf(o.offset, 1) || o.unanswered >= 500 {
		interval = 60
	}
	if now-o.asked < interval {
		return false
	}
	o.asked, o.unanswered = now, o.unanswered+1
	return true
}

// answer takes the target's clock at the arrival of a request.
func (o *oneWay) answer(sent, rtt, clock float64) {
	if sent <= o.sent {
		return
	}
	offset := clock - sent
	o.offset = min(o.offset+clockDrift*(sent-o.sent), offset)
	coarse := clock == o.clock && sent-o.sent > timestampError
	o.sent, o.rtt, o.clock, o.forward, o.unanswered = sent, rtt, clock, offset-o.offset, 0
	// A clock that stands still or runs slow would hide a queue. It falls below its anchor often, or by much.
	kept := sent-o.anchoredAt >= clockCheck
	if fall := o.anchor - offset; fall > timestampError || coarse {
		o.anchor, o.anchoredAt, o.keepsTime = offset, sent, kept && !coarse && fall < 4*timestampError
	} else if kept {
		o.keepsTime = true
	}
}

// forget starts again, after the path or the target's clock may have changed.
func (o *oneWay) forget() {
	if !math.IsInf(o.offset, 1) {
		o.offset, o.anchor = o.offset+o.forward, o.offset+o.forward
	}
}

// reverseExplains reports whether a fresh timestamp shows that the queue is on the way back.
// One that was sent during a cut shows nothing, since the cut may have drained a queue of ours.
func (m *monitor) reverseExplains() bool {
	o := &m.oneWay
	if !o.keepsTime || m.now-o.sent-o.rtt > 3*loadedInterval || m.drain != nil && o.sent > m.drain.firstCut {
		return false
	}
	// The request may have just missed the limit that the echoes around it passed.
	rtt := o.rtt
	if queued := m.queuedRun(); len(queued) > 0 && queued[0].sent <= o.sent {
		rtt = max(rtt, queued[0].rtt)
	}
	return rtt > m.limit() && o.forward < min((rtt-m.base)/2, m.limit()-m.base-m.foreign.allowance())
}

// blameReverse takes the present round trip as the base, so that only a further rise counts as a queue.
func (m *monitor) blameReverse() {
	m.foreign.note(m.now, m.base)
	m.base = max(m.base, m.last(1)[0].rtt, m.oneWay.rtt)
}

// wantsTimestamp reports whether a timestamp request should go with the probe that is being sent.
func (e *estimator) wantsTimestamp() bool {
	interval := 10 * idleInterval
	switch {
	case e.silent(), e.background > 0.5: // requests would take the echoes' share of a rate limit
	case e.drain != nil && e.drain.firstCut < e.now:
		return false
	case e.urgent(e.now) || e.loaded() && (e.now-e.foreign.at < foreignRepeat || e.condition() == ForeignDelay):
		interval = 0
	case e.loaded() || !e.oneWay.keepsTime:
		interval = idleInterval
	}
	return e.oneWay.ask(e.now, interval)
}
