package e2e

import (
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

const sharedCapacity = 30 * qos.Mbit

func TestModestBearersBesideAGreedyOne(t *testing.T) {
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, sharedCapacity)
		bearers := []qos.Bearer{b.NewUE(0)}
		flows := []*traffic.Flow{b.offer(bearers[0], 60*qos.Mbit)}
		for range 9 {
			modest := b.NewUE(0)
			bearers, flows = append(bearers, modest), append(flows, b.offer(modest, 2*qos.Mbit))
		}
		b.load(bearers...)
		window := b.send(3*time.Second, flows...)

		var worst float64
		for _, modest := range flows[1:] {
			worst = max(worst, window.Report(modest).Loss())
		}
		t.timed("the worst off of the nine, % lost", worst, atMost(2), atMost(5))
		t.timed("% of the capacity carried", percent(wireRate(window.Report(flows...)), sharedCapacity), between(90, 100), between(85, 101))
		t.inOrder(flows)
	})
}

func TestSharesFollowTheARPLevel(t *testing.T) {
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, sharedCapacity)
		better, worse := b.NewUE(0), b.NewUE(0)
		better.ARP.Level, worse.ARP.Level = 2, 14
		b.load(better, worse)
		betterFlow, worseFlow := b.offer(better, sharedCapacity*3/2), b.offer(worse, sharedCapacity*3/2)
		window := b.send(time.Second, betterFlow, worseFlow)
		t.timed("ARP 2, times the rate of ARP 14", window.Report(betterFlow).Rate/window.Report(worseFlow).Rate, between(2, 100), between(1.5, 100))
	})
}

func TestManyConnectionsEarnNoMore(t *testing.T) {
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, sharedCapacity)
		var bearers []qos.Bearer
		for range 10 {
			bearers = append(bearers, b.NewUE(0))
		}
		b.load(bearers...)
		transfers := []*network.Transfer{b.transfer(bearers[0], qos.Downlink, 16)}
		for _, bearer := range bearers[1:] {
			transfers = append(transfers, b.transfer(bearer, qos.Downlink, 1))
		}
		rates := goodputs(1500*time.Millisecond, span(4*time.Second), transfers...)
		t.Logf("goodput of each bearer: %.0f", rates)

		var sum, squares float64
		for _, rate := range rates {
			sum, squares = sum+rate, squares+rate*rate
		}
		t.timed("Jain's index over bearers", sum*sum/(float64(len(rates))*squares), atLeast(0.95), atLeast(0.9))
		t.timed("goodput, % of the capacity", percent(sum, sharedCapacity), atLeast(80), atLeast(70))
	})
}
