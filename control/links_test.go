package control

import (
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
)

func TestLinksUnder(t *testing.T) {
	attrs := func(name string, index, master, parent int) netlink.LinkAttrs {
		return netlink.LinkAttrs{Name: name, Index: index, MasterIndex: master, ParentIndex: parent, NetNsID: -1}
	}
	moved := attrs("moved", 8, 0, 1)
	moved.NetNsID = 0
	links := []netlink.Link{
		&netlink.Device{LinkAttrs: attrs("eth0", 1, 3, 0)},
		&netlink.Device{LinkAttrs: attrs("eth1", 2, 3, 0)},
		&netlink.Bond{LinkAttrs: attrs("bond0", 3, 0, 0)},
		&netlink.Vlan{LinkAttrs: attrs("bond0.7", 4, 0, 3)},
		&netlink.Veth{LinkAttrs: attrs("near", 5, 0, 6)},
		&netlink.Veth{LinkAttrs: attrs("far", 6, 0, 5)},
		&netlink.Gretun{LinkAttrs: attrs("gre1", 7, 0, 1)},
		&netlink.Macvlan{LinkAttrs: moved},
	}
	for name, want := range map[string]string{
		"bond0.7": "bond0 eth0 eth1", "bond0": "eth0 eth1", "eth0": "", "near": "", "gre1": "", "moved": "", "absent": "",
	} {
		if got := strings.Join(linksUnder(links, name), " "); got != want {
			t.Errorf("under %s: got %q, want %q", name, got, want)
		}
	}
}
