// Package hooks puts programs on an interface's tc and XDP hooks, and takes them off again.
//
// It attaches through netlink, which every supported kernel has. Such an attachment needs no pin to outlive
// the agent, and replacing it is one atomic step.
package hooks

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func init() {
	// Drivers say why they refuse XDP only in an extended acknowledgement.
	nl.EnableErrorMessageReporting = true
}

// Side is one of an interface's two tc hooks.
type Side uint32

// The sides.
const (
	Ingress Side = netlink.HANDLE_MIN_INGRESS
	Egress  Side = netlink.HANDLE_MIN_EGRESS
)

const (
	// First, because a filter ahead of ours could end the chain. Ours lets those behind it run.
	filterPriority = 1
	filterHandle   = 0xf17e
	namePrefix     = "firelane:"
)

// Found is what an interface's tc hooks hold.
type Found struct {
	HasClsact bool
	// Ours holds the programs that this owner attached.
	Ours map[Side]ebpf.ProgramID
	// Foreign counts other people's filters.
	Foreign int
	// Conflict says why Firelane cannot attach, if it cannot.
	Conflict error
	// OtherAgent is set when the conflict is another Firelane agent.
	OtherAgent bool
}

// Inspect looks at an interface's tc hooks.
func Inspect(link netlink.Link, owner string) (Found, error) {
	name := link.Attrs().Name
	found := Found{Ours: map[Side]ebpf.ProgramID{}}
	switch kind, err := ingressQdisc(link); {
	case err != nil:
		return found, fmt.Errorf("look at the qdiscs of %s: %w", name, err)
	case kind == "ingress":
		found.Conflict = fmt.Errorf("%s has an ingress qdisc that someone configured, and Firelane needs a clsact qdisc in its place: "+
			"replace it with `tc qdisc del dev %s ingress; tc qdisc add dev %s clsact` and add its filters again", name, name, name)
		return found, nil
	case kind != "clsact":
		return found, nil
	}
	found.HasClsact = true
	for side, word := range map[Side]string{Ingress: "ingress", Egress: "egress"} {
		filters, err := listFilters(link, side)
		if err != nil {
			return found, fmt.Errorf("list the %s filters of %s: %w", word, name, err)
		}
		for _, filter := range filters {
			switch {
			case filter.name == namePrefix+owner:
				found.Ours[side] = filter.program
				continue
			case strings.HasPrefix(filter.name, namePrefix):
				found.OtherAgent = true
				found.Conflict = fmt.Errorf("%s is enforced by a Firelane agent with another state_dir: run `firelane detach` with that agent's config first", name)
			case found.Conflict == nil && filter.priority == filterPriority && (filter.kind != "bpf" || filter.protocol != unix.ETH_P_ALL):
				found.Conflict = fmt.Errorf("%s has a %s filter at priority 1 on its %s, where Firelane must run first: give that filter a later priority", name, filter.kind, word)
			}
			if filter.handle != 0 {
				found.Foreign++
			}
		}
	}
	return found, nil
}

func clsact(link netlink.Link) netlink.Qdisc {
	return &netlink.GenericQdisc{QdiscType: "clsact", QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0),
	}}
}

func filterOn(link netlink.Link, side Side) *netlink.BpfFilter {
	return &netlink.BpfFilter{Fd: -1, DirectAction: true, FilterAttrs: netlink.FilterAttrs{
		LinkIndex: link.Attrs().Index, Parent: uint32(side), Handle: filterHandle, Priority: filterPriority, Protocol: unix.ETH_P_ALL,
	}}
}

// AttachTC attaches a program, or swaps it for the owner's earlier one.
func AttachTC(link netlink.Link, side Side, owner string, program *ebpf.Program) error {
	if err := netlink.QdiscAdd(clsact(link)); err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("add a clsact qdisc to %s (is sch_ingress in this kernel?): %w", link.Attrs().Name, err)
	}
	filter := filterOn(link, side)
	filter.Fd, filter.Name = program.FD(), namePrefix+owner
	if err := netlink.FilterReplace(filter); err != nil {
		return fmt.Errorf("attach a tc program to %s (is cls_bpf in this kernel?): %w", link.Attrs().Name, err)
	}
	return nil
}

// DetachTC removes a program that [Inspect] found to be ours.
func DetachTC(link netlink.Link, side Side) error {
	if err := netlink.FilterDel(filterOn(link, side)); err != nil {
		return fmt.Errorf("detach a tc program from %s: %w", link.Attrs().Name, err)
	}
	return nil
}

// RemoveClsact removes the qdisc that holds the hooks.
func RemoveClsact(link netlink.Link) error {
	if err := netlink.QdiscDel(clsact(link)); err != nil {
		return fmt.Errorf("remove the clsact qdisc of %s: %w", link.Attrs().Name, err)
	}
	return nil
}
