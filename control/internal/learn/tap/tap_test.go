package tap_test

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/control/internal/learn/tap"
	"github.com/firelane-lte/firelane/control/internal/proto/packet"
	"github.com/firelane-lte/firelane/internal/gtpc"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
)

var (
	ipv4 = gtpu.IP{Source: script.MME, Destination: script.SGW}
	ipv6 = gtpu.IP{Source: netip.MustParseAddr("2001:db8::1"), Destination: netip.MustParseAddr("2001:db8::2")}
)

// reader runs a tap on the test's goroutine, for a tick at a time.
type reader struct {
	*tap.Tap
	t        testing.TB
	host     *lab.Namespace
	stop     func()
	payloads [][]byte
}

func newReader(t testing.TB, host *lab.Namespace, names ...string) *reader {
	r := &reader{t: t, host: host}
	lab.Must(t, host.Do(func() (err error) {
		r.Tap, err = tap.Open(names)
		return err
	}))
	t.Cleanup(r.Close)
	return r
}

func (r *reader) Tick() { r.stop() }

func (r *reader) Frame(link layers.LinkType, frame []byte) {
	datagram, _ := packet.Parse(link, frame)
	r.payloads = append(r.payloads, bytes.Clone(datagram.Payload))
}

func (r *reader) read() [][]byte {
	var ctx context.Context
	ctx, r.stop = context.WithCancel(r.t.Context())
	r.payloads = nil
	lab.Must(r.t, r.host.Do(func() error { return r.Run(ctx, r) }))
	return r.payloads
}

func send(t testing.TB, ns *lab.Namespace, name string, frames ...[]byte) {
	socket, err := ns.PacketSocket(name)
	lab.Must(t, err)
	defer socket.Close()
	for _, frame := range frames {
		_, err := socket.Write(frame)
		lab.Must(t, err)
	}
}

func connect(t *testing.T, host, peer *lab.Namespace) {
	lab.Must(t, lab.Veth(lab.End{Namespace: host, Name: "s11"}, lab.End{Namespace: peer, Name: "s11"}, lab.VethOptions{}))
}

// mixture returns IP packets, and the payloads of those that are signalling.
func mixture() (packets, wanted [][]byte) {
	for id, ip := range []gtpu.IP{ipv4, ipv4, ipv6, ipv6} {
		ip.Options, ip.ID = id%2 == 1, uint16(id)
		sctp, tcp := ip, ip
		sctp.Protocol, tcp.Protocol = gtpu.ProtocolSCTP, gtpu.ProtocolTCP
		long, inner := bytes.Repeat([]byte{byte(id)}, 300), ip.Packet(ip.UDP(gtpc.Port, gtpc.Port, nil))
		packets = append(packets, tcp.Packet(ip.UDP(gtpc.Port, gtpc.Port, long)), ip.Packet(ip.UDP(gtpu.Port, gtpu.Port, gtpu.Header{}.Append(nil, inner))))
		packets = append(packets, ip.Fragments(ip.UDP(gtpu.Port, gtpu.Port, long), 200)...)
		signalling := [][]byte{ip.Packet(ip.UDP(40000, gtpc.Port, long)), ip.Packet(ip.UDP(gtpc.Port, 40000, long)), sctp.Packet(long)}
		signalling = append(signalling, ip.Fragments(ip.UDP(gtpc.Port, gtpc.Port, long), 200)...) // with the ID that GTP-U has just used
		for _, each := range signalling {
			datagram, _ := packet.Parse(layers.LinkTypeRaw, each)
			packets, wanted = append(packets, each), append(wanted, datagram.Payload)
		}
	}
	return packets, wanted
}

func TestOnlySignallingPassesAndOnlyOnce(t *testing.T) {
	host, peer := lab.Host(t), lab.Host(t)
	connect(t, host, peer)
	tun, err := host.Tun("tun0")
	lab.Must(t, err)
	defer tun.Close()
	r := newReader(t, host, "lo", "s11", "tun0")
	packets, wanted := mixture()
	check := func(name string) {
		if got := r.read(); !slices.EqualFunc(got, wanted, bytes.Equal) {
			t.Errorf("%s: %d packets passed, want these %d", name, len(got), len(wanted))
		}
	}
	for _, vlans := range [][]uint16{nil, {5}, {5, 6}} {
		var frames [][]byte
		for _, each := range packets {
			frames = append(frames, gtpu.Ethernet{VLANs: vlans}.Frame(each))
		}
		send(t, host, "lo", frames...)
		check(fmt.Sprint("loopback", vlans))
		send(t, host, "s11", frames...)
		check(fmt.Sprint("leaving", vlans))
		send(t, peer, "s11", frames...)
		check(fmt.Sprint("arriving", vlans))
	}
	for _, each := range packets {
		_, err := tun.Write(each)
		lab.Must(t, err)
	}
	check("no Ethernet header")
}

func TestInterfacesAreReadInOrderAndFollowedByName(t *testing.T) {
	host, peer := lab.Host(t), lab.Host(t)
	connect(t, host, peer)
	r := newReader(t, host, "lo", "s11")
	expectBoth := func(when string) {
		r.read()
		for i, name := range []string{"s11", "s11", "lo", "s11", "lo"} {
			send(t, host, name, script.UDPFrame(ipv4, gtpc.Port, []byte{byte(i)}))
		}
		var got []byte
		for _, payload := range r.read() {
			got = append(got, payload[8])
		}
		if !bytes.Equal(got, []byte{0, 1, 2, 3, 4}) || r.Status().Problems != nil {
			t.Fatalf("%s: read %v, %+v", when, got, r.Status())
		}
	}
	expectBoth("at first")
	link, err := host.Link("s11")
	lab.Must(t, err)
	lab.Must(t, host.Netlink.LinkSetDown(link))
	r.read()
	lab.Must(t, host.SetUp("s11"))
	lab.Must(t, host.AwaitCarrier("s11"))
	expectBoth("down and up")
	lab.Must(t, host.Netlink.LinkDel(link))
	if r.read(); !slices.Equal(r.Status().Problems, []string{"s11: there is no such interface"}) {
		t.Errorf("while it is away: %+v", r.Status())
	}
	connect(t, host, peer)
	expectBoth("made anew")
}

func TestWhatIsMissedIsCounted(t *testing.T) {
	const sent = 1500 // 90 MB, which is more than the queue holds
	host := lab.Host(t)
	r := newReader(t, host, "lo")
	send(t, host, "lo", slices.Repeat([][]byte{script.UDPFrame(ipv4, gtpc.Port, make([]byte, 60_000))}, sent)...)
	read := 0
	for more := 1; more > 0; read += more {
		more = len(r.read())
	}
	if missed := r.Status().Missed; missed == 0 || uint64(read)+missed != sent {
		t.Errorf("%d read and %d missed, of %d", read, missed, sent)
	}
}

// BenchmarkUserFragments counts how many fragments of users' packets reach the reader. With the first fragments left out
// the filter has nothing to remember, and passes what a classic filter always must.
func BenchmarkUserFragments(b *testing.B) {
	const packets = 1000
	for skipped, name := range []string{"remembered", "stateless"} {
		b.Run(name, func(b *testing.B) {
			var frames [][]byte
			for id := range uint16(packets) {
				ip := ipv4
				ip.ID = id
				for _, fragment := range ip.Fragments(ip.UDP(gtpu.Port, gtpu.Port, make([]byte, 1508)), 1500)[skipped:] {
					frames = append(frames, gtpu.Ethernet{}.Frame(fragment))
				}
			}
			host, passed := lab.Host(b), 0
			r := newReader(b, host, "lo")
			for b.Loop() {
				send(b, host, "lo", frames...)
				passed += len(r.read())
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(passed)/float64(b.N*packets), "passed/packet")
		})
	}
}
