package network

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

const (
	tunName = "inner"
	// tunMTU keeps the outer packets from being fragmented.
	tunMTU = 1400
	// tunQueuePackets is long so that a busy machine does not look like a lossy link to TCP.
	tunQueuePackets = 10000

	gtpHeaderLen  = 8
	ipv4HeaderLen = 20
	ipv6HeaderLen = 40
)

// Node is one end of the tunnels: the gateway or an eNodeB. It sends every bearer through one socket.
type Node struct {
	Host    *lab.Namespace
	Address netip.Addr

	router     *lab.Namespace
	port       string // the router's end of its link
	sends      qos.Direction
	meter      *traffic.Meter
	socket     *traffic.Socket
	tun        *os.File
	tunnels    sync.Map // a device's address → the qos.Tunnel that its packets are sent into
	endMarkers sync.Map // TEID → time.Time
	bearers    uint32
	ceMarks    atomic.Uint64
}

func (n *Node) start(tunAddresses []string) (err error) {
	if n.tun, err = n.Host.Tun(tunName, tunAddresses...); err != nil {
		return err
	}
	link, err := n.Host.Link(tunName)
	if err != nil {
		return err
	}
	if err := errors.Join(n.Host.Netlink.LinkSetMTU(link, tunMTU), n.Host.Netlink.LinkSetTxQLen(link, tunQueuePackets)); err != nil {
		return err
	}
	conn, err := n.Host.ListenUDP(netip.AddrPortFrom(n.Address, gtpu.Port).String())
	if err != nil {
		return err
	}
	if n.socket, err = traffic.NewSocket(conn, n.decapsulate); err != nil {
		return err
	}
	go n.encapsulate()
	return nil
}

func (n *Node) close() {
	if n.socket != nil {
		n.socket.Close()
	}
	if n.tun != nil {
		_ = n.tun.Close()
	}
	if n.Host != nil {
		n.Host.Close()
	}
}

// encapsulate sends what the host routes to the tun link into its device's tunnel.
func (n *Node) encapsulate() {
	packet := make([]byte, tunMTU)
	for {
		size, err := n.tun.Read(packet)
		if err != nil {
			return
		}
		if tunnel, ok := n.tunnels.Load(n.device(packet[:size])); ok {
			_ = n.send(gtpu.GPDU, tunnel.(qos.Tunnel), packet[:size]) // a gateway drops what its socket refuses
		}
	}
}

// device returns the address of the device that a packet from this node is for or from.
func (n *Node) device(packet []byte) (device netip.Addr) {
	var addresses []byte // the source, then the destination
	switch {
	case len(packet) >= ipv4HeaderLen && packet[0]>>4 == 4:
		addresses = packet[12:ipv4HeaderLen]
	case len(packet) >= ipv6HeaderLen && packet[0]>>4 == 6:
		addresses = packet[8:ipv6HeaderLen]
	}
	if n.sends == qos.Downlink {
		device, _ = netip.AddrFromSlice(addresses[len(addresses)/2:])
	} else {
		device, _ = netip.AddrFromSlice(addresses[:len(addresses)/2])
	}
	return device
}

func (n *Node) send(messageType uint8, tunnel qos.Tunnel, payload []byte) error {
	var buffer [2048]byte
	message := gtpu.Header{Type: messageType, TEID: tunnel.TEID}.Append(buffer[:0], payload)
	return n.socket.Send(message, netip.AddrPortFrom(tunnel.Address, gtpu.Port))
}

// decapsulate hands the generator's packets to the meter, and any other to the host.
func (n *Node) decapsulate(message []byte, at time.Time, dscp qos.DSCP) {
	switch {
	case len(message) < gtpHeaderLen:
	case message[1] == gtpu.EndMarker:
		n.endMarkers.Store(binary.BigEndian.Uint32(message[4:]), at)
	case message[1] == gtpu.GPDU && !n.meter.Observe(message, at, dscp):
		if gtpu.HasCE(message[gtpHeaderLen:]) {
			n.ceMarks.Add(1)
		}
		_, _ = n.tun.Write(message[gtpHeaderLen:])
	}
}

// CEMarks counts the packets for the node's TCP that arrived with Congestion Experienced in their inner
// header. A mark on the outer header is lost, as it is at a tunnel's end that does not follow RFC 6040.
func (n *Node) CEMarks() uint64 { return n.ceMarks.Load() }

// SendEndMarker says that a tunnel has carried its last packet.
func (n *Node) SendEndMarker(tunnel qos.Tunnel) error { return n.send(gtpu.EndMarker, tunnel, nil) }

// EndMarker returns when a tunnel's End Marker arrived, if it did.
func (n *Node) EndMarker(teid uint32) (time.Time, bool) {
	at, ok := n.endMarkers.Load(teid)
	if !ok {
		return time.Time{}, false
	}
	return at.(time.Time), true
}
