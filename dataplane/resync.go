package dataplane

import (
	"sync/atomic"
	"time"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/internal/queues"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	resyncInterval = 100 * time.Millisecond
	sitesPerResync = 32
)

// linkLane is one lane of one link's model.
type linkLane struct {
	link uint32
	lane qos.Lane
}

// comparison is what the real queues hold of a lane, and how much of that the models account for.
type comparison struct{ actual, counted uint64 }

// resync tells the programs' model of what the real queues hold beyond it, until the plane is closed.
//
// While the machine stalls, the model goes on draining and the queues do not. Behind a hop, the model also gives
// a lane the hop's whole floor, and HTB only each site's part. Without an agent the queues catch up by
// themselves, but only by 3 ms a second.
func (p *Plane) resync(reader queues.BacklogReader) {
	defer reader.Close()
	for last, isOpen := SiteID(0), true; isOpen; {
		time.Sleep(resyncInterval)
		p.mu.Lock()
		if isOpen = p.maps != nil; isOpen {
			last = p.resyncAfter(reader, last)
		}
		p.mu.Unlock()
	}
}

// resyncAfter takes the next few busy sites, and returns the last that it looked at.
func (p *Plane) resyncAfter(reader queues.BacklogReader, site SiteID) SiteID {
	const slack = 2 * uint64(kernel.BPFLimitFULL_FRAME)
	compared := map[linkLane]comparison{}
	for visited, busy := 0, 0; visited < MaxSites && busy < sitesPerResync; visited++ {
		if site = site%MaxSites + 1; p.limits.switches.IsBusy[site] {
			p.compareSite(reader, site, compared)
			busy++
		}
	}
	for at, each := range compared {
		excess := each.actual - min(each.actual, each.counted+slack)
		atomic.StoreUint32(&p.limits.limits[at.link].Uncounted[at.lane.Index()], uint32(excess))
	}
	return site
}

// modelLane is a lane in the models of a site and its hops.
type modelLane struct {
	isUsed bool
	// own is the backlog at the site, and above the sum of those at its hops.
	own, above uint64
	// longest is the largest of them, and link the one that has it.
	longest uint64
	link    uint32
}

func (p *Plane) modelLanes(site SiteID) (lanes [qos.Lanes]modelLane, idleFor time.Duration) {
	sites := p.limits.current()
	idleFor = time.Hour
	for hop := range sites.path(sites.byID[site]) {
		model, _ := p.limits.model(egressLink(hop.ID)) // a site that cannot be read counts as idle
		if hop.ID == site {
			idleFor = monotonic() - time.Duration(model.ServedAt)
		}
		for i, shifted := range model.Backlog {
			lane, bytes := &lanes[i], shifted>>kernel.BPFLimitBYTE_SHIFT
			if hop.ID == site {
				lane.own, lane.isUsed = bytes, model.Heaviest[i] > 0
			} else {
				lane.above += bytes
			}
			if bytes >= lane.longest {
				lane.longest, lane.link = bytes, egressLink(hop.ID)
			}
		}
	}
	return lanes, idleFor
}

func (p *Plane) compareSite(reader queues.BacklogReader, site SiteID, compared map[linkLane]comparison) {
	const longestDrain = 10 * time.Second
	before, idleFor := p.modelLanes(site)
	if idleFor > longestDrain {
		p.limits.switches.IsBusy[site] = false // the programs would say so only at its next packet
	}
	var actual [qos.Lanes]uint64
	for lane := qos.LaneEmergency; lane.Valid() && idleFor < resyncInterval; lane++ {
		for _, each := range p.interfaces {
			if each.tree != nil && before[lane.Index()].isUsed {
				actual[lane.Index()] += reader.Backlog(each.tree, uint16(site), lane)
			}
		}
	}
	// The model is read twice, or a burst between the readings would be taken for a difference.
	after, _ := p.modelLanes(site)
	for lane := qos.LaneEmergency; lane.Valid(); lane++ {
		i := lane.Index()
		at := linkLane{after[i].link, lane}
		// The sites behind a hop share its backlog, and each has its own beside that.
		sum := compared[at]
		sum.actual += actual[i] - min(actual[i], max(before[i].own, after[i].own))
		sum.counted = max(sum.counted, before[i].above, after[i].above)
		compared[at] = sum
	}
}
