package network

import (
	"errors"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/internal/lab"
)

// KeepOrder makes a node's link deliver in order, as a wire does, by steering what it sends to the first CPU.
// Left alone, a veth hands each packet to the CPU that sent it, and the CPUs race. The price is that
// while that CPU is held up the packets wait, and stay charged to the socket that sent them.
func (n *Network) KeepOrder(node *Node) error {
	return n.router.DoMounted(func() error {
		return os.WriteFile("/sys/class/net/"+node.port+"/queues/rx-0/rps_cpus", []byte("1"), 0)
	})
}

// pinNeighbours spares a node and its router port ARP, which loses a run's first packets on a busy
// machine, and the whole link if it is lost in a flood.
func (n *Network) pinNeighbours(node *Node) error {
	routerLink, err := n.router.Link(node.port)
	if err != nil {
		return err
	}
	nodeLink, err := node.Host.Link(Interface)
	if err != nil {
		return err
	}
	return errors.Join(
		pinNeighbour(n.router, routerLink, node.Address, nodeLink),
		pinNeighbour(node.Host, nodeLink, node.Address.Next(), routerLink))
}

func pinNeighbour(host *lab.Namespace, link netlink.Link, address netip.Addr, neighbour netlink.Link) error {
	return host.Netlink.NeighSet(&netlink.Neigh{
		LinkIndex: link.Attrs().Index, State: netlink.NUD_PERMANENT,
		IP: address.AsSlice(), HardwareAddr: neighbour.Attrs().HardwareAddr,
	})
}

// Overruns counts the packets that the router's links dropped because the machine did not take them
// off in time. A veth that leads to an XDP program holds only 256.
func (n *Network) Overruns() (uint64, error) {
	links, err := n.router.Netlink.LinkList()
	var overruns uint64
	for _, link := range links {
		overruns += link.Attrs().Statistics.TxDropped + link.Attrs().Statistics.RxDropped
	}
	return overruns, err
}
