package queues

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// installed is a site whose class is in the kernel.
type installed struct {
	queue, parent uint16
	// plan is the zero Plan for a site that was found there, or is only half set up.
	plan Plan
}

// eachClass visits the sites' classes. The one for the whole site has lane 0.
func (t *Tree) eachClass(visit func(site uint16, lane qos.Lane, attrs *netlink.ClassAttrs)) error {
	classes, err := netlink.ClassList(t.link, 0)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return fmt.Errorf("list the classes of %s: %w", t.link.Attrs().Name, err)
	}
	for _, class := range classes {
		if _, minor := netlink.MajorMinor(class.Attrs().Handle); class.Type() == "htb" && minor>>siteShift != 0 {
			visit(minor>>siteShift, qos.Lane(max(minor&laneMask, laneBase)-laneBase), class.Attrs())
		}
	}
	return nil
}

func (t *Tree) findSites() error {
	return t.eachClass(func(site uint16, lane qos.Lane, attrs *netlink.ClassAttrs) {
		if lane != 0 {
			return
		}
		major, _ := netlink.MajorMinor(attrs.Handle)
		found := installed{queue: major - firstMajor}
		if attrs.Parent != netlink.HANDLE_ROOT {
			found.parent = uint16(attrs.Parent) >> siteShift
		}
		t.sites[site] = found
	})
}

// queueOf and classID are select_lane in bpf/queue.h.
func (t *Tree) queueOf(plan Plan) uint16 { return plan.root % uint16(t.txQueues) }

func classID(queue, site uint16, lane qos.Lane) uint32 {
	if lane == 0 {
		return netlink.MakeHandle(firstMajor+queue, site<<siteShift)
	}
	return netlink.MakeHandle(firstMajor+queue, site<<siteShift|(laneBase+uint16(lane)))
}

// SetSites makes the tree hold exactly these sites. It touches only those that differ. A site loses no waiting packet
// unless it moves to another hop. In a large tree, new sites are left to a [Builder].
func (t *Tree) SetSites(plans map[uint16]Plan) error {
	return t.withBatch(func(requests *batch) error {
		for _, site := range t.misplaced(plans) {
			gone := t.sites[site]
			t.sites[site] = installed{queue: gone.queue, parent: gone.parent}
			for lane := qos.Lanes; lane >= 0; lane-- {
				if err := requests.deleteClass(classID(gone.queue, site, qos.Lane(lane))); err != nil {
					return fmt.Errorf("remove a site's queues from %s: %w", t.link.Attrs().Name, err)
				}
			}
			delete(t.sites, site)
		}
		t.pending = map[uint16]Plan{}
		if err := t.update(requests, plans); err != nil {
			return err
		}
		// One site cannot fill the interface before it fills its own link.
		if err := t.setCommonLanes(requests, len(plans) > 1); err != nil {
			return fmt.Errorf("set up the common lanes on %s: %w", t.link.Attrs().Name, err)
		}
		return nil
	})
}

// UpdateSites changes some of the sites that [Tree.SetSites] was given. They must keep their hops.
func (t *Tree) UpdateSites(plans map[uint16]Plan) error {
	return t.withBatch(func(requests *batch) error { return t.update(requests, plans) })
}

// misplaced returns the sites whose classes must go, each before the hop above it. HTB cannot move a class.
func (t *Tree) misplaced(plans map[uint16]Plan) (sites []uint16) {
	depths := map[uint16]int{}
	for site := range t.sites {
		mustGo := false
		for at := site; at != 0; at = t.sites[at].parent {
			plan, kept := plans[at]
			mustGo = mustGo || !kept || plan.Parent != t.sites[at].parent || t.queueOf(plan) != t.sites[at].queue
			depths[site]++
		}
		if mustGo {
			sites = append(sites, site)
		}
	}
	slices.SortFunc(sites, func(a, b uint16) int { return cmp.Compare(depths[b], depths[a]) })
	return sites
}

func (t *Tree) update(requests *batch, plans map[uint16]Plan) error {
	hopsFirst := func(a, b uint16) int { return cmp.Compare(plans[a].depth, plans[b].depth) }
	for _, site := range slices.SortedFunc(maps.Keys(plans), hopsFirst) {
		current, exists := t.sites[site]
		if !exists && (len(t.sites) >= sitesAtOnce || t.IsPending(site)) {
			t.pending[site] = plans[site]
		} else if current.plan != plans[site] {
			if err := t.setSite(requests, site, plans[site]); err != nil {
				return err
			}
		}
	}
	return nil
}

// setCommonLanes gives each HTB the lanes of the sites that are not busy. They limit nothing, and keep the order of
// service should the sites together fill the interface. Without them, such a site's packets are sent at once.
func (t *Tree) setCommonLanes(requests *batch, wanted bool) (err error) {
	const unlimited = float64(qos.MaxRate) / 8
	for queue := range uint16(t.txQueues) {
		for lane := qos.LaneSignalling; lane <= qos.LaneBestEffort && err == nil; lane++ {
			id := classID(queue, 0, lane)
			if wanted {
				err = requests.setClass(id&^0xffff, id, class{unlimited, unlimited, 1 << 30, 1 << 30, uint32(lane.Index())}, 0)
			} else {
				err = requests.deleteClass(id)
			}
		}
	}
	return err
}

func (t *Tree) setSite(requests *batch, site uint16, plan Plan) error {
	before, queue := t.sites[site].plan, t.queueOf(plan)
	t.sites[site] = installed{queue: queue, parent: plan.Parent}
	own := classID(queue, site, 0)
	err := requests.setClass(classID(queue, plan.Parent, 0), own, plan.siteClass(), plan.Overhead)
	for lane := qos.LaneSignalling; lane <= qos.LaneBestEffort && err == nil; lane++ {
		id := classID(queue, site, lane)
		err = requests.setClass(own, id, plan.laneClass(lane), plan.Overhead)
		if err == nil && (before == Plan{} || before.fifo(lane) != plan.fifo(lane)) {
			err = requests.setFIFO(id, plan.fifo(lane))
		}
	}
	if err != nil {
		return fmt.Errorf("set up a site's queues on %s: %w", t.link.Attrs().Name, err)
	}
	t.sites[site] = installed{queue, plan.Parent, plan}
	return nil
}
