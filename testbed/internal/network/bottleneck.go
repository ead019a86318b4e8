package network

import (
	"time"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
)

const (
	bottleneckQueuePackets = 200
	// A real link goes on sending while this machine is stalled. The burst lets this one catch up.
	bottleneckBurst = 200 * time.Millisecond

	// A [Link]'s bucket holds linkBurst unless its options say otherwise, and at least one frame.
	linkBurst    = 2 * time.Millisecond
	longestFrame = 1600
)

// limitRate sets the rate of a router's port, behind a FIFO that counts bytes and drains in the time of buffer.
func limitRate(router *lab.Namespace, port string, rate qos.Rate, buffer, burst time.Duration) error {
	link, err := router.Link(port)
	if err != nil {
		return err
	}
	bytesPerSecond := uint64(rate / 8)
	bytesIn := func(span time.Duration) uint32 {
		return max(uint32(float64(bytesPerSecond)*span.Seconds()), longestFrame)
	}
	// Replacing a qdisc by one of the same kind and handle changes it in place.
	return router.Netlink.QdiscReplace(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT},
		Rate:       bytesPerSecond, Limit: bytesIn(buffer), Buffer: netlink.Xmittime(bytesPerSecond, bytesIn(burst)),
	})
}

// narrow makes a router port as slow as a real backhaul link, and as blind to marks.
func (n *Network) narrow(port string, rate qos.Rate) error {
	near, err := n.routers[0].Link(port)
	if err != nil {
		return err
	}
	bytesPerSecond := uint64(rate / 8)
	root := netlink.QdiscAttrs{LinkIndex: near.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT}
	if err := n.routers[0].Netlink.QdiscAdd(&netlink.Tbf{
		QdiscAttrs: root, Rate: bytesPerSecond, Limit: 1, Buffer: netlink.Xmittime(bytesPerSecond, uint32(float64(bytesPerSecond)*bottleneckBurst.Seconds())),
	}); err != nil {
		return err
	}
	// TBF's own queue counts bytes, so that small packets slip in when it is full. A pfifo counts
	// packets, as a NIC's ring does, and takes its length from the link.
	if err := n.routers[0].Netlink.LinkSetTxQLen(near, bottleneckQueuePackets); err != nil {
		return err
	}
	leaf := netlink.QdiscAttrs{LinkIndex: root.LinkIndex, Handle: netlink.MakeHandle(2, 0), Parent: netlink.MakeHandle(1, 1)}
	return n.routers[0].Netlink.QdiscAdd(&netlink.GenericQdisc{QdiscAttrs: leaf, QdiscType: "pfifo"})
}
