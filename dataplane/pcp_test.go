package dataplane

import (
	"bytes"
	"errors"
	"math/bits"
	"net"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
)

var lanePCPs = map[qos.Lane]uint8{qos.LaneVoice: 5, qos.LaneBestEffort: 0}

// voiceBestEffortAndOther returns bearers in the lanes of lanePCPs, and one in a lane that has no PCP.
func voiceBestEffortAndOther() []Bearer {
	voice := withGBR(1, qos.Mbit, 0)
	voice.Lane = qos.LaneVoice
	return []Bearer{voice, inLane(2, qos.LaneBestEffort, 0), bearer(3)}
}

// packetSocket opens a packet socket on a link of a namespace.
func packetSocket(t *testing.T, ns *lab.Namespace, name string) (socket int) {
	link, err := ns.Link(name)
	lab.Must(t, err)
	lab.Must(t, ns.Do(func() (err error) {
		socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	t.Cleanup(func() { unix.Close(socket) })
	lab.Must(t, unix.SetsockoptInt(socket, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1))
	lab.Must(t, unix.SetsockoptTimeval(socket, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 20}))
	lab.Must(t, unix.Bind(socket, &unix.SockaddrLinklayer{Protocol: bits.ReverseBytes16(unix.ETH_P_ALL), Ifindex: link.Attrs().Index}))
	return socket
}

// receiveTag returns the outer tag of the next frame that ends in a message.
func receiveTag(t *testing.T, socket int, message []byte) uint16 {
	frame, control := make([]byte, 2048), make([]byte, 128)
	for {
		size, _, _, _, err := unix.Recvmsg(socket, frame, control, 0)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		lab.Must(t, err)
		if bytes.HasSuffix(frame[:size], message) {
			return (*unix.TpacketAuxdata)(unsafe.Pointer(&control[unix.CmsgLen(0)])).Vlan_tci
		}
	}
}

func TestATagOnTheInterfaceGetsItsLanesPCP(t *testing.T) {
	const vlan, ownPCP = 7, 3
	r, bearers := newLink(t, lab.VethOptions{}), voiceBestEffortAndOther()
	r.options.PCP = lanePCPs
	// A bridge hands a frame on with its tag beside it, as a VLAN device above the interface does.
	for _, command := range []string{"add br0 up type bridge", "add near up type veth peer name far", "set far up master br0", "set s1u master br0"} {
		r.run("ip link " + command)
	}
	lab.Must(t, r.start(oneSite(qos.Gbit), bearers))
	receiver := packetSocket(t, r.peer, "s1u")
	for _, through := range []string{"s1u", "near"} {
		sender := packetSocket(t, r.host, through)
		for _, tags := range [][]uint16{{ownPCP<<13 | vlan}, {ownPCP<<13 | vlan, 9}} {
			for i, want := range []uint16{5, 0, ownPCP} {
				ip, sent := outerTo(eNodeB), message(bearers[i].Downlink.TEID, 100+len(tags)+len(through))
				ethernet := gtpu.Ethernet{Source: net.HardwareAddr{2, 0, 0, 0, 0, 1}, Destination: net.HardwareAddr{2, 0, 0, 0, 0, 2}, VLANs: tags}
				_, err := unix.Write(sender, ethernet.Frame(ip.Packet(ip.UDP(gtpu.Port, gtpu.Port, sent))))
				lab.Must(t, err)
				if got := receiveTag(t, receiver, sent); got != want<<13|vlan {
					t.Errorf("through %s with %d tags, lane %s has tag %#x, want PCP %d", through, len(tags), bearers[i].Lane, got, want)
				}
			}
		}
	}
}

func TestAVLANDeviceKeepsItsEgressMapAndGainsTheLanes(t *testing.T) {
	const ownPCP = 3
	for _, name := range []string{"s1u.7", "br0"} {
		t.Run(name, func(t *testing.T) {
			r, bearers := newLink(t, lab.VethOptions{}), voiceBestEffortAndOther()
			if _, err := r.host.Run("ip", strings.Fields("link add link s1u name s1u.7 up type vlan id 7 egress-qos-map 0:3")...); err != nil {
				t.Skipf("this kernel has no vlan, which make test-kernels covers: %v", err)
			}
			if name == "br0" {
				r.run("ip link add br0 up type bridge")
				r.run("ip link set s1u.7 master br0")
			}
			r.run("ip route add 10.10.0.2/32 dev " + name)
			r.run("ip neighbour add 10.10.0.2 lladdr 02:00:00:00:00:02 dev " + name)
			r.options.Interfaces = []string{name}
			receiver, before := packetSocket(t, r.peer, "s1u"), r.run("ip -d link show s1u.7")
			conn, err := r.host.ListenUDP("10.10.0.1:2152")
			lab.Must(t, err)
			defer conn.Close()
			send := func(b Bearer, size int) []byte {
				sent := message(b.Downlink.TEID, size)
				_, err := conn.WriteToUDP(sent, &net.UDPAddr{IP: eNodeB.AsSlice(), Port: gtpu.Port})
				lab.Must(t, err)
				return sent
			}
			for round, c := range []struct {
				pcps map[qos.Lane]uint8
				want []uint16
			}{{nil, []uint16{ownPCP, ownPCP, ownPCP}}, {lanePCPs, []uint16{5, 0, ownPCP}}} {
				r.options.PCP = c.pcps
				lab.Must(t, r.start(oneSite(300*qos.Kbit), bearers))
				for i, b := range bearers {
					if got := receiveTag(t, receiver, send(b, 1000+round)) >> 13; got != c.want[i] {
						t.Errorf("with PCPs %v, lane %s has %d, want %d", c.pcps, b.Lane, got, c.want[i])
					}
				}
			}
			until(t, "packets wait in the class of their lane", func() bool {
				send(bearers[2], 1000)
				send(bearers[2], 1000)
				counters, err := r.SiteCounters()
				lab.Must(t, err)
				return counters[1].Lanes[bearers[2].Lane.Index()].Backlog > 0
			})
			_, wantMap, _ := strings.Cut(before, "egress-qos-map")
			if r.detach(); !strings.Contains(r.run("ip -d link show s1u.7"), wantMap[:strings.Index(wantMap, "}")+1]) {
				t.Errorf("the egress map is now that of\n%s", r.run("ip -d link show s1u.7"))
			}
		})
	}
}
