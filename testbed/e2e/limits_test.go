package e2e

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

var (
	directions = []qos.Direction{qos.Uplink, qos.Downlink}
	limitKinds = []string{"MBR", "APN-AMBR", "UE-AMBR"}
)

// limited is a UE with one limit in one direction. An AMBR is shared by two bearers.
type limited struct {
	name      string
	limit     qos.Rate
	direction qos.Direction
	bearers   []qos.Bearer
	flows     []*traffic.Flow
}

func (b *bed) limited(kind string, direction qos.Direction, limit, offered qos.Rate, size int) limited {
	ue := limited{name: fmt.Sprintf("%s %s", direction, kind), limit: limit, direction: direction}
	first := b.NewUE(0)
	second := b.NewSibling(first)
	switch kind {
	case "MBR":
		first.QCI = 2
		first.Leg(direction).GBR, first.Leg(direction).MBR = min(limit/2, 10*qos.Mbit), limit
		ue.bearers = []qos.Bearer{first}
	case "APN-AMBR":
		first.Leg(direction).APNAMBR, second.Leg(direction).APNAMBR, second.QCI = limit, limit, 7
		ue.bearers = []qos.Bearer{first, second}
	case "UE-AMBR":
		first.Leg(direction).UEAMBR, second.Leg(direction).UEAMBR, second.APN = limit, limit, "dispatch"
		first.Leg(direction).APNAMBR, second.Leg(direction).APNAMBR = limit, limit
		ue.bearers = []qos.Bearer{first, second}
	}
	for _, bearer := range ue.bearers {
		ue.flows = append(ue.flows, b.Flow(bearer, direction, offered/qos.Rate(len(ue.bearers)), size))
	}
	return ue
}

// sendLimited loads the UEs and runs all their flows at once.
func (b *bed) sendLimited(length time.Duration, ues ...limited) traffic.Window {
	var bearers []qos.Bearer
	var flows []*traffic.Flow
	for _, ue := range ues {
		bearers, flows = append(bearers, ue.bearers...), append(flows, ue.flows...)
	}
	b.load(bearers...)
	return b.send(length, flows...)
}

func TestLimitsInEveryRole(t *testing.T) {
	for _, role := range []qos.Role{qos.RoleSGW, qos.RolePGW, qos.RoleENodeB} {
		t.Run(string(role), func(t *testing.T) {
			scenario(t, func(t *trial) {
				b := newBed(t, role, 1, roomy)
				var ues []limited
				for _, direction := range directions {
					for _, kind := range limitKinds {
						ues = append(ues,
							b.limited(kind, direction, 128*qos.Kbit, 384*qos.Kbit, 100),
							b.limited(kind, direction, 5*qos.Mbit, 15*qos.Mbit, dataSize))
					}
				}
				window := b.sendLimited(2*time.Second, ues...)
				rows, miscounted := b.table(), 0
				for _, ue := range ues {
					t.atLimit(ue.name, window.Report(ue.flows...), ue.limit)
					for i, bearer := range ue.bearers {
						miscounted += rows.miscounted(bearer, ue.direction, ue.flows[i])
					}
				}
				t.none("difference between the counters and the packets", miscounted)
			})
		})
	}
}

func TestLimitsOf100Mbit(t *testing.T) {
	const limit = 100 * qos.Mbit
	for _, direction := range directions {
		t.Run(direction.String(), func(t *testing.T) {
			scenario(t, func(t *trial) {
				b := newBed(t, qos.RoleSGW, 1, roomy)
				for _, kind := range limitKinds {
					ue := b.limited(kind, direction, limit, 3*limit, dataSize)
					t.atLimit(ue.name, b.sendLimited(time.Second, ue).Report(ue.flows...), limit)
				}
			})
		})
	}
}

func TestExtremeLimits(t *testing.T) {
	const (
		slowest, tinySize = qos.Rate(50), 44
		// A bucket holds at least two full packets, and a link may have jumbo frames.
		mostBurst = 2 * 9216
	)
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, roomy)
		var fast, slow []limited
		for _, direction := range directions {
			for _, kind := range limitKinds {
				fast = append(fast, b.limited(kind, direction, 10*qos.Gbit, 10*qos.Mbit, dataSize))
				slow = append(slow, b.limited(kind, direction, slowest, 500*qos.Kbit, tinySize))
			}
		}
		window := b.sendLimited(1500*time.Millisecond, append(fast, slow...)...)
		for _, ue := range fast {
			t.whole(ue.name+" of 10Gbit", everything().Report(ue.flows...))
		}
		due := math.Floor(float64(slowest) * window.Seconds() / (tinySize * 8))
		for _, ue := range slow {
			steady, all := window.Report(ue.flows...), everything().Report(ue.flows...)
			t.timed(ue.name+" of 50bit, packets once the burst is spent", float64(steady.Sent-steady.Lost), between(due, due+1), between(due, due+1))
			t.exact(ue.name+" of 50bit, bytes in all", float64((all.Sent-all.Lost)*tinySize), between(tinySize, mostBurst))
		}
	})
}

// transfer opens TCP connections on a bearer, which are idle until they are started.
func (b *bed) transfer(bearer qos.Bearer, direction qos.Direction, connections int, options ...network.Inner) *network.Transfer {
	transfer, err := b.Connect(bearer, direction, connections, options...)
	lab.Must(b.t, err)
	b.t.Cleanup(transfer.Close)
	return transfer
}

// goodputs starts the transfers, and returns the bit/s that each delivers to its application.
func goodputs(warmUp, length time.Duration, transfers ...*network.Transfer) []float64 {
	for _, transfer := range transfers {
		transfer.Start()
	}
	time.Sleep(warmUp)
	rates := make([]float64, len(transfers))
	for i, transfer := range transfers {
		rates[i] = float64(transfer.Received())
	}
	window := watch(0, length)
	for i, transfer := range transfers {
		rates[i] = (float64(transfer.Received()) - rates[i]) * 8 / window.Seconds()
	}
	return rates
}

func TestCUBICUnderAnAMBR(t *testing.T) {
	light(t)
	const limit = 20 * qos.Mbit
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, roomy)
		bearer := b.NewUE(0)
		bearer.Downlink.APNAMBR = limit
		b.load(bearer)
		// TCP takes its rate in bursts as deep as the bucket, and a short window may hold one more or less.
		rate := goodputs(time.Second, span(4*time.Second), b.transfer(bearer, qos.Downlink, 1))[0]
		t.timed("goodput, % of "+limit.String(), percent(rate, limit), between(85, 100), between(75, 110))
	})
}
