package clock

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestEveryKeepsItsPaceUntilTheContextEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 3500*time.Millisecond)
		defer cancel()
		var calls []time.Duration
		began := time.Now()
		Every(ctx, time.Second, func() {
			calls = append(calls, time.Since(began))
			if !Pause(ctx, 100*time.Millisecond) {
				t.Error("a pause was cut short")
			}
		})
		if !slices.Equal(calls, []time.Duration{time.Second, 2 * time.Second, 3 * time.Second}) {
			t.Errorf("it called after %v", calls)
		}
		if Pause(ctx, time.Second) {
			t.Error("a pause outlasted its context")
		}
	})
}
