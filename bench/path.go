package main

import (
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// pathRate is the whole downlink path under one load, in millions of packets a second.
type pathRate struct {
	Load          string
	Without, With series
}

type wholePath struct {
	Rates []pathRate
	// GeneratorShare is the highest percentage of a run that the generator spent outside the kernel.
	GeneratorShare float64
	// These send 64-byte packets to the same 2,000 eNodeBs.
	OneSite, ManySites series
	// Building is how long the 2,000 sites took to get all their queues, on one transmit queue and on a NIC's several.
	Building, BuildingOnNIC time.Duration
	// FullSite is the percentage of its capacity that a flooded site carries.
	FullSite series
	// These are two senders to two sites.
	OneQueue, TwoQueues series
}

const (
	manySites = 2000
	nicQueues = 8
	// fullSite is less than one CPU sends in large packets.
	fullSite = 2 * qos.Gbit
)

// shape is a bed to send through. With no sites, it has no Firelane.
type shape struct {
	txQueues, sites, cells int
	capacity               qos.Rate
}

// sinking starts a bed whose far end counts packets, and returns when all its sites have their queues.
func (r *run) sinking(s shape) (*bed, error) {
	const bearers = 2048
	b, err := newBed(s.txQueues)
	if err != nil {
		return nil, err
	}
	r.onEnd(b.close)
	b.bearers, b.capacity, b.cellOf = bearers, s.capacity, func(bearer int) int { return bearer % s.cells }
	if s.sites > 0 {
		if err := b.enforce(max(r.scaled(s.sites), min(s.sites, 2)), bearers, qos.Gbit); err != nil {
			return nil, err
		}
		if err := awaitQueues(b); err != nil {
			return nil, err
		}
	}
	return b, attachXDP(b.peer, r.harness.Sink)
}

func (r *run) sunk() (total uint64, err error) {
	var perCPU []uint64
	err = r.harness.Sunk.Lookup(uint32(0), &perCPU)
	for _, count := range perCPU {
		total += count
	}
	return total, err
}

// rateOf returns the measure of what arrives from some senders, each on its own CPU and with its own bearers.
func (r *run) rateOf(b *bed, mix load, senders int, period time.Duration, path *wholePath) func() (float64, error) {
	period = time.Duration(r.scaled(int(period)))
	return func() (float64, error) {
		generators := make([]*generator, senders)
		for i := range generators {
			var bearers []int
			for n := i; n < b.bearers; n += senders {
				bearers = append(bearers, n)
			}
			var err error
			if generators[i], err = newGenerator(b, mix, bearers); err != nil {
				return 0, err
			}
			defer generators[i].close()
		}
		before, err := r.sunk()
		if err != nil {
			return 0, err
		}
		var group errgroup.Group
		own, start := make([]time.Duration, senders), time.Now()
		for i, g := range generators {
			group.Go(func() error {
				return onCPU(i, func() (err error) {
					own[i], err = g.send(period)
					return err
				})
			})
		}
		if err := group.Wait(); err != nil {
			return 0, err
		}
		took := time.Since(start).Seconds()
		after, err := r.sunk()
		path.GeneratorShare = max(path.GeneratorShare, 100*own[0].Seconds()/took)
		return float64(after-before) / took / 1e6, err
	}
}

// checkQueued shows that what the bearers counted went through the lanes, and that nothing was dropped on the way.
func checkQueued(b *bed) error {
	return b.host.Do(func() error {
		sites, err := b.plane.SiteCounters()
		var queued uint64
		for _, site := range sites {
			queued += site.Lanes[qos.LanePreferred.Index()].Packets
		}
		if got := b.counted(qos.Downlink); err == nil && (got.Packets == 0 || got.Dropped > got.Packets/1000 || queued < got.Packets*99/100) {
			err = fmt.Errorf("the bearers counted %+v, and the lanes %d packets", got, queued)
		}
		return err
	})
}

// awaitQueues returns when no site's queues are still being set up.
func awaitQueues(b *bed) error {
	return b.host.Do(func() error {
		for deadline := time.Now().Add(5 * time.Minute); ; time.Sleep(100 * time.Millisecond) {
			status, err := b.plane.Status()
			if err != nil || len(status.Warnings) == 0 {
				return err
			}
			if time.Now().After(deadline) {
				return fmt.Errorf("the data plane still warns: %v", status.Warnings)
			}
		}
	})
}

// timeBuilding returns how long a bed takes to start, and ends it. Its classes would slow the next one's down.
func (r *run) timeBuilding(s shape) (time.Duration, error) {
	defer r.end()
	start := time.Now()
	_, err := r.sinking(s)
	return time.Since(start), err
}

func (r *run) measurePath() (path wholePath, err error) {
	if path.BuildingOnNIC, err = r.timeBuilding(shape{nicQueues, manySites, manySites, unfillable}); err != nil {
		return path, err
	}
	defer r.end()
	beds := map[string]*bed{}
	for name, s := range map[string]shape{
		"bare": {1, 0, 1, 0}, "enforced": {1, 1, 1, unfillable}, "full": {1, 1, 1, fullSite},
		"one site": {1, 1, manySites, unfillable}, "many sites": {1, manySites, manySites, unfillable},
		"one queue": {1, 2, 2, unfillable}, "two queues": {2, 2, 2, unfillable},
	} {
		start := time.Now()
		if beds[name], err = r.sinking(s); err != nil {
			return path, err
		}
		if s.sites == manySites {
			path.Building = time.Since(start)
		}
	}
	large := loads[len(loads)-1]
	// Rounds are short so that both sides meet the same machine, but a full site's first burst needs a long one to vanish in.
	const short, long = 80 * time.Millisecond, 500 * time.Millisecond
	flooded, err := interleave(r.rounds, r.rateOf(beds["full"], large, 1, long, &path))
	if err != nil {
		return path, err
	}
	frameBits := 8 * len(frameOf(qos.Downlink, large.sizes[0]))
	path.FullSite = flooded[0].times(1e6 * float64(frameBits) / float64(fullSite) * 100)
	compare := func(first, second string, mix load, senders int) (series, series) {
		if err != nil || senders > len(allowedCPUs) {
			return nil, nil
		}
		var rates []series
		if rates, err = interleave(3*r.rounds, r.rateOf(beds[first], mix, senders, short, &path), r.rateOf(beds[second], mix, senders, short, &path)); err != nil {
			return nil, nil
		}
		err = checkQueued(beds[second])
		return rates[0], rates[1]
	}
	for _, mix := range loads {
		without, with := compare("bare", "enforced", mix, 1)
		path.Rates = append(path.Rates, pathRate{mix.Name, without, with})
	}
	path.OneSite, path.ManySites = compare("one site", "many sites", loads[0], 1)
	path.OneQueue, path.TwoQueues = compare("one queue", "two queues", loads[0], 2)
	return path, err
}
