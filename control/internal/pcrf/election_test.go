package pcrf

import (
	"slices"
	"testing"
	"time"
)

func TestTheOldestConnectedEngineLeadsAPeerUntilItFallsSilent(t *testing.T) {
	now := time.Now()
	older := newElection(now.Add(-time.Hour), func() []string { return []string{"ims", "smf"} })
	younger := newElection(now, func() []string { return []string{"ptt", "smf"} })
	for _, from := range []*election{older, younger} {
		older.hear(from.heartbeat(), now)
		younger.hear(from.heartbeat(), now)
	}
	leads := func(e *election, after time.Duration, imsReachable bool, want ...string) {
		t.Helper()
		if got := e.won(now.Add(after)); !slices.Equal(got, want) || e.reachable("ims") != imsReachable {
			t.Errorf("after %s it leads %q and reaches ims: %t; want %q and %t", after, got, e.reachable("ims"), want, imsReachable)
		}
	}
	leads(older, 0, true, "ims", "smf")
	leads(younger, 1500*time.Millisecond, true, "ptt")
	leads(younger, 2*time.Second, false, "ptt", "smf")
}
