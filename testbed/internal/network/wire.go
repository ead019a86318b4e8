package network

import (
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/internal/lab"
)

// KeepOrder makes a node's link deliver in order, as a wire does, by steering what it sends to the first CPU.
// Left alone, a veth hands each packet to the CPU that sent it, and the CPUs race. The price is that
// while that CPU is held up the packets wait, and stay charged to the socket that sent them.
func (n *Network) KeepOrder(node *Node) error { return keepOrder(node.router, node.port) }

func keepOrder(router *lab.Namespace, port string) error {
	return router.DoMounted(func() error {
		return os.WriteFile("/sys/class/net/"+port+"/queues/rx-0/rps_cpus", []byte("1"), 0)
	})
}

func pinNeighbour(host *lab.Namespace, link netlink.Link, address netip.Addr, neighbour netlink.Link) error {
	return host.Netlink.NeighSet(&netlink.Neigh{
		LinkIndex: link.Attrs().Index, State: netlink.NUD_PERMANENT,
		IP: address.AsSlice(), HardwareAddr: neighbour.Attrs().HardwareAddr,
	})
}

// Overruns counts the packets that the routers' links dropped because the machine did not take them
// off in time. A veth that leads to an XDP program holds only 256.
func (n *Network) Overruns() (overruns uint64, err error) {
	for _, router := range n.routers {
		links, err := router.Netlink.LinkList()
		if err != nil {
			return 0, err
		}
		for _, link := range links {
			overruns += link.Attrs().Statistics.TxDropped + link.Attrs().Statistics.RxDropped
		}
	}
	return overruns, nil
}
