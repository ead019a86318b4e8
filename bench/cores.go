package main

import (
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// cores is how the programs do on two CPUs at once.
type cores struct {
	// Speedup is the packets a second of two CPUs over those of one.
	// In a packed table, searches pass through slots that the other CPU writes.
	Speedup, OneLineSpeedup, PackedSpeedup, TCSpeedup series
	// SharedLimit is the percentage of its limit that one bearer gets when both CPUs flood it.
	SharedLimit series
}

// together returns the packets a second of some CPUs that each run a subject for a while.
func together(s subject, period time.Duration, cpus ...int) (float64, error) {
	const batch = 20_000
	if err := s.choose(); err != nil {
		return 0, err
	}
	var group errgroup.Group
	rates := make([]float64, 2)
	for _, cpu := range cpus {
		group.Go(func() error {
			return onCPU(cpu, func() error {
				for start, packets := time.Now(), batch; time.Since(start) < period; packets += batch {
					if _, err := s.run(batch); err != nil {
						return err
					}
					rates[cpu] = float64(packets) / time.Since(start).Seconds()
				}
				return nil
			})
		})
	}
	err := group.Wait()
	return rates[0] + rates[1], err
}

func (r *run) measureCores() (result cores, err error) {
	if len(allowedCPUs) < 2 {
		return result, nil
	}
	defer r.end()
	if err := r.holdDrivers(); err != nil {
		return result, err
	}
	const bearersEach, limit = 1024, 100 * qos.Mbit
	period, reading := time.Duration(r.scaled(int(30*time.Millisecond))), time.Duration(r.scaled(int(300*time.Millisecond)))
	_, xdp, tc, err := r.enforcing(2*bearersEach, defaultMaxBearers, qos.Gbit, smallPacket)
	if err != nil {
		return result, err
	}
	_, packed, _, err := r.enforcing(2*bearersEach, 0, qos.Gbit, smallPacket)
	if err != nil {
		return result, err
	}
	if err := r.harness.drawFrom(bearersEach, true); err != nil {
		return result, err
	}
	var measures []func() (float64, error)
	for _, s := range []subject{xdp, r.xdpSubject(r.harness.OneLine, smallPacket, xdpPass), packed, tc} {
		// The two CPUs need not be equally fast, so one alone is the mean of both.
		alone := func() (float64, error) {
			first, firstErr := together(s, period/2, 0)
			second, secondErr := together(s, period/2, 1)
			return (first + second) / 2, errors.Join(firstErr, secondErr)
		}
		measures = append(measures, alone, func() (float64, error) { return together(s, period, 0, 1) })
	}
	rates, err := interleave(5*r.rounds, measures...)
	if err != nil {
		return result, err
	}
	result.Speedup, result.OneLineSpeedup, result.PackedSpeedup = rates[1].over(rates[0]), rates[3].over(rates[2]), rates[5].over(rates[4])
	result.TCSpeedup = rates[7].over(rates[6])

	shared, flood, _, err := r.enforcing(1, 0, limit, smallPacket)
	if err != nil {
		return result, err
	}
	flood.verdict = 0
	if err := r.harness.drawFrom(1, false); err != nil {
		return result, err
	}
	// The bucket is read while the flood goes on, and after its first burst has gone.
	var group errgroup.Group
	group.Go(func() error {
		_, err := together(flood, time.Duration(r.rounds+4)*reading, 0, 1)
		return err
	})
	time.Sleep(reading)
	for range r.rounds {
		before, start := shared.counted(qos.Uplink), time.Now()
		time.Sleep(reading)
		passed := float64(shared.counted(qos.Uplink).Bytes-before.Bytes) * 8 / time.Since(start).Seconds()
		result.SharedLimit = append(result.SharedLimit, 100*passed/float64(limit))
	}
	return result, group.Wait()
}
