package queues

import (
	"errors"
	"fmt"
	"math"

	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// batch sends many traffic control requests over one socket. The netlink library cannot set a class's
// overhead, and sends two rate tables with each class that the kernel no longer needs.
type batch struct {
	ifindex int
	socket  *nl.SocketHandle
}

func newBatch(ifindex int) (*batch, error) {
	socket, err := nl.GetNetlinkSocketAt(netns.None(), netns.None(), unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open a netlink socket: %w", err)
	}
	return &batch{ifindex, &nl.SocketHandle{Socket: socket}}, nil
}

func (b *batch) close() { b.socket.Close() }

func (b *batch) request(kind, flags int, parent, handle uint32) *nl.NetlinkRequest {
	request := nl.NewNetlinkRequest(kind, flags)
	request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: b.socket}
	request.AddData(&nl.TcMsg{Ifindex: int32(b.ifindex), Parent: parent, Handle: handle})
	return request
}

func (b *batch) send(kind, flags int, parent, handle uint32, attributes ...*nl.RtAttr) error {
	request := b.request(kind, flags|unix.NLM_F_ACK, parent, handle)
	for _, attribute := range attributes {
		request.AddData(attribute)
	}
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

func kindAttribute(kind string) *nl.RtAttr { return nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated(kind)) }

// setClass adds a class or changes it in place, with its queue and its tokens.
func (b *batch) setClass(parent, id uint32, c class, overhead uint8) error {
	const nsPerTick = 64
	rate, ceil := uint64(max(c.rate, 1)), uint64(max(c.ceil, 1)) // HTB takes no rate of 0
	spec := func(rate uint64) nl.TcRateSpec {
		return nl.TcRateSpec{Linklayer: nl.LINKLAYER_ETHERNET, Overhead: uint16(overhead), Rate: uint32(min(rate, math.MaxUint32))}
	}
	ticks := func(bytes uint32, rate uint64) uint32 {
		return uint32(min(uint64(bytes)*1e9/rate/nsPerTick+1, math.MaxUint32))
	}
	parameters := nl.TcHtbCopt{
		Rate: spec(rate), Ceil: spec(ceil), Buffer: ticks(c.burst, rate), Cbuffer: ticks(c.ceilBurst, ceil),
		Quantum: fullFrame, Prio: c.priority,
	}
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(nl.TCA_HTB_PARMS, parameters.Serialize())
	options.AddRtAttr(nl.TCA_HTB_RATE64, nl.Uint64Attr(rate))
	options.AddRtAttr(nl.TCA_HTB_CEIL64, nl.Uint64Attr(ceil))
	return b.send(unix.RTM_NEWTCLASS, unix.NLM_F_CREATE, parent, id, kindAttribute("htb"), options)
}

// setFIFO gives a class a FIFO of limit bytes, or resizes the one that it has.
func (b *batch) setFIFO(class, limit uint32) error {
	return b.send(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, class, 0,
		kindAttribute("bfifo"), nl.NewRtAttr(nl.TCA_OPTIONS, nl.Uint32Attr(limit)))
}

func (b *batch) deleteClass(id uint32) error {
	if err := b.send(unix.RTM_DELTCLASS, 0, 0, id); !errors.Is(err, unix.ENOENT) {
		return err
	}
	return nil
}

// hasQdisc errs on the side of yes.
func (b *batch) hasQdisc(handle uint32) bool {
	return !errors.Is(b.send(unix.RTM_GETQDISC, 0, 0, handle), unix.ENOENT)
}
