package pcrf

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// trace notes what a test's parts have done.
type trace struct {
	mu    sync.Mutex
	lines []string
}

func (tr *trace) add(values ...any) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.lines = append(tr.lines, strings.TrimSpace(fmt.Sprintln(values...)))
}

// expect waits until all is quiet, and compares what was noted since its last call.
func (tr *trace) expect(t *testing.T, want ...string) {
	t.Helper()
	synctest.Wait()
	tr.mu.Lock()
	defer tr.mu.Unlock()
	if !slices.Equal(tr.lines, want) {
		t.Errorf("got %q, want %q", tr.lines, want)
	}
	tr.lines = nil
}

func TestAKeyIsSentOneAtATimeByItsLeaderAndNotWhileHeld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sent trace
		answer := make(chan time.Duration)
		s := newScheduler(func(key string) (bool, time.Duration) { sent.add(key); return false, <-answer })
		s.add("smf", "a", urgent)
		sent.expect(t)

		s.lead([]string{"smf"})
		s.add("smf", "a", urgent)
		sent.expect(t, "a")
		s.add("smf", "a", urgent)
		s.add("smf", "a", bulk)
		sent.expect(t)
		answer <- 0
		sent.expect(t, "a")

		release := s.hold("smf", "a")
		answer <- time.Second
		time.Sleep(time.Minute)
		sent.expect(t)
		release()
		sent.expect(t, "a")

		answer <- time.Second
		sent.expect(t)
		time.Sleep(time.Second)
		sent.expect(t, "a")
		close(answer)
	})
}

func TestUrgentWorkAndOtherPeersPassAStalledQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sent trace
		stalled := make(chan struct{})
		defer close(stalled)
		s := newScheduler(func(key string) (bool, time.Duration) {
			if strings.HasPrefix(key, "stalled") {
				<-stalled
			} else {
				sent.add(key)
			}
			return false, 0
		})
		s.lead([]string{"smf", "ptt"})
		for i := range 1000 {
			s.add("smf", fmt.Sprint("stalled", i), bulk)
		}
		s.add("smf", "behind", bulk)
		s.add("smf", "emergency", urgent)
		sent.expect(t, "emergency")
		s.add("ptt", "call", bulk)
		sent.expect(t, "call")
	})
}
