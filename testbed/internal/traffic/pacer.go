package traffic

import (
	"container/heap"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// The pacer wakes no more often than shortestSleep, and looks for Stop every longestSleep.
	shortestSleep = 100 * time.Microsecond
	longestSleep  = 5 * time.Millisecond
	// After a stall the pacer makes up for no more than this. A longer burst would overflow
	// queues that steady traffic does not.
	longestCatchUp  = 3 * time.Millisecond
	leastProcessors = 8
	pacerNiceness   = -19
)

// Run is a set of flows being sent from one thread.
type Run struct {
	meter    *Meter
	stopping atomic.Bool
	stopped  chan struct{}
}

// Start sends the flows until [Run.Stop].
func (m *Meter) Start(flows ...*Flow) *Run {
	// A pacer that wakes must not have to wait for Go to lend it a processor.
	if runtime.GOMAXPROCS(0) < leastProcessors {
		runtime.GOMAXPROCS(leastProcessors)
	}
	run := &Run{meter: m, stopped: make(chan struct{})}
	queue := make(schedule, len(flows))
	for i, flow := range flows {
		m.register(flow)
		queue[i] = &slot{flow: flow, interval: flow.interval()}
		if flow.Burst == 0 {
			queue[i].plan(rand.N(flow.interval()))
		}
	}
	heap.Init(&queue)
	go run.pace(queue)
	return run
}

// Stop ends the run. Packets still in a queue are counted when they arrive.
func (r *Run) Stop() {
	r.stopping.Store(true)
	<-r.stopped
}

func (r *Run) pace(queue schedule) {
	defer close(r.stopped)
	defer raisePriority()()
	start := time.Now()
	var skipped time.Duration
	for len(queue) > 0 && !r.stopping.Load() {
		next := queue[0]
		late := time.Since(start) - skipped - next.due
		if late < 0 {
			// Go's timers are too coarse: they round up to a millisecond.
			pause := unix.NsecToTimespec(int64(min(max(-late, shortestSleep), longestSleep)))
			_ = unix.Nanosleep(&pause, nil) // waking early does no harm
			continue
		}
		if late > longestCatchUp {
			skipped += late - longestCatchUp
			r.meter.stalled.Add(int64(late - longestCatchUp))
		}
		if !next.flow.sendBurst() {
			heap.Pop(&queue)
			continue
		}
		next.plan(next.start + next.interval)
		heap.Fix(&queue, 0)
	}
}

// Stalled returns for how long in all the machine kept the meter's runs from sending.
func (m *Meter) Stalled() time.Duration { return time.Duration(m.stalled.Load()) }

// raisePriority puts this goroutine's thread ahead of other programs, where that is allowed.
func raisePriority() (restore func()) {
	runtime.LockOSThread()
	thread := unix.Gettid()
	priority, err := unix.Getpriority(unix.PRIO_PROCESS, thread)
	if err != nil {
		return runtime.UnlockOSThread
	}
	_ = unix.Setpriority(unix.PRIO_PROCESS, thread, pacerNiceness)
	return func() {
		_ = unix.Setpriority(unix.PRIO_PROCESS, thread, 20-priority) // the system call returns 20 less the niceness
		runtime.UnlockOSThread()
	}
}

// slot is the interval in which a flow sends its next packet.
type slot struct {
	flow                 *Flow
	start, interval, due time.Duration
}

// plan picks a random moment in the first half of the slot. Strictly periodic flows fall into step
// with a full queue, which then always drops the same one. Bursts keep their period, as a camera's frames do.
func (s *slot) plan(start time.Duration) {
	s.start, s.due = start, start
	if s.flow.Burst == 0 {
		s.due += rand.N(s.interval/2 + 1)
	}
}

// schedule is a heap with the slot that is due first on top.
type schedule []*slot

func (s schedule) Len() int           { return len(s) }
func (s schedule) Less(i, j int) bool { return s[i].due < s[j].due }
func (s schedule) Swap(i, j int)      { s[i], s[j] = s[j], s[i] }
func (s *schedule) Push(last any)     { *s = append(*s, last.(*slot)) }
func (s *schedule) Pop() any {
	last := (*s)[len(*s)-1]
	*s = (*s)[:len(*s)-1]
	return last
}
