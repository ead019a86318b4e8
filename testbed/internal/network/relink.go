package network

import (
	"errors"
	"net/netip"

	"github.com/firelane-lte/firelane/internal/lab"
)

// Relink deletes a node's link and makes it anew, as reloading a driver does.
func (n *Network) Relink(node *Node) error {
	link, err := node.Host.Link(Interface)
	if err != nil {
		return err
	}
	if err := node.Host.Netlink.LinkDel(link); err != nil {
		return err
	}
	return node.plug()
}

// Bounce takes a node's link down and brings it up again.
func (n *Network) Bounce(node *Node) error {
	link, err := node.Host.Link(Interface)
	if err != nil {
		return err
	}
	if err := node.Host.Netlink.LinkSetDown(link); err != nil {
		return err
	}
	if err := node.Host.SetUp(Interface); err != nil {
		return err
	}
	return route(node.Host, Interface, node.Address, node.router, node.port)
}

// plug joins a node to its port of its router.
func (n *Node) plug() error { return join(n.Host, Interface, n.Address, n.router, n.port) }

// join links a host to a router's port, which gets the next address and leads to the rest of the network.
func join(host *lab.Namespace, name string, address netip.Addr, router *lab.Namespace, port string) error {
	if err := lab.Veth(
		lab.End{Namespace: host, Name: name, Addresses: []string{address.String() + "/24"}},
		lab.End{Namespace: router, Name: port, Addresses: []string{address.Next().String() + "/24"}},
		lab.VethOptions{},
	); err != nil {
		return err
	}
	return route(host, name, address, router, port)
}

// route also spares both ends ARP, which loses a run's first packets on a busy machine, and the whole
// link if it is lost in a flood.
func route(host *lab.Namespace, name string, address netip.Addr, router *lab.Namespace, port string) error {
	routerLink, err := router.Link(port)
	if err != nil {
		return err
	}
	hostLink, err := host.Link(name)
	if err != nil {
		return err
	}
	return errors.Join(
		pinNeighbour(router, routerLink, address, hostLink),
		pinNeighbour(host, hostLink, address.Next(), routerLink),
		host.AddRoute(netip.MustParsePrefix("10.10.0.0/16"), name, address.Next()))
}
