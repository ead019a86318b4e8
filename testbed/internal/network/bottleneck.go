package network

import (
	"time"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	bottleneckQueuePackets = 200
	// A real link goes on sending while this machine is stalled. The burst lets this one catch up.
	bottleneckBurst = 200 * time.Millisecond
)

// narrow makes a router port as slow as a real backhaul link, and as blind to marks.
func (n *Network) narrow(port string, rate qos.Rate) error {
	near, err := n.router.Link(port)
	if err != nil {
		return err
	}
	bytesPerSecond := uint64(rate / 8)
	root := netlink.QdiscAttrs{LinkIndex: near.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT}
	if err := n.router.Netlink.QdiscAdd(&netlink.Tbf{
		QdiscAttrs: root, Rate: bytesPerSecond, Limit: 1, Buffer: netlink.Xmittime(bytesPerSecond, uint32(float64(bytesPerSecond)*bottleneckBurst.Seconds())),
	}); err != nil {
		return err
	}
	// TBF's own queue counts bytes, so that small packets slip in when it is full. A pfifo counts
	// packets, as a NIC's ring does, and takes its length from the link.
	if err := n.router.Netlink.LinkSetTxQLen(near, bottleneckQueuePackets); err != nil {
		return err
	}
	leaf := netlink.QdiscAttrs{LinkIndex: root.LinkIndex, Handle: netlink.MakeHandle(2, 0), Parent: netlink.MakeHandle(1, 1)}
	return n.router.Netlink.QdiscAdd(&netlink.GenericQdisc{QdiscAttrs: leaf, QdiscType: "pfifo"})
}
