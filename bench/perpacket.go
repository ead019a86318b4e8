package main

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	smallPacket       = 64
	defaultMaxBearers = 100_000
)

// perPacket is the nanoseconds that a packet costs at one number of bearers, less the harness's own.
type perPacket struct {
	Bearers int
	// Dropping is XDP with every bearer over its limit, so that each packet reads the clock and the buckets.
	OneLine, XDP, TC, Dropping, EUPF series
}

// xdpSubject returns a subject for uplink packets.
func (r *run) xdpSubject(target *ebpf.Program, innerSize int, verdict uint32) subject {
	return subject{r.harness.DriveXdp, r.harness.XdpTarget, target, frameOf(qos.Uplink, innerSize), verdict}
}

// enforcing starts a bed with one site, and returns its programs as subjects.
func (r *run) enforcing(bearers, room int, ambr qos.Rate, innerSize int) (b *bed, xdp, tc subject, err error) {
	if b, err = newBed(1); err != nil {
		return nil, xdp, tc, err
	}
	r.onEnd(b.close)
	b.room = room
	if err := b.enforce(1, bearers, ambr); err != nil {
		return nil, xdp, tc, err
	}
	xdpProgram, tcProgram, err := b.programs()
	r.onEnd(func() {
		xdpProgram.Close()
		tcProgram.Close()
	})
	tc = subject{r.harness.DriveTc, r.harness.TcTarget, tcProgram, frameOf(qos.Downlink, innerSize), tcUnspec}
	return b, r.xdpSubject(xdpProgram, innerSize, xdpPass), tc, err
}

// A round times this many short runs, each straight after one of the driver alone. A shared machine's speed
// changes within milliseconds, and the driver can cost more than the program that is timed.
const (
	slicesInARound = 20
	sliceLength    = 20_000
)

// net returns the measure of a subject less that of its driver alone. It first warms the caches with some packets.
func net(s subject, nothing *ebpf.Program, warmUp, slice int) func() (float64, error) {
	empty := s
	empty.target, empty.verdict = nothing, 0
	return func() (float64, error) {
		if _, err := s.time(warmUp); err != nil {
			return 0, err
		}
		costs := make(series, slicesInARound)
		for i := range costs {
			driver, driverErr := empty.time(slice)
			whole, err := s.time(slice)
			if err := errors.Join(driverErr, err); err != nil {
				return 0, err
			}
			costs[i] = whole - driver
		}
		return costs.median(), nil
	}
}

func (r *run) measurePerPacket(bearers int) (result perPacket, err error) {
	defer r.end()
	// No bearer reaches this, though 1,024 of them share all that a core can send.
	const ambr = qos.Gbit
	if err := r.holdDrivers(); err != nil {
		return result, err
	}
	// The first use draws nearly every bearer's first allowance. No cache holds more than the warm-up touches.
	firstUse, warmUp, slice := 4*bearers, min(4*bearers, 1<<18), r.scaled(sliceLength)
	rounds := r.rounds
	if bearers < 1<<20 { // tables that fit a cache are at the mercy of whoever shares it
		rounds *= 3
	}
	passing, xdp, tc, err := r.enforcing(bearers, defaultMaxBearers, ambr, smallPacket)
	if err != nil {
		return result, err
	}
	// One such packet empties a bucket of 1 bit/s.
	policing, dropping, _, err := r.enforcing(bearers, defaultMaxBearers, 1, 3000)
	if err != nil {
		return result, err
	}
	dropping.verdict = 0
	subjects := []subject{r.xdpSubject(r.harness.OneLine, smallPacket, xdpPass), xdp, tc, dropping}
	var peer *eUPF
	if r.eUPFObject != "" {
		if peer, err = r.loadEUPF(bearers); err != nil {
			return result, fmt.Errorf("eUPF: %w", err)
		}
		subjects = append(subjects, peer.subject)
	}
	if err := r.harness.drawFrom(bearers, false); err != nil {
		return result, err
	}

	var costs []series
	err = onCPU(0, func() (err error) {
		var measures []func() (float64, error)
		for _, s := range subjects {
			if _, err := s.time(firstUse); err != nil {
				return err
			}
			nothing := r.harness.NothingXdp
			if s.driver == r.harness.DriveTc {
				nothing = r.harness.NothingTc
			}
			measures = append(measures, net(s, nothing, warmUp, slice))
		}
		costs, err = interleave(rounds, measures...)
		return err
	})
	if err != nil {
		return result, err
	}

	sent := uint64(firstUse + rounds*(warmUp+slicesInARound*slice))
	for direction := qos.Uplink; direction <= qos.Downlink; direction++ {
		if got := passing.counted(direction); got.Packets != sent || got.Bytes != sent*smallPacket || got.Dropped != 0 {
			return result, fmt.Errorf("of %d %s packets, the bearers counted %+v", sent, direction, got)
		}
	}
	if got := policing.counted(qos.Uplink); got.Packets+got.Dropped != sent || got.Packets > uint64(bearers) {
		return result, fmt.Errorf("of %d packets over their limits, the bearers counted %+v", sent, got)
	}
	result = perPacket{Bearers: bearers, OneLine: costs[0], XDP: costs[1], TC: costs[2], Dropping: costs[3]}
	if peer != nil {
		result.EUPF = costs[4]
		return result, peer.checkCounted(sent)
	}
	return result, nil
}
