package network

import (
	"errors"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/internal/lab"
)

const (
	// delayLinePackets holds a second of full packets at 200 Mbit/s.
	delayLinePackets = 1 << 14
	firstDelayTable  = 1000

	icmpEchoReply, icmpEchoRequest = 0, 8
)

// delayLine holds up what a router receives on one port, as netem would on a kernel that has it.
// A routing rule sends the packets to a tun link, and they are written back to it when they are due.
type delayLine struct {
	delay, jitter atomic.Int64 // nanoseconds
	echoLoss      atomic.Int64 // percent
	tun           *os.File
}

type delayedPacket struct {
	data []byte
	due  time.Time
}

func newDelayLine(router *lab.Namespace, port string) (*delayLine, error) {
	name := port + "-delay"
	tun, err := router.Tun(name)
	if err != nil {
		return nil, err
	}
	if err := divert(router, port, name); err != nil {
		return nil, errors.Join(err, tun.Close())
	}
	line, packets := &delayLine{tun: tun}, make(chan delayedPacket, delayLinePackets)
	go line.read(packets)
	go line.write(packets)
	return line, nil
}

// divert routes all that a router would forward from a port to a tun link.
func divert(router *lab.Namespace, port, tun string) error {
	link, err := router.Link(tun)
	if err != nil {
		return err
	}
	rule := netlink.NewRule()
	rule.IifName, rule.Table = port, firstDelayTable+link.Attrs().Index
	everywhere := &net.IPNet{IP: net.IPv4zero, Mask: net.CIDRMask(0, 32)}
	return errors.Join(
		router.Netlink.LinkSetTxQLen(link, tunQueuePackets),
		router.Netlink.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Dst: everywhere, Table: rule.Table}),
		router.Netlink.RuleAdd(rule))
}

func (d *delayLine) read(packets chan<- delayedPacket) {
	defer close(packets)
	var extra time.Duration
	var drawn time.Time
	for buffer := make([]byte, 1<<16); ; {
		size, err := d.tun.Read(buffer)
		if err != nil {
			return
		}
		if isEcho(buffer[:size]) && rand.Int64N(100) < d.echoLoss.Load() {
			continue
		}
		// A draw holds for a while. With one for each packet, keeping order would give a busy link the longest delay throughout.
		now, jitter := time.Now(), time.Duration(d.jitter.Load())
		if now.Sub(drawn) >= jitter {
			extra, drawn = rand.N(jitter+1), now
		}
		packets <- delayedPacket{slices.Clone(buffer[:size]), now.Add(time.Duration(d.delay.Load()) + extra)}
	}
}

func (d *delayLine) write(packets <-chan delayedPacket) {
	for packet := range packets {
		time.Sleep(time.Until(packet.due))
		_, _ = d.tun.Write(packet.data) // fails only once the line is closed
	}
}

func (d *delayLine) close() { _ = d.tun.Close() }

func isEcho(packet []byte) bool {
	if len(packet) < ipv4HeaderLen || packet[0]>>4 != 4 || packet[9] != unix.IPPROTO_ICMP {
		return false
	}
	icmp := int(packet[0]&0xf) * 4
	return len(packet) > icmp && (packet[icmp] == icmpEchoRequest || packet[icmp] == icmpEchoReply)
}
