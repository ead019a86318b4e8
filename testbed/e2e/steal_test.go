package e2e

import (
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

const (
	// A virtual machine whose host takes this share of its CPU time can neither pace traffic nor emulate a link.
	mostStolen = 0.03
	// stealBudget bounds what all scenarios together may spend on trials that the host spoilt, and on waiting for it.
	stealBudget = 4 * time.Minute
)

var spentOnSteal atomic.Int64

// cpuTicks is the time of all CPUs so far, and the part of it in which the host ran something else.
type cpuTicks struct{ all, stolen float64 }

func readCPUTicks() (ticks cpuTicks) {
	const stealColumn = 8
	stat, _ := os.ReadFile("/proc/stat") // without it, nothing counts as stolen
	fields := strings.Fields(string(stat))
	for column := 1; column <= stealColumn && column < len(fields); column++ {
		ticks.stolen, _ = strconv.ParseFloat(fields[column], 64)
		ticks.all += ticks.stolen
	}
	return ticks
}

func (before cpuTicks) stolenSince() float64 {
	now := readCPUTicks()
	return (now.stolen - before.stolen) / max(now.all-before.all, 1)
}

// awaitHost charges a spoilt trial to the budget, waits a little for the host, and reports whether there was budget left.
func awaitHost(trialBegan time.Time) bool {
	budget := stealBudget
	if *full {
		budget *= 5
	}
	if time.Duration(spentOnSteal.Load()) > budget {
		return false
	}
	for range 10 {
		before := readCPUTicks()
		for range 1000 { // a CPU that never wakes has nothing stolen
			time.Sleep(time.Millisecond)
		}
		if before.stolenSince() < mostStolen {
			break
		}
	}
	spentOnSteal.Add(int64(time.Since(trialBegan)))
	return true
}
