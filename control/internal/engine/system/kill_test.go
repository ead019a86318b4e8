package system

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
)

// size returns the number in an environment variable, or else a default.
func size(variable string, otherwise int) int {
	number, _ := strconv.Atoi(os.Getenv(variable))
	return cmp.Or(number, otherwise)
}

// churn imports small rosters without pause, and watches an emergency's packets, until it is stopped.
type churn struct {
	stop         func()
	batches      atomic.Int64
	acknowledged sync.Map
	count        atomic.Int64
	packets      int
}

const (
	batchSize      = 5
	firstBatchUser = 1000
)

func startChurn(t *testing.T, g *gateway, emergency qos.Bearer, engines ...caller) *churn {
	c := &churn{}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	c.stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(c.stop)
	for _, engine := range engines {
		running.Go(func() {
			for ctx.Err() == nil {
				batch := int(c.batches.Add(1))
				if engine.try("POST /roster", roster(fmt.Sprint("batch-", batch), firstBatchUser+batch*batchSize, batchSize)).ok() {
					c.acknowledged.Store(batch, true)
					c.count.Add(1)
				} else {
					time.Sleep(20 * time.Millisecond)
				}
			}
		})
	}
	running.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(2 * time.Millisecond) {
			if mark, err := g.mark(emergency); err != nil || mark != emergencyMark {
				t.Errorf("the emergency lapsed: packet %d has DSCP %d, error %v", c.packets, mark, err)
				return
			}
			c.packets++
		}
	})
	return c
}

func (c *churn) awaitMore(t *testing.T, writes int64) {
	t.Helper()
	target := c.count.Load() + writes
	eventually(t, "more changes are acknowledged", func() bool { return c.count.Load() >= target })
}

// check stops the churn, and finds in each engine every acknowledged roster whole, and no other in part.
func (c *churn) check(t *testing.T, engines ...caller) {
	c.stop()
	for _, engine := range engines {
		// A read gives up on a slow store. A write that changes nothing still waits to catch up.
		engine.must("POST /roster?dry_run=true", roster("fire", 1, 1))
		users := map[string]int{}
		for _, agency := range engine.all("/users?", "agency", 1000) {
			users[agency]++
		}
		for batch := 1; batch <= int(c.batches.Load()); batch++ {
			_, acknowledged := c.acknowledged.Load(batch)
			if have := users[fmt.Sprint("batch-", batch)]; have != batchSize && (acknowledged || have != 0) {
				t.Errorf("roster %d (acknowledged: %t) has %d of its %d users", batch, acknowledged, have, batchSize)
			}
		}
	}
	t.Logf("%d changes acknowledged and kept; %d packets, all raised", c.count.Load(), c.packets)
}

// FIRELANE_KILLS=100 gives the full test.
func TestKillsLoseNothing(t *testing.T) {
	t.Parallel()
	scenario := func(t *testing.T, g *gateway, engine, agent *lab.Agent) {
		s := serviceOf(t, engine)
		lab.Must(t, agent.Load(g.bearer(1), g.bearer(2)))
		s.must("POST /roster", roster("fire", 1, 2))
		s.confirmed("PUT /users/user-1/emergency")
		c := startChurn(t, g, g.bearer(1), s.caller, s.caller)
		for kill := range size("FIRELANE_KILLS", 4) {
			c.awaitMore(t, 3)
			time.Sleep(rand.N(20 * time.Millisecond))
			victim := []*lab.Agent{engine, agent}[kill%2]
			victim.Kill()
			lab.Must(t, victim.Start(t.Context()))
		}
		c.check(t, s.caller)
		awaitAgents(t, s, 1)
		equal(t, "bearers that a new emergency raises", s.confirmed("PUT /users/user-2/emergency").at("raised"), 1)
		equal(t, "in the kernel", g.raised(g.bearer(2)), true)
	}
	t.Run("together", func(t *testing.T) {
		g := newGateway(t, lab.Host(t), 0)
		both := start(t, g.host, "run", g.config())
		scenario(t, g, both, both)
	})
	t.Run("apart", func(t *testing.T) {
		engine, gateways, agents := apart(t, 1)
		scenario(t, gateways[0], engine, agents[0])
	})
}
