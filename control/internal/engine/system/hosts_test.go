package system

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
)

// gateway is a host for an agent. Its link leads to a core namespace, which holds both its
// eNodeB's address and, at 10.10.N.3, whatever engines and NATS servers a test has.
type gateway struct {
	t        testing.TB
	number   int
	host     *lab.Namespace
	from, to *net.UDPConn
}

func newGateway(t testing.TB, core *lab.Namespace, number int) *gateway {
	g := &gateway{t: t, number: number, host: lab.Host(t)}
	lab.Must(t, lab.Veth(
		lab.End{Namespace: g.host, Name: "s1u", Addresses: []string{g.address(1) + "/24"}},
		lab.End{Namespace: core, Name: fmt.Sprint("to", number), Addresses: []string{g.address(2) + "/24", g.address(3) + "/24"}},
		lab.VethOptions{}))
	var err error
	g.from, err = g.host.ListenUDP(g.address(1) + ":2152")
	lab.Must(t, err)
	g.to, err = core.ListenUDP(g.address(2) + ":2152")
	lab.Must(t, err)
	t.Cleanup(func() {
		g.from.Close()
		g.to.Close()
	})
	socket, err := g.to.SyscallConn()
	lab.Must(t, err)
	lab.Must(t, socket.Control(func(fd uintptr) { lab.Must(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVTOS, 1)) }))
	return g
}

func (g *gateway) address(host int) string { return fmt.Sprintf("10.10.%d.%d", g.number, host) }

func (g *gateway) config() string {
	return fmt.Sprintf("name: gateway-%d\ninterface: s1u\nrole: sgw\nsites: [{name: site-%[1]d, addresses: [%s], downlink: 10Mbit, uplink: 10Mbit}]\n", g.number, g.address(2))
}

// bearer returns the default bearer of imsi(number).
func (g *gateway) bearer(number int) qos.Bearer {
	leg := func(host int) qos.Leg {
		return qos.Leg{Tunnel: qos.Tunnel{Address: netip.MustParseAddr(g.address(host)), TEID: uint32(number)}}
	}
	return qos.Bearer{IMSI: imsi(number), APN: "internet", EBI: 5, QCI: 9, ARP: qos.ARP{Level: 12, Preemptable: true}, Uplink: leg(1), Downlink: leg(2)}
}

const probeBytes = 100

// mark sends one packet down a bearer, and returns the DSCP that the kernel gave it.
func (g *gateway) mark(bearer qos.Bearer) (qos.DSCP, error) {
	inner := gtpu.IP{Source: netip.MustParseAddr("192.0.2.1"), Destination: netip.MustParseAddr("10.45.0.2")}
	packet := gtpu.Header{Type: gtpu.GPDU, TEID: bearer.Downlink.TEID}.Append(nil, inner.Packet(inner.UDP(9, 9, make([]byte, probeBytes-28))))
	if _, err := g.from.WriteToUDPAddrPort(packet, netip.AddrPortFrom(bearer.Downlink.Address, 2152)); err != nil {
		return 0, err
	}
	control := make([]byte, 64)
	_ = g.to.SetReadDeadline(time.Now().Add(10 * time.Second))
	_, size, _, _, err := g.to.ReadMsgUDP(packet, control)
	if err != nil {
		return 0, err
	}
	messages, err := unix.ParseSocketControlMessage(control[:size])
	if err != nil {
		return 0, err
	}
	return qos.DSCP(messages[0].Data[0] >> 2), nil
}

// raised reports whether the kernel marks a default bearer as the default policy has it for an emergency.
func (g *gateway) raised(bearer qos.Bearer) bool {
	g.t.Helper()
	mark, err := g.mark(bearer)
	lab.Must(g.t, err)
	return mark == emergencyMark
}

const emergencyMark qos.DSCP = 26 // AF31, that of QCI 70

func serviceOf(t testing.TB, process *lab.Agent) service {
	return await(t, process.StateDir, &http.Transport{DialContext: process.Namespace.DialContext})
}

func start(t testing.TB, host *lab.Namespace, command, config string) *lab.Agent {
	t.Helper()
	process := lab.PrepareAgent(t, host, config)
	process.Command = command
	lab.Must(t, process.Start(t.Context()))
	return process
}

func writeFile(t testing.TB, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	lab.Must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// apart starts an engine with an embedded store, and an agent on each of some gateways.
func apart(t testing.TB, count int) (engine *lab.Agent, gateways []*gateway, agents []*lab.Agent) {
	core, password := lab.Host(t), writeFile(t, "password", "an example password\n")
	engine = start(t, core, "engine", fmt.Sprintf("listen: 127.0.0.1:8420\nstore: {listen: ':4222', password_file: %s}", password))
	for number := range count {
		g := newGateway(t, core, number)
		store := fmt.Sprintf("store: {servers: ['nats://%s:4222'], password_file: %s}", g.address(3), password)
		gateways, agents = append(gateways, g), append(agents, start(t, g.host, "agent", g.config()+store))
	}
	awaitAgents(t, serviceOf(t, engine), count)
	return engine, gateways, agents
}

func awaitAgents(t testing.TB, s service, count int) {
	t.Helper()
	eventually(t, "every agent is current", func() bool {
		return fmt.Sprint(s.all("/agents?", "current", 1000)) == fmt.Sprint(slices.Repeat([]bool{true}, count))
	})
}
