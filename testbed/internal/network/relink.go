package network

import (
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
	return n.plug(node)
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
	return n.route(node)
}

// plug joins a node to its port of the router.
func (n *Network) plug(node *Node) error {
	if err := lab.Veth(
		lab.End{Namespace: node.Host, Name: Interface, Addresses: []string{node.Address.String() + "/24"}},
		lab.End{Namespace: n.router, Name: node.port, Addresses: []string{node.Address.Next().String() + "/24"}},
		lab.VethOptions{},
	); err != nil {
		return err
	}
	return n.route(node)
}

func (n *Network) route(node *Node) error {
	if err := n.pinNeighbours(node); err != nil {
		return err
	}
	return node.Host.AddRoute(netip.MustParsePrefix("10.10.0.0/16"), Interface, node.Address.Next())
}
