// Package discover works out a config from what a host's sockets and traffic show. It sends nothing.
package discover

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
)

// The well-known ports.
const (
	portUser    = 2152  // GTP-U
	portControl = 2123  // GTPv2-C
	portS1AP    = 36412 // on SCTP, at the MME
)

// Host is what was seen.
type Host struct {
	Links   []Link
	Sockets []Socket
	// Flows holds each kind of packet that was seen, and each S1AP association.
	Flows map[Flow]bool
	// Route returns the link by which an address is reached, or "".
	Route func(netip.Addr) string
}

// Link is an interface that is up. Each of its prefixes keeps the host's own address.
type Link struct {
	Name     string
	Loopback bool
	Prefixes []netip.Prefix
}

// Socket is bound to one of the well-known ports. Program is "" unless it is one that we know.
type Socket struct {
	Address netip.AddrPort
	Program string
}

// Flow is traffic to one of the well-known ports. Link is "" for an association that was not seen on one.
type Flow struct {
	Link     string
	From, To netip.Addr
	Port     uint16
	// Leaving is set if the host sent or forwarded it.
	Leaving bool
}

// Look reads the host's links and sockets, and listens on every link for a while.
func Look(ctx context.Context, listenFor time.Duration) (*Host, error) {
	host := &Host{Flows: map[Flow]bool{}, Route: route}
	links, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("list the interfaces: %w", err)
	}
	names := map[int]string{}
	for _, link := range links {
		if names[link.Index] = link.Name; link.Flags&net.FlagUp != 0 {
			host.Links = append(host.Links, describe(link))
		}
	}
	if listenFor > 0 {
		if err := host.listen(ctx, listenFor, names); err != nil {
			return nil, err
		}
	}
	host.readSockets()
	return host, nil
}

func describe(link net.Interface) Link {
	described := Link{Name: link.Name, Loopback: link.Flags&net.FlagLoopback != 0}
	addresses, _ := link.Addrs() // a link that has just gone has none
	for _, address := range addresses {
		if prefix, err := netip.ParsePrefix(address.String()); err == nil && !prefix.Addr().IsLinkLocalUnicast() {
			described.Prefixes = append(described.Prefixes, prefix)
		}
	}
	return described
}

func route(to netip.Addr) string {
	routes, err := netlink.RouteGet(to.AsSlice())
	if err != nil || len(routes) == 0 {
		return ""
	}
	link, err := netlink.LinkByIndex(routes[0].LinkIndex)
	if err != nil {
		return ""
	}
	return link.Attrs().Name
}

// holder returns the link that has one of the host's own addresses, and that address's network.
func (h *Host) holder(address netip.Addr) (link string, network netip.Prefix) {
	for _, link := range h.Links {
		for _, prefix := range link.Prefixes {
			if prefix.Addr() == address || address.IsLoopback() && prefix.Contains(address) {
				return link.Name, prefix.Masked()
			}
		}
	}
	return "", netip.Prefix{}
}

func (h *Host) isOwn(address netip.Addr) bool {
	link, _ := h.holder(address)
	return link != ""
}
