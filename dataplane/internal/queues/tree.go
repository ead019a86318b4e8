package queues

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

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
	sites    map[uint16]installed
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
	tree := &Tree{link: link, txQueues: txQueues, sites: map[uint16]installed{}, pending: map[uint16]Plan{}}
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
		htb.Defcls = classID(queue, 0, qos.LaneEmergency) & 0xffff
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

// SetClassifier has each HTB ask a program for the class of a packet whose priority names none.
func (t *Tree) SetClassifier(program *ebpf.Program) error {
	for queue := range uint16(t.txQueues) {
		err := netlink.FilterReplace(&netlink.BpfFilter{Fd: program.FD(), Name: "firelane", FilterAttrs: netlink.FilterAttrs{
			LinkIndex: t.link.Attrs().Index, Parent: classID(queue, 0, 0), Handle: 1, Priority: 1, Protocol: unix.ETH_P_ALL,
		}})
		if err != nil {
			return fmt.Errorf("attach a classifier to the queues of %s: %w", t.link.Attrs().Name, err)
		}
	}
	return nil
}

func (t *Tree) withBatch(work func(*batch) error) error {
	requests, err := newBatch(t.link.Attrs().Index)
	if err != nil {
		return err
	}
	defer requests.close()
	return work(requests)
}
