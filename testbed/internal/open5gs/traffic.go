package open5gs

import (
	"encoding/binary"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/mme"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

const (
	ipAndUDPLen  = 28
	gtpHeaderLen = 8
	// inFlight packets fit the default receive buffer of each of the core's sockets.
	inFlight = 48
)

// trafficEnds are the sockets at which the UEs' packets enter and leave the core.
type trafficEnds struct {
	eNodeBs map[netip.Addr]*traffic.Socket
	servers map[uint16]*traffic.Socket
	// onArrival, if set, takes the meter's place.
	onArrival atomic.Pointer[func()]

	mu        sync.Mutex
	delivered map[qos.Tunnel]int
}

// Stream describes UDP traffic between a UE and a port of [Server].
type Stream struct {
	UE *mme.UE
	// Bearer carries the uplink. The core chooses the downlink's, by Port.
	Bearer    qos.Bearer
	Port      uint16
	Direction qos.Direction
	// Size counts the inner IP packet.
	Size int
}

func (c *Core) startENodeBs(t lab.T) {
	c.ends.eNodeBs, c.ends.servers = map[netip.Addr]*traffic.Socket{}, map[uint16]*traffic.Socket{}
	c.ends.delivered = map[qos.Tunnel]int{}
	for _, cell := range c.Cells {
		address := netip.AddrPortFrom(cell.ENodeB, gtpu.Port)
		c.ends.eNodeBs[cell.ENodeB] = listen(t, c.Radio, address, func(message []byte, at time.Time, dscp qos.DSCP) {
			if len(message) < gtpHeaderLen || message[1] != gtpu.GPDU {
				return
			}
			c.ends.mu.Lock()
			c.ends.delivered[qos.Tunnel{Address: cell.ENodeB, TEID: binary.BigEndian.Uint32(message[4:])}]++
			c.ends.mu.Unlock()
			c.arrive(message, at, dscp)
		})
	}
}

func listen(t lab.T, host *lab.Namespace, address netip.AddrPort, receive traffic.Receiver) *traffic.Socket {
	conn, err := host.ListenUDP(address.String())
	lab.Must(t, err)
	socket, err := traffic.NewSocket(conn, receive)
	lab.Must(t, err)
	t.Cleanup(socket.Close)
	return socket
}

func (c *Core) arrive(data []byte, at time.Time, dscp qos.DSCP) {
	if onArrival := c.ends.onArrival.Load(); onArrival != nil {
		(*onArrival)()
		return
	}
	c.Meter.Observe(data, at, dscp)
}

// Delivered returns how many packets have reached an eNodeB in a downlink tunnel.
func (c *Core) Delivered(tunnel qos.Tunnel) int {
	c.ends.mu.Lock()
	defer c.ends.mu.Unlock()
	return c.ends.delivered[tunnel]
}

// Flow returns a stream as a flow for [Core.Meter]. Call it after Start, on the test's goroutine.
// An uplink flow follows its UE from cell to cell. Only a downlink flow shows the outer marks.
func (c *Core) Flow(t lab.T, s Stream, rate qos.Rate) *traffic.Flow {
	t.Helper()
	if c.ends.servers[s.Port] == nil {
		c.ends.servers[s.Port] = listen(t, c.Host, netip.AddrPortFrom(Server, s.Port), c.arrive)
	}
	if s.Direction == qos.Downlink {
		server, ue := c.ends.servers[s.Port], netip.AddrPortFrom(s.UE.Address, s.Port)
		// The kernel puts the headers back.
		send := func(packet []byte) error { return server.Send(packet[ipAndUDPLen:], ue) }
		return &traffic.Flow{Rate: rate, Packet: make([]byte, s.Size), Send: send}
	}
	ip := gtpu.IP{Source: s.UE.Address, Destination: Server}
	packet := ip.Packet(ip.UDP(s.Port, s.Port, make([]byte, s.Size-ipAndUDPLen)))
	clear(packet[ipAndUDPLen-2 : ipAndUDPLen]) // no checksum, as the generator changes the payload
	header, gateway := gtpu.Header{TEID: s.Bearer.Uplink.TEID}, netip.AddrPortFrom(s.Bearer.Uplink.Address, gtpu.Port)
	return &traffic.Flow{Rate: rate, Packet: packet, Send: func(packet []byte) error {
		var buffer [2048]byte
		return c.ends.eNodeBs[s.UE.Cell().ENodeB].Send(header.Append(buffer[:0], packet), gateway)
	}}
}

// Throughput returns the bit/s that the core carries of a stream when it is never left waiting.
// Each packet that arrives releases the next, so no CPU goes on packets that are then dropped.
// No other flow may run meanwhile.
func (c *Core) Throughput(t lab.T, s Stream, duration time.Duration) float64 {
	t.Helper()
	flow := c.Flow(t, s, 0)
	var arrived atomic.Int64
	var stopped atomic.Bool
	onArrival := func() {
		arrived.Add(1)
		if !stopped.Load() {
			_ = flow.Send(flow.Packet) // a loss shows as less throughput
		}
	}
	c.ends.onArrival.Store(&onArrival)
	defer c.ends.onArrival.Store(nil)

	start := time.Now()
	for range inFlight {
		lab.Must(t, flow.Send(flow.Packet))
	}
	time.Sleep(duration)
	packets, elapsed := arrived.Load(), time.Since(start)
	stopped.Store(true)
	time.Sleep(20 * time.Millisecond) // lets the last ones out
	return float64(packets) * float64(s.Size*8) / elapsed.Seconds()
}
