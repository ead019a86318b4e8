// Package network is a small LTE user plane in throw-away namespaces:
//
//	server ─ gateway ─ backhaul router ─┬─ eNodeB 0 ─ devices
//	                                    └─ eNodeB 1 ─ devices
//
// The gateway and the eNodeBs tunnel IP packets in GTP-U and enforce nothing, like the cores
// that Firelane runs beside. A tree of [Link] values may stand between the router and the eNodeBs.
package network

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// Interface is the name of the link that carries the tunnels, on the gateway and on each eNodeB.
const Interface = "s1u"

// FrameOverhead is what Ethernet, IPv4, UDP and GTP-U add to an inner packet.
const FrameOverhead = 14 + 20 + 8 + 8

// Options shape a network.
type Options struct {
	// Sites is how many eNodeBs there are, from 1 to 100.
	Sites int
	// Bottleneck is the real speed of each site's downlink, behind a plain FIFO. 0 leaves it unlimited.
	// It suits steady traffic only, since it lets a burst of 200 ms through at once. Do not combine it with Links.
	Bottleneck qos.Rate
	// Links put rates, queues and delays between the router and the eNodeBs. A site that has none is joined directly.
	Links []LinkOptions
}

// Network is a gateway and its eNodeBs, one to a site.
type Network struct {
	Gateway *Node
	ENodeBs []*Node
	// Meter starts the flows that [Network.Flow] returns.
	Meter traffic.Meter

	routers []*lab.Namespace // the gateway's is first
	links   map[string]*Link
	bearers map[uint32]*bearerPath // by uplink TEID
}

// New builds a network. It needs root.
func New(options Options) (*Network, error) {
	n := &Network{links: map[string]*Link{}, bearers: map[uint32]*bearerPath{}}
	if err := n.build(options); err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

func (n *Network) build(options Options) error {
	if _, err := n.addRouter(); err != nil {
		return err
	}
	for _, link := range options.Links {
		if err := n.addLink(link); err != nil {
			return fmt.Errorf("make the link %q: %w", link.Name, err)
		}
	}
	n.Gateway = &Node{meter: &n.Meter, sends: qos.Downlink}
	if err := n.connect(n.Gateway, 0, "gateway", serverAddress.String()+"/10"); err != nil {
		return err
	}
	for site := range options.Sites {
		eNodeB := &Node{meter: &n.Meter, sends: qos.Uplink}
		n.ENodeBs = append(n.ENodeBs, eNodeB)
		if err := n.connect(eNodeB, byte(site+1), SiteName(site)); err != nil {
			return err
		}
		if err := eNodeB.Host.AddRoute(netip.PrefixFrom(serverAddress, 32), tunName, netip.Addr{}); err != nil {
			return err
		}
		if options.Bottleneck > 0 {
			if err := n.narrow(SiteName(site), options.Bottleneck); err != nil {
				return fmt.Errorf("limit the link of %s: %w", SiteName(site), err)
			}
		}
	}
	return nil
}

func (n *Network) addRouter() (*lab.Namespace, error) {
	router, err := lab.NewNamespace()
	if err != nil {
		return nil, err
	}
	n.routers = append(n.routers, router)
	// Packets come back from a delay line on a link that has no route to their source.
	return router, errors.Join(router.Sysctl("net/ipv4/ip_forward", "1"),
		router.Sysctl("net/ipv4/conf/all/rp_filter", "0"), router.Sysctl("net/ipv4/conf/default/rp_filter", "0"))
}

// connect makes a node's host, joins it to a port of its router and starts it.
func (n *Network) connect(node *Node, subnet byte, port string, tunAddresses ...string) (err error) {
	if node.Host, err = lab.NewNamespace(); err != nil {
		return err
	}
	node.Address = netip.AddrFrom4([4]byte{10, 10, subnet, 1})
	node.router, node.port = n.routerBehind(n.links[port]), port
	if err := errors.Join(node.plug(), n.links[port].routeTo(node.Address)); err != nil {
		return err
	}
	return node.start(tunAddresses)
}

// AwaitReceivers waits a few seconds at most for the meter to know of every packet that has arrived.
func (n *Network) AwaitReceivers() (caughtUp bool) {
	caughtUp = n.Gateway.socket.AwaitRead()
	for _, eNodeB := range n.ENodeBs {
		caughtUp = eNodeB.socket.AwaitRead() && caughtUp
	}
	return caughtUp
}

// Close takes the network away. Stop its runs and transfers first.
func (n *Network) Close() {
	for _, node := range append(n.ENodeBs, n.Gateway) {
		if node != nil {
			node.close()
		}
	}
	for _, link := range n.links {
		link.close()
	}
	for _, router := range n.routers {
		router.Close()
	}
}

// SiteName returns what [Network.Config] calls a site.
func SiteName(site int) string { return fmt.Sprintf("station-%d", site+1) }

// Sender returns the first node that sends in a direction.
func (n *Network) Sender(direction qos.Direction) *Node {
	if direction == qos.Uplink {
		return n.ENodeBs[0]
	}
	return n.Gateway
}

// Host returns where Firelane runs in a role. In the pgw role the eNodeBs stand in for S-GWs.
func (n *Network) Host(role qos.Role) *lab.Namespace { return n.Sender(role.Leaving()).Host }

// Config returns a config for Firelane in which each site has the capacity in both directions.
// It ends in the last site, so that keys can be added to that.
func (n *Network) Config(role qos.Role, capacity qos.Rate) string {
	var config strings.Builder
	fmt.Fprintf(&config, "interface: %s\nrole: %s\nsites:\n", Interface, role)
	for site, eNodeB := range n.ENodeBs {
		fmt.Fprintf(&config, "  - name: %s\n    addresses: [%s]\n    downlink: %s\n    uplink: %[3]s\n",
			SiteName(site), eNodeB.Address, capacity)
	}
	return config.String()
}
