// Package clock waits and repeats for as long as a context lasts.
package clock

import (
	"context"
	"time"
)

// Every calls work after each interval, until ctx ends. Calls that slow work has missed are not made up.
func Every(ctx context.Context, interval time.Duration, work func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			work()
		}
	}
}

// Pause sleeps, and reports whether ctx outlasted it.
func Pause(ctx context.Context, length time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(length):
		return true
	}
}
