package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
)

const (
	linkName = "s1u"
	// unfillable is a capacity that no load here can reach.
	unfillable = 400 * qos.Gbit
)

var (
	gateway = netip.MustParseAddr("10.10.0.1")
	router  = netip.MustParseAddr("10.10.0.2")
	// Every eNodeB is behind the router.
	eNodeBs = netip.MustParsePrefix("10.64.0.0/16")
)

func eNodeB(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, 64, byte((n + 1) >> 8), byte(n + 1)})
}

// teidOf is teid_of in harness.c.
func teidOf(bearer int) uint32 {
	mixed := uint32(bearer+1) * 0x85ebca6b
	return (mixed ^ mixed>>15) * 0xc2b2ae35
}

// bed is a gateway's host and its link, with the data plane that ships on it or with none.
type bed struct {
	host, peer *lab.Namespace
	options    dataplane.Options
	plane      *dataplane.Plane
	bearers    int
	// room is max_bearers, where that is more than the bearers.
	room int
	// capacity is each site's.
	capacity qos.Rate
	// cellOf gives the eNodeB of a bearer.
	cellOf func(bearer int) int
}

func newBed(txQueues int) (_ *bed, err error) {
	b := &bed{capacity: unfillable, cellOf: func(int) int { return 0 }}
	defer func() {
		if err != nil {
			b.close()
		}
	}()
	if b.host, err = lab.NewNamespace(); err != nil {
		return nil, err
	}
	if b.peer, err = lab.NewNamespace(); err != nil {
		return nil, err
	}
	return b, errors.Join(
		lab.Veth(lab.End{Namespace: b.host, Name: linkName, Addresses: []string{gateway.String() + "/24"}},
			lab.End{Namespace: b.peer, Name: linkName, Addresses: []string{router.String() + "/24"}}, lab.VethOptions{Queues: txQueues}),
		b.host.AddRoute(eNodeBs, linkName, router))
}

func (b *bed) close() {
	if b.plane != nil {
		_ = b.host.Do(func() error { return errors.Join(b.plane.Close(), dataplane.Detach(b.options)) }) // the namespace goes next
		os.RemoveAll(b.options.StateDir)
	}
	for _, ns := range []*lab.Namespace{b.host, b.peer} {
		if ns != nil {
			ns.Close()
		}
	}
}

// attachXDP puts one of the benchmark's own programs on a bed's link.
func attachXDP(end *lab.Namespace, program *ebpf.Program) error {
	link, err := end.Link(linkName)
	if err != nil {
		return err
	}
	return end.Do(func() error { return netlink.LinkSetXdpFd(link, program.FD()) })
}

// sitesFor returns a site for each eNodeB, or one for them all.
func sitesFor(count int, capacity qos.Rate) []dataplane.Site {
	sites := make([]dataplane.Site, count)
	for i := range sites {
		sites[i] = dataplane.Site{
			ID: dataplane.SiteID(i + 1), Addresses: []netip.Prefix{netip.PrefixFrom(eNodeB(i), 32)},
			Downlink: capacity, Uplink: capacity, GuaranteeShare: 0.7, Floor: 0.05, SignallingCap: 0.1,
		}
	}
	if count == 1 {
		sites[0].Addresses[0] = eNodeBs
	}
	return sites
}

func (b *bed) tunnels(bearer int) (uplink, downlink qos.Tunnel) {
	return qos.Tunnel{Address: gateway, TEID: teidOf(bearer)}, qos.Tunnel{Address: eNodeB(b.cellOf(bearer)), TEID: teidOf(bearer)}
}

// enforce starts the data plane with some bearers. Each is a UE with an APN-AMBR and a UE-AMBR.
func (b *bed) enforce(sites, bearers int, ambr qos.Rate) error {
	dir, err := os.MkdirTemp("", "firelane-bench")
	if err != nil {
		return err
	}
	b.bearers = bearers
	b.options = dataplane.Options{Interfaces: []string{linkName}, Role: qos.RoleSGW, StateDir: dir, MaxBearers: max(bearers, b.room)}
	return b.host.Do(func() (err error) {
		if b.plane, err = dataplane.Open(b.options); err != nil {
			return err
		}
		if err := b.plane.SetSites(sitesFor(sites, b.capacity)); err != nil {
			return err
		}
		for n := range bearers {
			uplink, downlink := b.tunnels(n)
			if err := b.plane.Apply(nil, []dataplane.Bearer{{
				Uplink: qos.Leg{Tunnel: uplink, APNAMBR: ambr, UEAMBR: 2 * ambr}, Downlink: qos.Leg{Tunnel: downlink, APNAMBR: ambr, UEAMBR: 2 * ambr},
				Treatment: dataplane.Treatment{Lane: qos.LanePreferred, DSCP: qos.AF21, ARPLevel: 8}, Site: dataplane.SiteID(b.cellOf(n)%sites + 1),
			}}); err != nil {
				return err
			}
		}
		return b.plane.Activate()
	})
}

// counted returns the sum of all the bearers' counters.
func (b *bed) counted(direction qos.Direction) (sum dataplane.Counters) {
	for n := range b.bearers {
		counters := b.plane.Counters(b.tunnels(n))[direction]
		sum.Packets, sum.Bytes, sum.Dropped = sum.Packets+counters.Packets, sum.Bytes+counters.Bytes, sum.Dropped+counters.Dropped
	}
	return sum
}

// programs returns the XDP and the tc program, as they are attached to the link.
func (b *bed) programs() (xdp, tc *ebpf.Program, err error) {
	link, err := b.host.Link(linkName)
	if err != nil {
		return nil, nil, err
	}
	filters, err := b.host.Netlink.FilterList(link, netlink.HANDLE_MIN_EGRESS)
	if err != nil || len(filters) != 1 || link.Attrs().Xdp == nil {
		return nil, nil, errors.Join(fmt.Errorf("%s does not have Firelane's two programs", linkName), err)
	}
	if xdp, err = ebpf.NewProgramFromID(ebpf.ProgramID(link.Attrs().Xdp.ProgId)); err != nil {
		return nil, nil, err
	}
	tc, err = ebpf.NewProgramFromID(ebpf.ProgramID(filters[0].(*netlink.BpfFilter).Id))
	return xdp, tc, err
}

func innerPacket(size int) []byte {
	ip := gtpu.IP{Source: netip.MustParseAddr("10.45.0.2"), Destination: netip.MustParseAddr("192.0.2.1")}
	return ip.Packet(ip.UDP(5000, 6000, make([]byte, size-28)))
}

func frameOf(direction qos.Direction, innerSize int) []byte {
	ip := gtpu.IP{Source: eNodeB(0), Destination: gateway}
	if direction == qos.Downlink {
		ip.Source, ip.Destination = ip.Destination, ip.Source
	}
	return gtpu.Ethernet{}.Frame(ip.Packet(ip.UDP(gtpu.Port, gtpu.Port, gtpu.Header{}.Append(nil, innerPacket(innerSize)))))
}
