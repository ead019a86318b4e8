package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// wireGuardOverhead is Ethernet, IPv4, UDP, WireGuard's header and tag, and its longest padding.
const wireGuardOverhead = 14 + 20 + 8 + 16 + 16 + 15

// tunnelKind holds what docs/tunnels.md says of a VPN.
type tunnelKind struct {
	name string
	vpn  vpn
	// overhead is the most that is added over IPv4 on Ethernet, and padding is the part of it that varies.
	overhead, padding     int
	copiesDSCP, copiesECN bool
}

var tunnelKinds = []tunnelKind{
	{name: "wireguard-go", vpn: wireGuardGo, overhead: wireGuardOverhead, padding: 15},
	{name: "kernel WireGuard", vpn: kernelWireGuard, overhead: wireGuardOverhead, padding: 15, copiesECN: true},
	{name: "ESP with AES-GCM", vpn: xfrm("aead 'rfc4106(gcm(aes))' " + exampleKey(20) + " 128"),
		overhead: 71, padding: 3, copiesDSCP: true, copiesECN: true},
	{name: "ESP with AES-CBC", vpn: xfrm("enc 'cbc(aes)' " + exampleKey(16) + " auth-trunc 'hmac(sha256)' " + exampleKey(32) + " 128"),
		overhead: 91, padding: 15, copiesDSCP: true, copiesECN: true},
}

func TestTunnelHeaders(t *testing.T) {
	light(t)
	for _, kind := range tunnelKinds {
		for family, prefix := range []string{"192.0.2.1/24", "2001:db8::1/64"} {
			t.Run(kind.name+" over "+[]string{"IPv4", "IPv6"}[family], func(t *testing.T) {
				scenarioOnAnyKernel(t, func(t *trial) { inspectTunnel(t, kind, netip.MustParsePrefix(prefix)) })
			})
		}
	}
}

// inspectTunnel runs Firelane on a VPN's link, and looks at the frames that carry a voice bearer's packets.
func inspectTunnel(t *trial, kind tunnelKind, underlay netip.Prefix) {
	const (
		smallest, sizes = 400, 16 // every amount of padding
		tunnelHeaders   = 20 + 8 + 8
	)
	var meter traffic.Meter
	l := newLink(t, func(t *trial, a, b lab.End) {
		far := netip.PrefixFrom(underlay.Addr().Next(), underlay.Bits())
		lab.Must(t, lab.Veth(lab.End{Namespace: a.Namespace, Name: "wan", Addresses: []string{underlay.String()}},
			lab.End{Namespace: b.Namespace, Name: "wan", Addresses: []string{far.String()}}, lab.VethOptions{}))
		kind.vpn(t, a.Name, [2]vpnEnd{{a.Namespace, underlay.Addr()}, {b.Namespace, far.Addr()}})
		lab.Must(t, a.Namespace.SetUp(a.Name, a.Addresses...))
		lab.Must(t, b.Namespace.SetUp(b.Name, b.Addresses...))
	}, &meter)
	gateway, eNodeB := l[qos.Uplink], l[qos.Downlink]
	voice := qos.Bearer{IMSI: "001010000000001", EBI: 6, ARP: qos.ARP{Level: 8}}
	for _, direction := range directions {
		voice.Leg(direction).Tunnel = qos.Tunnel{Address: l[direction].addresses[ipv4], TEID: 1}
	}
	agent := lab.StartAgent(t, gateway.host, strings.ReplaceAll(linkConfig, "1Gbit", "500kbit"))
	lab.Must(t, agent.Load(network.Guaranteed(voice, 1, 200*qos.Kbit, qos.Mbit)))
	// A gateway that follows RFC 6040 copies ECT to the header that the VPN sees.
	lab.Must(t, gateway.sockets[ipv4].SetOption(unix.IPPROTO_IP, unix.IP_TOS, gtpu.ECT0))
	wan, err := eNodeB.host.PacketSocket("wan")
	lab.Must(t, err)
	defer wan.Close()

	transmit := form{}.transmitter(t, gateway, eNodeB, &meter)
	send := func(teid uint32, size, packets int) *traffic.Flow {
		flow := &traffic.Flow{
			Rate: qos.Mbit, Burst: packets, Count: packets, Packet: network.InnerPacket(innerAddresses[ipv4], innerAddresses[ipv4].Next(), size),
			Send: func(packet []byte) error { return transmit(gtpu.Header{TEID: teid}.Append(nil, packet)) },
		}
		t.Cleanup(meter.Start(flow).Stop)
		for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
			if report := everything().Report(flow); report.Sent-report.Lost == packets {
				break
			}
		}
		return flow
	}
	var flows []*traffic.Flow
	var overheads []int
	var marked, ect int
	for size := smallest; size < smallest+sizes; size++ {
		flows = append(flows, send(1, size, 1))
		lab.Must(t, wan.SetReadDeadline(time.Now().Add(time.Second)))
		frame, length := make([]byte, 2048), 0
		for length < smallest { // handshakes and neighbour discovery are shorter
			length, err = wan.Read(frame)
			lab.Must(t, err)
		}
		overheads = append(overheads, length-size-tunnelHeaders)
		class := gtpu.TrafficClass(frame[14:])
		marked += count(qos.DSCP(class>>2) == qos.EF)
		ect += count(class&gtpu.CE == gtpu.ECT0)
	}
	// These take 200 ms at the site's rate, so they must come through Firelane's queues.
	start := time.Now()
	burst := send(2, 1000, 11)

	most := kind.overhead + 20*count(underlay.Addr().Is6())
	t.exact("the most bytes added", float64(slices.Max(overheads)), exactly(float64(most)))
	t.exact("the fewest bytes added", float64(slices.Min(overheads)), exactly(float64(most-kind.padding)))
	t.exact("frames marked EF", float64(marked), exactly(float64(sizes*count(kind.copiesDSCP))))
	t.exact("frames marked ECT", float64(ect), exactly(float64(sizes*count(kind.copiesECN))))
	t.whole("out of the tunnel", everything().Report(flows...))
	t.marked("out of the tunnel", everything().Report(flows...), qos.EF)
	t.whole("a burst of best effort", everything().Report(burst))
	t.exact("a burst of best effort, ms until the last packet", everything().Report(burst).LastArrival.Sub(start).Seconds()*1000, atLeast(100))
}

func count(yes bool) int {
	if yes {
		return 1
	}
	return 0
}

func TestWireGuardInAFlood(t *testing.T) {
	const capacity, floodSize = 5 * qos.Mbit, 500
	scenario(t, func(t *trial) {
		links := catchingUp(station(0, "", capacity))
		overheads := []int{wireGuardOverhead, 0}
		var beds []*bed
		for _, overhead := range overheads {
			b := prepareBedOn(t, qos.RoleSGW, networkOf(links), func(n *network.Network) string {
				return strings.Replace(configOf(n, links), network.Interface, "wg0", 1) + fmt.Sprintf("    overhead: %d\n", overhead)
			})
			beds = append(beds, b)
		}
		beds = append(beds, plainBed(t, qos.RoleSGW, networkOf(links)))
		var voices, floods, controls []*traffic.Flow
		for _, b := range beds {
			b.tunnelThrough(wireGuardGo, "wg0")
			if b.agent != nil {
				lab.Must(t, b.agent.Start(t.Context()))
			}
			voice, crowd := network.Guaranteed(b.NewUE(0), 65, 4*voiceRate, 8*voiceRate), b.NewUE(0)
			b.load(voice, crowd)
			voices = append(voices, b.Flow(voice, qos.Downlink, 4*voiceRate, voiceSize))
			floods, controls = append(floods, b.Flow(crowd, qos.Downlink, capacity*3/2, floodSize)), append(controls, b.control())
		}
		var stops []func()
		for i, b := range beds {
			stops = append(stops, b.start(voices[i], floods[i], controls[i]))
		}
		window := watch(2*warmUp, span(2*time.Second))
		concurrently(stops...)

		counted, uncounted, plain := window.Report(voices[0]), window.Report(voices[1]), window.Report(voices[2])
		t.whole("with overhead, voice", everything().Report(voices[0]))
		t.beside("  without overhead", uncounted.Loss())
		t.beside(throughFIFO, plain.Loss())
		t.prompt("with overhead, voice", counted, 5, controls[0])
		t.timed("  without overhead", uncounted.Delay(98), atLeast(100), atLeast(100))
		t.beside(throughFIFO, plain.Delay(98))
		t.timed("with overhead, % of what the FIFO carried",
			100*window.Report(voices[0], floods[0]).Rate/window.Report(voices[2], floods[2]).Rate, atLeast(94), atLeast(88))
	})
}

// tunnelThrough sends what the gateway and the first eNodeB exchange through a VPN, and waits for its handshake.
func (b *bed) tunnelThrough(connect vpn, name string) {
	nodes := [2]*network.Node{b.Gateway, b.ENodeBs[0]}
	var ends [2]vpnEnd
	for i, node := range nodes {
		ends[i] = vpnEnd{node.Host, node.Address.Next().Next()} // after the router's
		lab.Must(b.t, node.Host.SetUp(network.Interface, ends[i].address.String()+"/24"))
	}
	connect(b.t, name, ends)
	for i, node := range nodes {
		lab.Must(b.t, node.Host.SetUp(name))
		shell(b.t, node.Host, fmt.Sprintf("ip route add %s dev %s src %s; ip route add %s via %s src %s",
			nodes[1-i].Address, name, node.Address, ends[1-i].address, node.Address.Next(), ends[i].address))
	}
	_, err := b.Download(b.NewUE(0), 1)
	lab.Must(b.t, err)
}
