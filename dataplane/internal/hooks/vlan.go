package hooks

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// VLANs returns the VLAN devices that tag an interface's frames: itself, and those under a bridge, bond or the like.
func VLANs(link netlink.Link) ([]netlink.Link, error) {
	if link.Type() == "device" || link.Type() == "veth" {
		return nil, nil
	}
	links, err := netlink.LinkList()
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, fmt.Errorf("list the links under %s: %w", link.Attrs().Name, err)
	}
	var vlans []netlink.Link
	for stack := []netlink.Link{link}; len(stack) > 0; stack = stack[1:] {
		upper := stack[0]
		if upper.Type() == "vlan" {
			vlans = append(vlans, upper)
		}
		// A veth's parent is its peer, and a parent in another namespace has an index of that namespace.
		hasParent := upper.Type() != "veth" && upper.Attrs().NetNsID < 0
		links = slices.DeleteFunc(links, func(lower netlink.Link) bool {
			isUnder := lower.Attrs().MasterIndex == upper.Attrs().Index || hasParent && lower.Attrs().Index == upper.Attrs().ParentIndex
			if isUnder {
				stack = append(stack, lower)
			}
			return isUnder
		})
	}
	return vlans, nil
}

// MapPriorities sets some entries of a VLAN device's egress map, from skb->priority to PCP. A PCP of 0 is the same as no entry.
func MapPriorities(vlan netlink.Link, pcps map[uint32]uint8) error {
	request := nl.NewNetlinkRequest(unix.RTM_NEWLINK, unix.NLM_F_ACK)
	header := nl.NewIfInfomsg(unix.AF_UNSPEC)
	header.Index = int32(vlan.Attrs().Index)
	info := nl.NewRtAttr(unix.IFLA_LINKINFO, nil)
	info.AddRtAttr(nl.IFLA_INFO_KIND, nl.NonZeroTerminated("vlan"))
	entries := info.AddRtAttr(nl.IFLA_INFO_DATA, nil).AddRtAttr(nl.IFLA_VLAN_EGRESS_QOS, nil)
	for priority, pcp := range pcps {
		entries.AddRtAttr(unix.IFLA_VLAN_QOS_MAPPING, append(nl.Uint32Attr(priority), nl.Uint32Attr(uint32(pcp))...))
	}
	request.AddData(header)
	request.AddData(info)
	if _, err := request.Execute(unix.NETLINK_ROUTE, 0); err != nil {
		return fmt.Errorf("set the egress map of %s: %w", vlan.Attrs().Name, err)
	}
	return nil
}
