package network

import (
	"time"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// A deeper bucket would hide a fade from probes until it was empty.
const fadedBurst = 20 * time.Millisecond

// SetBottleneck changes the rate that [Options.Bottleneck] gave a site's downlink, as a fade does.
func (n *Network) SetBottleneck(site int, rate qos.Rate) error {
	port, err := n.routers[0].Link(SiteName(site))
	if err != nil {
		return err
	}
	bytesPerSecond := uint64(rate / 8)
	// TBF hands its limit on to the FIFO under it, which counts packets.
	return n.routers[0].Netlink.QdiscChange(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: port.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT},
		Rate:       bytesPerSecond, Limit: bottleneckQueuePackets,
		Buffer: netlink.Xmittime(bytesPerSecond, uint32(float64(bytesPerSecond)*fadedBurst.Seconds())),
	})
}
