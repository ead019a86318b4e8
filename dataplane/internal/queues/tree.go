package queues

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	firstMajor = uint16(kernel.BPFLimitCLASS_MAJOR)
	mqMajor    = firstMajor - 1
	siteShift  = kernel.BPFLimitCLASS_SITE_SHIFT
	laneBase   = uint16(kernel.BPFLimitCLASS_LANE_BASE)
	laneMask   = 1<<siteShift - 1
	// MaxTxQueues keeps the HTB handles below those that the kernel gives the FIFOs.
	MaxTxQueues = 1024
)

// Tree is the queues of one interface. With several transmit queues it has an HTB, and so a lock, for each.
type Tree struct {
	link     netlink.Link
	txQueues int
	plans    map[uint16]Plan // as installed; the zero Plan for a site found in the kernel
	pending  map[uint16]Plan // new sites that are left to a Builder
}

// root returns the interface's root qdisc if it is ours, and an error if somebody has configured another.
func root(link netlink.Link) (ours netlink.Qdisc, htbs int, err error) {
	qdiscs, err := netlink.QdiscList(link)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, 0, fmt.Errorf("list the qdiscs of %s: %w", link.Attrs().Name, err)
	}
	var foreign netlink.Qdisc
	for _, qdisc := range qdiscs {
		attrs := qdisc.Attrs()
		major, _ := netlink.MajorMinor(attrs.Handle)
		isHTB := qdisc.Type() == "htb" && major >= firstMajor && major < firstMajor+MaxTxQueues
		if isHTB {
			htbs++
		}
		switch {
		case attrs.Parent == netlink.HANDLE_ROOT && (isHTB || qdisc.Type() == "mq" && major == mqMajor):
			ours = qdisc
		case attrs.Handle == 0 || attrs.Parent == netlink.HANDLE_INGRESS: // the kernel's default, or not for egress
		case foreign == nil || attrs.Parent == netlink.HANDLE_ROOT:
			foreign = qdisc
		}
	}
	if ours == nil && foreign != nil {
		name := link.Attrs().Name
		return nil, 0, &ConflictError{fmt.Sprintf("%s has a %s qdisc (handle %s) that someone configured, and Firelane needs the root for its lanes: "+
			"remove it with `tc qdisc del dev %s root`, or choose another interface", name, foreign.Type(), netlink.HandleStr(foreign.Attrs().Handle), name)}
	}
	return ours, htbs, nil
}

// ConflictError says that the interface's queues are somebody else's.
type ConflictError struct{ message string }

func (e *ConflictError) Error() string { return e.message }

// Check returns an error if the interface's queues are somebody else's.
func Check(link netlink.Link) error {
	_, _, err := root(link)
	return err
}

// Install replaces the kernel's default root qdisc, or takes over the tree of an earlier run without disturbing it.
func Install(link netlink.Link, txQueues int) (*Tree, error) {
	ours, htbs, err := root(link)
	if err != nil {
		return nil, err
	}
	tree := &Tree{link: link, txQueues: txQueues, plans: map[uint16]Plan{}}
	if ours != nil && htbs == txQueues && (ours.Type() == "mq") == (txQueues > 1) {
		return tree, tree.findSites()
	}
	if err := Remove(link); err != nil {
		return nil, err
	}
	if err := tree.addRoots(); err != nil {
		return nil, errors.Join(fmt.Errorf("add an HTB qdisc to %s (is sch_htb in this kernel?): %w", link.Attrs().Name, err), Remove(link))
	}
	return tree, nil
}

func (t *Tree) addRoots() error {
	attrs := netlink.QdiscAttrs{LinkIndex: t.link.Attrs().Index, Parent: netlink.HANDLE_ROOT}
	if t.txQueues > 1 {
		attrs.Handle = netlink.MakeHandle(mqMajor, 0)
		if err := netlink.QdiscAdd(&netlink.GenericQdisc{QdiscAttrs: attrs, QdiscType: "mq"}); err != nil {
			return err
		}
	}
	for queue := range uint16(t.txQueues) {
		if t.txQueues > 1 {
			attrs.Parent = netlink.MakeHandle(mqMajor, queue+1)
		}
		attrs.Handle = netlink.MakeHandle(firstMajor+queue, 0)
		// What belongs to no site is not shaped. It yields only to guarantees, or without common lanes to nothing.
		htb := netlink.NewHtb(attrs)
		htb.Defcls = uint32(minorOf(0, qos.LaneEmergency))
		if err := netlink.QdiscAdd(htb); err != nil {
			return err
		}
	}
	return nil
}

// Remove takes the tree away, which brings the kernel's default back. It leaves anybody else's.
func Remove(link netlink.Link) error {
	ours, _, err := root(link)
	if conflict := (*ConflictError)(nil); errors.As(err, &conflict) {
		return nil
	}
	if ours == nil {
		return err
	}
	if err := netlink.QdiscDel(&netlink.GenericQdisc{QdiscAttrs: *ours.Attrs(), QdiscType: ours.Type()}); err != nil {
		return fmt.Errorf("remove the queues of %s: %w", link.Attrs().Name, err)
	}
	return nil
}

// InPlace reports whether the interface still has the tree. It costs the same for any number of sites.
func (t *Tree) InPlace() bool {
	requests, err := newBatch(t.link.Attrs().Index)
	if err != nil {
		return true
	}
	defer requests.close()
	return requests.hasQdisc(netlink.MakeHandle(firstMajor, 0))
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
	return t.eachClass(func(site uint16, _ qos.Lane, _ *netlink.ClassAttrs) { t.plans[site] = Plan{} })
}

// classID is select_lane in bpf/queue.h.
func (t *Tree) classID(site uint16, lane qos.Lane) uint32 {
	return netlink.MakeHandle(firstMajor+site%uint16(t.txQueues), minorOf(site, lane))
}

func minorOf(site uint16, lane qos.Lane) uint16 {
	if lane == 0 {
		return site << siteShift
	}
	return site<<siteShift | (laneBase + uint16(lane))
}

// SetSites makes the tree hold exactly these sites. It touches only those that differ, and loses no waiting packet of theirs.
// In a large tree, new sites are left to a [Builder].
func (t *Tree) SetSites(plans map[uint16]Plan) error {
	requests, err := newBatch(t.link.Attrs().Index)
	if err != nil {
		return err
	}
	defer requests.close()
	for site := range t.plans {
		if _, kept := plans[site]; kept {
			continue
		}
		t.plans[site] = Plan{}
		for lane := qos.Lanes; lane >= 0; lane-- {
			if err := requests.deleteClass(t.classID(site, qos.Lane(lane))); err != nil {
				return fmt.Errorf("remove a site's queues from %s: %w", t.link.Attrs().Name, err)
			}
		}
		delete(t.plans, site)
	}
	t.pending = map[uint16]Plan{}
	for site, plan := range plans {
		installed, exists := t.plans[site]
		if !exists && len(t.plans) >= sitesAtOnce {
			t.pending[site] = plan
		} else if installed != plan {
			if err := t.setSite(requests, site, plan); err != nil {
				return err
			}
		}
	}
	// One site cannot fill the interface before it fills its own link.
	if err := t.setCommonLanes(requests, len(plans) > 1); err != nil {
		return fmt.Errorf("set up the common lanes on %s: %w", t.link.Attrs().Name, err)
	}
	return nil
}

// setCommonLanes gives each HTB the lanes of the sites that are calm. They limit nothing, and keep the order of
// service should the sites together fill the interface. Without them, a calm site's packets are sent at once.
func (t *Tree) setCommonLanes(requests *batch, wanted bool) (err error) {
	const unlimited = float64(qos.MaxRate) / 8
	for queue := range uint16(t.txQueues) {
		for lane := qos.LaneSignalling; lane <= qos.LaneBestEffort && err == nil; lane++ {
			id := netlink.MakeHandle(firstMajor+queue, minorOf(0, lane))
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
	t.plans[site] = Plan{}
	if err := t.setClasses(requests, site, plan); err != nil {
		return fmt.Errorf("set up a site's queues on %s: %w", t.link.Attrs().Name, err)
	}
	t.plans[site] = plan
	return nil
}

func (t *Tree) setClasses(requests *batch, site uint16, plan Plan) error {
	parent := t.classID(site, 0)
	if err := requests.setClass(parent&^0xffff, parent, plan.siteClass(), plan.Overhead); err != nil {
		return err
	}
	for lane := qos.LaneSignalling; lane <= qos.LaneBestEffort; lane++ {
		id := t.classID(site, lane)
		if err := requests.setClass(parent, id, plan.laneClass(lane), plan.Overhead); err != nil {
			return err
		}
		if err := requests.setFIFO(id, plan.laneLimit(lane)); err != nil {
			return err
		}
	}
	return nil
}

// Backlogs visits every lane of every site with the bytes that wait in it.
func (t *Tree) Backlogs(visit func(site uint16, lane qos.Lane, bytes uint64)) error {
	return t.eachClass(func(site uint16, lane qos.Lane, attrs *netlink.ClassAttrs) {
		if stats := attrs.Statistics; lane.Valid() && stats != nil && stats.Queue != nil {
			visit(site, lane, uint64(stats.Queue.Backlog))
		}
	})
}
