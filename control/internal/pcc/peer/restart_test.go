package peer

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyTheHighestOfManyStatesIsCheckedAfterThePause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		checked := make(chan uint32, 10)
		w := restartWatcher{check: func(_ string, state uint32) { checked <- state }}
		w.note("smf", 1)
		synctest.Wait()
		for _, state := range []uint32{2, 9, 3, 0} {
			w.note("smf", state)
		}
		w.note("ptt", 5)
		time.Sleep(time.Second)
		synctest.Wait()
		close(checked)
		var states []uint32
		for state := range checked {
			states = append(states, state)
		}
		if !slices.Equal(states, []uint32{1, 5, 9}) {
			t.Errorf("it checked %v, want 1, the other peer's 5, and then 9", states)
		}
	})
}
