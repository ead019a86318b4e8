package dataplane

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
)

func message(teid uint32, size int) []byte {
	return gtpu.Header{TEID: teid}.Append(nil, innerPacket(size))
}

func setOption(t testing.TB, socket *net.UDPConn, level, option, value int) {
	raw, err := socket.SyscallConn()
	lab.Must(t, err)
	lab.Must(t, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, value) }))
	lab.Must(t, err)
}

type receiver struct {
	t      testing.TB
	socket *net.UDPConn
}

func listenOn(t testing.TB, ns *lab.Namespace, address netip.Addr) receiver {
	socket, err := ns.ListenUDP(netip.AddrPortFrom(address, gtpu.Port).String())
	lab.Must(t, err)
	t.Cleanup(func() { socket.Close() })
	setOption(t, socket, unix.IPPROTO_IP, unix.IP_RECVTOS, 1)
	return receiver{t, socket}
}

func (r *rig) listen() receiver { return listenOn(r.t, r.peer, eNodeB) }

func (r *rig) sendThrough(socket *net.UDPConn, payload []byte) {
	_, err := socket.WriteToUDPAddrPort(payload, netip.AddrPortFrom(eNodeB, gtpu.Port))
	lab.Must(r.t, err)
}

type arrival struct {
	teid uint32
	dscp qos.DSCP
}

func (r receiver) next() arrival {
	r.t.Helper()
	data, control := make([]byte, 65536), make([]byte, 64)
	lab.Must(r.t, r.socket.SetReadDeadline(time.Now().Add(10*time.Second)))
	_, _, _, _, err := r.socket.ReadMsgUDP(data, control)
	lab.Must(r.t, err)
	return arrival{binary.BigEndian.Uint32(data[4:]), qos.DSCP(control[unix.CmsgLen(0)] >> 2)}
}

// exchangeBuffer sends one GSO buffer that mixes a bearer over its limit with one that has none, and then a plain packet.
func exchangeBuffer(r *rig, direction qos.Direction, from, to receiver) {
	r.t.Helper()
	limited, free, last := withAMBR(1, "", twoPackets, 0), bearer(2), bearer(3)
	free.DSCP = qos.EF
	for _, b := range []Bearer{limited, free, last} {
		lab.Must(r.t, r.Apply(nil, []Bearer{b}))
	}
	var (
		buffer []byte
		want   []arrival
	)
	for i := range 20 {
		b := []Bearer{limited, free}[i%2]
		buffer = append(buffer, message(b.Uplink.TEID, 1000)...)
		if b.DSCP == qos.EF || i < 6 {
			want = append(want, arrival{b.Uplink.TEID, b.DSCP * qos.DSCP(direction)})
		}
	}
	want = append(want, arrival{3, last.DSCP * qos.DSCP(direction)})
	setOption(r.t, from.socket, unix.IPPROTO_UDP, unix.UDP_SEGMENT, len(message(1, 1000)))
	for _, payload := range [][]byte{buffer, message(3, 100)} {
		_, err := from.socket.WriteTo(payload, to.socket.LocalAddr())
		if errors.Is(err, unix.EIO) && os.Getenv("FIRELANE_GUEST") != "" {
			r.t.Skip("this older kernel takes no GSO buffer for a link without checksum offload")
		}
		lab.Must(r.t, err)
	}
	var got []arrival
	for len(got) == 0 || got[len(got)-1].teid != 3 {
		got = append(got, to.next())
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("%s: these arrived:\n%v, want\n%v", direction, got, want)
	}
	if got := [2]Counters{r.counters(limited)[direction], r.counters(free)[direction]}; got != [2]Counters{{3, 3000, 7}, {10, 10000, 0}} {
		r.t.Errorf("%s: counted %+v", direction, got)
	}
}

func TestEachPacketOfABufferHasItsOwnFate(t *testing.T) {
	for direction := qos.Uplink; direction <= qos.Downlink; direction++ {
		r := newLink(t, lab.VethOptions{})
		r.options.NoXDP = true // with XDP on a veth, its peer segments before it sends
		lab.Must(t, r.start(oneSite(10*qos.Gbit)))
		from, to := listenOn(t, r.host, gateway), r.listen()
		if direction == qos.Uplink {
			from, to = to, from
		}
		exchangeBuffer(r, direction, from, to)
	}
}

func TestABufferIsSplitOnALinkWithNoEthernetHeader(t *testing.T) {
	r := &rig{t: t, host: lab.Host(t), peer: lab.Host(t)}
	near, err := r.host.Tun("wg0", "10.10.0.1/24")
	lab.Must(t, err)
	far, err := r.peer.Tun("wg0", "10.10.0.2/24")
	lab.Must(t, err)
	defer near.Close()
	defer far.Close()
	go func() {
		packet := make([]byte, 65536)
		for {
			n, err := near.Read(packet)
			if err != nil {
				return
			}
			_, _ = far.Write(packet[:n]) // a loss shows as a missing arrival
		}
	}()
	r.use("wg0")
	lab.Must(t, r.start(oneSite(10*qos.Gbit)))
	exchangeBuffer(r, qos.Downlink, listenOn(t, r.host, gateway), r.listen())
}

func TestLoopbackChargesEachPacketOnce(t *testing.T) {
	r := &rig{t: t, host: lab.Host(t)}
	lab.Must(t, r.host.SetUp("lo", "10.10.0.1/32", "10.10.0.2/32"))
	r.use("lo")
	b := bearer(1)
	lab.Must(t, r.start(oneSite(10*qos.Mbit), []Bearer{b}))
	ends := [2]receiver{qos.Uplink: listenOn(t, r.host, gateway), qos.Downlink: listenOn(t, r.host, eNodeB)}
	for direction, to := range ends {
		from := ends[1-direction].socket
		setOption(t, from, unix.IPPROTO_UDP, unix.UDP_SEGMENT, len(message(1, 1000)))
		// The buffer cannot be split here, and is larger than its lane.
		for _, packets := range []int{1, 20} {
			_, err := from.WriteTo(slices.Repeat(message(1, 1000), packets), to.socket.LocalAddr())
			lab.Must(t, err)
			for range packets {
				to.next()
			}
			time.Sleep(30 * time.Millisecond)
		}
		if got := r.counters(b)[direction]; got != (Counters{21, 21000, 0}) {
			t.Errorf("%s: counted %+v", qos.Direction(direction), got)
		}
	}
}
