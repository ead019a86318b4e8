package control

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/internal/config"
)

// passThrough lists the kinds of link that hand each packet to their parent still in the clear.
var passThrough = []string{"vlan", "macvlan", "macvtap", "ipvlan", "ipvtap"}

// refuseStackedLinks refuses two interfaces of which one runs over the other. Every packet would be
// charged and queued at both, and a site would carry next to nothing.
func refuseStackedLinks(settings *config.Config) error {
	if len(settings.Interfaces) < 2 {
		return nil
	}
	links, err := netlink.LinkList()
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return fmt.Errorf("list the interfaces: %w", err)
	}
	for index, upper := range settings.Interfaces {
		for _, lower := range linksUnder(links, upper) {
			if slices.Contains(settings.Interfaces, lower) {
				return settings.Errorf(fmt.Sprintf("interface[%d]", index),
					"%s runs over %s, so each packet would be charged twice: list only one of them", upper, lower)
			}
		}
	}
	return nil
}

// linksUnder names the links that a link's packets go on to pass: its ports or its parent, and theirs.
func linksUnder(links []netlink.Link, name string) (names []string) {
	at := slices.IndexFunc(links, func(link netlink.Link) bool { return link.Attrs().Name == name })
	if at < 0 {
		return nil
	}
	upper := links[at].Attrs()
	// The index of a parent in another namespace means nothing in this one.
	hasParent := slices.Contains(passThrough, links[at].Type()) && upper.NetNsID < 0
	for _, link := range links {
		if lower := link.Attrs(); lower.MasterIndex == upper.Index || hasParent && lower.Index == upper.ParentIndex {
			names = append(append(names, lower.Name), linksUnder(links, lower.Name)...)
		}
	}
	return names
}
