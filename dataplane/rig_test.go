package dataplane

import (
	"net/netip"
	"runtime"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netns"

	"github.com/firelane-lte/firelane/dataplane/internal/hooks"
	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
)

var (
	gateway, gateway6 = netip.MustParseAddr("10.10.0.1"), netip.MustParseAddr("fd00:10::1")
	eNodeB, eNodeB6   = netip.MustParseAddr("10.10.0.2"), netip.MustParseAddr("fd00:10::2")
	device, server    = netip.MustParseAddr("10.45.0.2"), netip.MustParseAddr("192.0.2.1")
)

// rig is a plane on one end of a veth pair. The test's goroutine runs inside the plane's namespace.
type rig struct {
	*Plane
	t          testing.TB
	host, peer *lab.Namespace
	options    Options
	sentBytes  uint64
}

func enter(t testing.TB, ns *lab.Namespace) {
	runtime.LockOSThread()
	home, err := netns.Get()
	lab.Must(t, err)
	lab.Must(t, netns.Set(netns.NsHandle(ns.FD())))
	t.Cleanup(func() {
		lab.Must(t, netns.Set(home))
		home.Close()
		runtime.UnlockOSThread()
	})
}

// newLink makes the namespaces and the veth pair, and opens no plane yet.
func newLink(t testing.TB, veth lab.VethOptions) *rig {
	r := &rig{t: t, host: lab.Host(t), peer: lab.Host(t)}
	r.connect(veth)
	r.use("s1u")
	return r
}

func (r *rig) use(name string) {
	t := r.t
	enter(t, r.host)
	r.options = Options{Interfaces: []string{name}, Role: qos.RoleSGW, StateDir: t.TempDir(), MaxBearers: 1000}
	t.Cleanup(func() {
		if r.Plane != nil {
			r.Close()
		}
		lab.Must(t, Detach(r.options))
	})
}

func (r *rig) connect(veth lab.VethOptions) {
	lab.Must(r.t, lab.Veth(
		lab.End{Namespace: r.host, Name: "s1u", Addresses: []string{"10.10.0.1/24", "fd00:10::1/64"}},
		lab.End{Namespace: r.peer, Name: "s1u", Addresses: []string{"10.10.0.2/24", "fd00:10::2/64"}}, veth))
}

func newRig(t testing.TB, sites []Site, ues ...[]Bearer) *rig {
	r := newLink(t, lab.VethOptions{})
	lab.Must(t, r.start(sites, ues...))
	return r
}

// start does what an agent does, also after an earlier start.
func (r *rig) start(sites []Site, ues ...[]Bearer) (err error) {
	if r.Plane != nil {
		r.Close()
	}
	if r.Plane, err = Open(r.options); err != nil {
		return err
	}
	lab.Must(r.t, r.SetSites(sites))
	for _, ue := range ues {
		lab.Must(r.t, r.Apply(nil, ue))
	}
	return r.Activate()
}

func oneSite(capacity qos.Rate) []Site {
	return []Site{{
		ID: 1, Addresses: []netip.Prefix{netip.PrefixFrom(eNodeB, 32), netip.PrefixFrom(eNodeB6, 128)},
		Downlink: capacity, Uplink: capacity, GuaranteeShare: 0.7, Floor: 0.05, SignallingCap: 0.1,
	}}
}

// bearer returns a bearer of site 1 with no limits, whose tunnels both have the TEID.
func bearer(teid uint32) Bearer {
	return Bearer{
		Uplink: qos.Leg{Tunnel: qos.Tunnel{Address: gateway, TEID: teid}}, Downlink: qos.Leg{Tunnel: qos.Tunnel{Address: eNodeB, TEID: teid}},
		Treatment: Treatment{Lane: qos.LanePreferred, DSCP: qos.AF21, ARPLevel: 8}, Site: 1,
	}
}

func (r *rig) counters(b Bearer) [2]Counters { return r.Counters(b.Uplink.Tunnel, b.Downlink.Tunnel) }

func (r *rig) status() Status {
	status, err := r.Status()
	lab.Must(r.t, err)
	return status
}

func innerPacket(size int) []byte {
	ip := gtpu.IP{Source: server, Destination: device}
	return ip.Packet(ip.UDP(5000, 6000, make([]byte, size-28)))
}

func outerTo(address netip.Addr) gtpu.IP {
	sources := map[netip.Addr]netip.Addr{gateway: eNodeB, eNodeB: gateway, gateway6: eNodeB6, eNodeB6: gateway6}
	if source, ok := sources[address]; ok {
		return gtpu.IP{Source: source, Destination: address}
	}
	return gtpu.IP{Source: gateway, Destination: address}
}

func udpFrame(ip gtpu.IP, source, destination uint16, payload []byte) []byte {
	return gtpu.Ethernet{}.Frame(ip.Packet(ip.UDP(source, destination, payload)))
}

func tunnelFrame(tunnel qos.Tunnel, inner []byte) []byte {
	return udpFrame(outerTo(tunnel.Address), gtpu.Port, gtpu.Port, gtpu.Header{TEID: tunnel.TEID}.Append(nil, inner))
}

// outcome is what a program did with a frame.
type outcome struct {
	passed bool
	frame  []byte
	lane   qos.Lane
}

// probe runs frames through the programs that are attached to the interface.
type probe struct {
	t               testing.TB
	ingress, egress *ebpf.Program
}

func (r *rig) probe() probe {
	found, err := r.survey(r.options.Interfaces[0])
	lab.Must(r.t, err)
	p := probe{r.t, openProgram(max(found.xdp, found.tc.Ours[hooks.Ingress])), openProgram(found.egressProgram())}
	r.t.Cleanup(func() {
		p.ingress.Close()
		p.egress.Close()
	})
	return p
}

func (p probe) run(program *ebpf.Program, frame []byte) outcome {
	const xdpPass, tcUnspec, priorityWord = 2, ^uint32(0), 8
	var context [48]uint32 // struct __sk_buff
	options := ebpf.RunOptions{Data: frame, DataOut: make([]byte, len(frame)+256)}
	if program.Type() != ebpf.XDP {
		options.Context, options.ContextOut = context, &context
	}
	verdict, err := program.Run(&options)
	lab.Must(p.t, err)
	const laneBase = uint16(kernel.BPFLimitCLASS_LANE_BASE)
	class := uint16(context[priorityWord])
	return outcome{verdict == tcUnspec || program.Type() == ebpf.XDP && verdict == xdpPass, options.DataOut, qos.Lane(max(class&15, laneBase) - laneBase)}
}

// send runs a frame through the program that a gateway has for the direction.
func (p probe) send(direction qos.Direction, frame []byte) outcome {
	if direction == qos.Uplink {
		return p.run(p.ingress, frame)
	}
	return p.run(p.egress, frame)
}

// burst sends packets of 1,000 bytes, and returns how many passed.
func (p probe) burst(b Bearer, direction qos.Direction, packets int) (passed int) {
	frame := tunnelFrame(b.leg(direction).Tunnel, innerPacket(1000))
	for range packets {
		if p.send(direction, frame).passed {
			passed++
		}
	}
	return passed
}

// siteOf returns the site whose lanes count a leaving frame.
func (r *rig) siteOf(p probe, frame []byte) SiteID {
	before, err := r.SiteCounters()
	lab.Must(r.t, err)
	p.run(p.egress, frame)
	after, err := r.SiteCounters()
	lab.Must(r.t, err)
	for site := range after {
		if after[site].Lanes != before[site].Lanes {
			return site
		}
	}
	return 0
}
