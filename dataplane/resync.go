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

// resync tells the programs' model of what the real queues hold beyond it, until the plane is closed.
//
// While the machine stalls, the model goes on draining and the queues do not. Without an agent they catch up
// by themselves, but only by 3 ms a second.
func (p *Plane) resync(reader queues.BacklogReader) {
	defer reader.Close()
	for next, isOpen := SiteID(0), true; isOpen; {
		time.Sleep(resyncInterval)
		p.mu.Lock()
		if isOpen = p.maps != nil; isOpen {
			for visited, busy := 0, 0; visited < MaxSites && busy < sitesPerResync; visited++ {
				if next = next%MaxSites + 1; p.limits.switches.IsBusy[next] {
					p.resyncSite(reader, next)
					busy++
				}
			}
		}
		p.mu.Unlock()
	}
}

// modelBacklog is a lane's backlog in the models of a site and its hops, and the link whose model has the most of it.
type modelBacklog struct {
	bytes, most uint64
	link        uint32
}

func (p *Plane) modelBacklogs(site SiteID) (backlogs [qos.Lanes]modelBacklog, idleFor time.Duration) {
	sites := p.limits.current()
	idleFor = time.Hour
	for hop := range sites.path(sites.byID[site]) {
		model, _ := p.limits.model(egressLink(hop.ID)) // a site that cannot be read counts as idle
		idleFor = min(idleFor, monotonic()-time.Duration(model.ServedAt))
		for i, shifted := range model.Backlog {
			bytes := shifted >> kernel.BPFLimitBYTE_SHIFT
			if backlogs[i].bytes += bytes; bytes >= backlogs[i].most {
				backlogs[i].most, backlogs[i].link = bytes, egressLink(hop.ID)
			}
		}
	}
	return backlogs, idleFor
}

func (p *Plane) resyncSite(reader queues.BacklogReader, site SiteID) {
	const slack, longestDrain = 2 * uint64(kernel.BPFLimitFULL_FRAME), 10 * time.Second
	before, idleFor := p.modelBacklogs(site)
	if idleFor > longestDrain {
		p.limits.switches.IsBusy[site] = false // the programs would say so only at its next packet
	}
	var actual [qos.Lanes]uint64
	for lane := qos.LaneEmergency; lane.Valid() && idleFor < resyncInterval; lane++ {
		for _, each := range p.interfaces {
			if each.tree != nil && before[lane.Index()].bytes > 0 {
				actual[lane.Index()] += reader.Backlog(each.tree, uint16(site), lane)
			}
		}
	}
	// The model is read twice, or a burst between the readings would be taken for a difference.
	after, _ := p.modelBacklogs(site)
	for i := qos.LaneEmergency.Index(); i < qos.Lanes; i++ {
		counted := max(before[i].bytes, after[i].bytes) + slack
		atomic.StoreUint32(&p.limits.limits[after[i].link].Uncounted[i], uint32(actual[i]-min(actual[i], counted)))
	}
}
