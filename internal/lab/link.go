package lab

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// End is one end of a veth pair.
type End struct {
	Namespace *Namespace
	Name      string
	// Addresses are written like 10.10.0.1/24.
	Addresses []string
}

// VethOptions apply to both ends. A zero takes the default: 1,500 bytes, one queue.
type VethOptions struct {
	MTU, Queues int
}

// Veth joins two ends, which may be in one namespace, and returns when both carry packets.
func Veth(a, b End, options VethOptions) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU = a.Name, options.MTU
	attrs.NumTxQueues, attrs.NumRxQueues = max(options.Queues, 1), max(options.Queues, 1)
	pair := netlink.NewVeth(attrs)
	pair.PeerName, pair.PeerNamespace = b.Name, netlink.NsFd(b.Namespace.FD())
	if err := a.Namespace.Netlink.LinkAdd(pair); err != nil {
		return fmt.Errorf("add the veth pair %s and %s: %w", a.Name, b.Name, err)
	}
	for _, end := range []End{a, b} {
		if err := end.Namespace.SetUp(end.Name, end.Addresses...); err != nil {
			return err
		}
	}
	for _, end := range []End{a, b} {
		if err := end.Namespace.AwaitCarrier(end.Name); err != nil {
			return err
		}
	}
	return nil
}

// AwaitCarrier waits because the kernel starts a link's queues some time after its carrier comes on.
func (ns *Namespace) AwaitCarrier(name string) error {
	for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); time.Sleep(2 * time.Millisecond) {
		link, err := ns.Link(name)
		if err != nil || link.Attrs().OperState == netlink.OperUp {
			return err
		}
	}
	return fmt.Errorf("%s did not come up", name)
}

// Link returns the link with that name, as it is now.
func (ns *Namespace) Link(name string) (netlink.Link, error) {
	link, err := ns.Netlink.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("find the link %s: %w", name, err)
	}
	return link, nil
}

// SetUp brings a link up and adds addresses, written like 10.10.0.1/24. They can be used at once.
func (ns *Namespace) SetUp(name string, addresses ...string) error {
	link, err := ns.Link(name)
	if err != nil {
		return err
	}
	if err := ns.Netlink.LinkSetUp(link); err != nil {
		return fmt.Errorf("bring %s up: %w", name, err)
	}
	for _, text := range addresses {
		address, err := netlink.ParseAddr(text)
		if err != nil {
			return err
		}
		address.Flags = unix.IFA_F_NODAD
		if err := ns.Netlink.AddrAdd(link, address); err != nil {
			return fmt.Errorf("add %s to %s: %w", text, name, err)
		}
	}
	return nil
}

// AddRoute sends a prefix out of a link, through a router unless via is the zero address.
func (ns *Namespace) AddRoute(to netip.Prefix, name string, via netip.Addr) error {
	link, err := ns.Link(name)
	if err != nil {
		return err
	}
	destination := &net.IPNet{IP: to.Masked().Addr().AsSlice(), Mask: net.CIDRMask(to.Bits(), to.Addr().BitLen())}
	route := &netlink.Route{LinkIndex: link.Attrs().Index, Dst: destination, Gw: via.AsSlice()}
	if err := ns.Netlink.RouteAdd(route); err != nil {
		return fmt.Errorf("route %s through %s: %w", to, name, err)
	}
	return nil
}

// Tun makes a link with no Ethernet header and brings it up. Each read or write of the file is
// one IP packet, and closing the file removes the link.
func (ns *Namespace) Tun(name string, addresses ...string) (*os.File, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	var file *os.File
	err = ns.Do(func() error {
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
		if err != nil {
			return err
		}
		// Go's poller accepts the descriptor only once it has a link.
		if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
			_ = unix.Close(fd)
			return err
		}
		file = os.NewFile(uintptr(fd), name)
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("make the tun link %s with /dev/net/tun: %w", name, err)
	}
	if err := ns.SetUp(name, addresses...); err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}

// Sysctl sets one of the namespace's settings, named by its path such as net/ipv4/ip_forward.
func (ns *Namespace) Sysctl(path, value string) error {
	return ns.Do(func() error { return os.WriteFile("/proc/sys/"+path, []byte(value), 0) })
}
