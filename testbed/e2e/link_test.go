package e2e

import (
	"io"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strconv"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// linkConfig is for Firelane on the gateway's end of a link.
const linkConfig = "interface: s1u\nrole: sgw\nsites:\n" +
	"  - {name: station, addresses: [10.10.0.2, 'fd00:10::2'], downlink: 1Gbit, uplink: 1Gbit}\n"

// linkEnd is one of two hosts that are joined directly, so that frames arrive as they were written.
type linkEnd struct {
	host *lab.Namespace
	// addresses, sockets and fragmentIDs hold IPv4, then IPv6.
	addresses   [2]netip.Addr
	sockets     [2]*traffic.Socket
	fragmentIDs [2]uint16
	raw         *os.File
	// mac is empty on a link with no Ethernet header.
	mac net.HardwareAddr
}

// link is indexed by the direction that an end receives: the gateway, then the eNodeB.
type link [2]*linkEnd

// joiner makes the link between two hosts.
type joiner func(t *trial, a, b lab.End)

func byVeth(options lab.VethOptions) joiner {
	return func(t *trial, a, b lab.End) { lab.Must(t, lab.Veth(a, b, options)) }
}

// byTun joins two tun links as a VPN does.
func byTun(t *trial, a, b lab.End) {
	var tuns [2]*os.File
	for i, end := range []lab.End{a, b} {
		tun, err := end.Namespace.Tun(end.Name, end.Addresses...)
		lab.Must(t, err)
		t.Cleanup(func() { _ = tun.Close() })
		shell(t, end.Namespace, "ip link set "+end.Name+" txqueuelen 10000")
		tuns[i] = tun
	}
	for i := range tuns {
		// Hiding the files' other methods keeps the copy to one packet for each read and write.
		go func() { _, _ = io.Copy(struct{ io.Writer }{tuns[i]}, struct{ io.Reader }{tuns[1-i]}) }()
	}
}

func newLink(t *trial, join joiner, meter *traffic.Meter) link {
	var l link
	var ends [2]lab.End
	for i, last := range []string{"1", "2"} {
		v4, v6 := "10.10.0."+last, "fd00:10::"+last
		l[i] = &linkEnd{host: lab.Host(t), addresses: [2]netip.Addr{netip.MustParseAddr(v4), netip.MustParseAddr(v6)}}
		ends[i] = lab.End{Namespace: l[i].host, Name: network.Interface, Addresses: []string{v4 + "/24", v6 + "/64"}}
	}
	join(t, ends[0], ends[1])
	for _, end := range l {
		device, err := end.host.Link(network.Interface)
		lab.Must(t, err)
		end.mac = device.Attrs().HardwareAddr
		end.raw, err = end.host.PacketSocket(network.Interface)
		lab.Must(t, err)
		t.Cleanup(func() { _ = end.raw.Close() })
		for family, address := range end.addresses {
			end.sockets[family] = end.listen(t, netip.AddrPortFrom(address, gtpu.Port), meter)
		}
	}
	return l
}

func (l link) awaitReceivers() {
	for _, end := range l {
		for _, socket := range end.sockets {
			socket.AwaitRead()
		}
	}
}

// listen opens a socket whose datagrams go to the meter. The kernel has checked their checksums by then.
func (e *linkEnd) listen(t *trial, address netip.AddrPort, meter *traffic.Meter) *traffic.Socket {
	conn, err := e.host.ListenUDP(address.String())
	lab.Must(t, err)
	socket, err := traffic.NewSocket(conn, func(datagram []byte, at time.Time, dscp qos.DSCP) { meter.Observe(datagram, at, dscp) })
	lab.Must(t, err)
	t.Cleanup(socket.Close)
	return socket
}

type markCounts map[qos.DSCP]int

func (m markCounts) total() (sum int) {
	for _, count := range m {
		sum += count
	}
	return sum
}

// sniffFragments counts the marks of the fragments that reach a host, whose socket sees only the first one's.
func sniffFragments(t *trial, end *linkEnd) (stop func() markCounts) {
	marks, done := markCounts{}, make(chan struct{})
	gateway := []netip.Addr{end.addresses[ipv4].Prev(), end.addresses[ipv6].Prev()}
	go func() {
		defer close(done)
		for frame := make([]byte, 1<<16); ; {
			size, err := end.raw.Read(frame)
			if err != nil {
				return
			}
			first := layers.LinkTypeEthernet
			if len(end.mac) == 0 {
				first = layers.LinkTypeRaw
			}
			packet := gopacket.NewPacket(frame[:size], first, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
			switch ip := packet.NetworkLayer().(type) {
			case *layers.IPv4:
				if ip.SrcIP.Equal(gateway[ipv4].AsSlice()) && (ip.FragOffset > 0 || ip.Flags&layers.IPv4MoreFragments != 0) {
					marks[qos.DSCP(ip.TOS>>2)]++
				}
			case *layers.IPv6:
				if ip.SrcIP.Equal(gateway[ipv6].AsSlice()) && packet.Layer(layers.LayerTypeIPv6Fragment) != nil {
					marks[qos.DSCP(ip.TrafficClass>>2)]++
				}
			}
		}
	}()
	return func() markCounts {
		lab.Must(t, end.raw.SetReadDeadline(time.Now()))
		<-done
		return marks
	}
}

func (e *linkEnd) partialPackets(t *trial) int {
	return countOn(t, e.host, "cat /proc/net/sockstat /proc/net/sockstat6", `FRAG6?: inuse (\d+)`)
}

func badChecksums(t *trial, host *lab.Namespace) int {
	return countOn(t, host, "nstat -asz", `(?:IpExtInCsumErrors|UdpInCsumErrors|Udp6InCsumErrors) +(\d+)`)
}

// countOn runs a command on a host, and adds up the numbers that a pattern finds in its output.
func countOn(t *trial, host *lab.Namespace, command, pattern string) (sum int) {
	output, err := host.Run("sh", "-c", command)
	lab.Must(t, err)
	matches := regexp.MustCompile(pattern).FindAllStringSubmatch(output, -1)
	if matches == nil {
		t.Fatalf("%s printed nothing like %s", command, pattern)
	}
	for _, match := range matches {
		number, err := strconv.Atoi(match[1])
		lab.Must(t, err)
		sum += number
	}
	return sum
}
