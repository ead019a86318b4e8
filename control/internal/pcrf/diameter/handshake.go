package diameter

import (
	"bufio"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"
)

const handshakeTimeout = 5 * time.Second

var applications = []uint32{Gx, Rx}

func addressOf(address net.Addr) netip.Addr {
	parsed, _ := netip.ParseAddrPort(address.String()) // sockets of both transports have TCP addresses
	return parsed.Addr().Unmap().WithZone("")
}

// capabilities has no Origin-State-Id, because our sessions outlast a restart.
func (c *Conn) capabilities() []AVP {
	avps := []AVP{
		HostIPAddress.address(addressOf(c.socket.LocalAddr())), VendorID.Uint(0), ProductName.Text("Firelane"),
		SupportedVendorID.Uint(Vendor3GPP), SupportedVendorID.Uint(vendorETSI),
	}
	for _, id := range applications {
		avps = append(avps, AuthApplicationID.Uint(id), VendorSpecificApplicationID.Group(VendorID.Uint(Vendor3GPP), AuthApplicationID.Uint(id)))
	}
	return avps
}

// greet reads the capabilities request that opens a connection, and returns the answer to it.
func (c *Conn) greet(stream *bufio.Reader) (answer []byte, err error) {
	if err := c.socket.SetReadDeadline(time.Now().Add(handshakeTimeout)); err != nil {
		return nil, err
	}
	m, err := ReadMessage(stream)
	if err == nil {
		if fault := c.admit(&Request{m, c}); fault != nil {
			err = fault
		}
	}
	if err != nil {
		c.refuseAndEnd(m, err)
		return nil, err
	}
	return (&Request{m, c}).answer(Success, c.capabilities()), c.socket.SetReadDeadline(time.Time{})
}

func (c *Conn) admit(r *Request) *Fault {
	if !r.isRequest() || r.Command != capabilitiesExchange {
		return Faultf(UnknownPeer, "a connection must open with a capabilities exchange")
	}
	g, from := r.Read(), addressOf(c.socket.RemoteAddr())
	host := strings.ToLower(g.Text(OriginHost))
	networks, listed := c.server.Peers[host]
	if !listed && host != "" {
		return Faultf(UnknownPeer, "%.80q is not among pcrf.peers", host)
	}
	if len(networks) > 0 && !slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(from) }) {
		return Faultf(UnknownPeer, "%s is not among the pcrf.addresses of %s", from, host)
	}
	if fault := r.check(); fault != nil {
		return fault
	} else if !listed {
		return Faultf(InvalidAVPValue, "the Origin-Host is empty").About(OriginHost.example())
	}
	var offered []uint32
	for _, group := range append(g.Groups(VendorSpecificApplicationID), g) {
		offered = slices.Concat(offered, group.Uints(AuthApplicationID), group.Uints(AcctApplicationID))
	}
	for _, id := range applications {
		if slices.Contains(offered, id) || slices.Contains(offered, relay) {
			c.applications = append(c.applications, id)
		}
	}
	product, security := g.Text(ProductName), g.Uints(InbandSecurityID)
	switch {
	case g.Fault() != nil:
		return g.Fault()
	case len(c.applications) == 0:
		return Faultf(NoCommonApplication, "%s offers neither Gx nor Rx", host)
	case len(security) > 0 && !slices.Contains(security, 0):
		return Faultf(NoCommonSecurity, "%s insists on TLS, which is not offered", host)
	}
	c.Host, c.Product = host, product
	c.state.Store(g.Uint(OriginStateID, 0))
	return nil
}
