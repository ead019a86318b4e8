package peer

import (
	"bufio"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/internal/proto/diameter"
)

const handshakeTimeout = 5 * time.Second

var applications = []uint32{diameter.Gx, diameter.Rx}

func addressOf(address net.Addr) netip.Addr {
	parsed, _ := netip.ParseAddrPort(address.String()) // sockets of both transports have TCP addresses
	return parsed.Addr().Unmap().WithZone("")
}

// capabilities has no Origin-State-Id, because our sessions outlast a restart.
func (c *Conn) capabilities() []diameter.AVP {
	avps := []diameter.AVP{
		diameter.HostIPAddress.Address(addressOf(c.socket.LocalAddr())), diameter.VendorID.Uint(0), diameter.ProductName.Text("Firelane"),
		diameter.SupportedVendorID.Uint(diameter.Vendor3GPP), diameter.SupportedVendorID.Uint(diameter.VendorETSI),
	}
	for _, id := range applications {
		avps = append(avps, diameter.AuthApplicationID.Uint(id), diameter.VendorSpecificApplicationID.Group(diameter.VendorID.Uint(diameter.Vendor3GPP), diameter.AuthApplicationID.Uint(id)))
	}
	return avps
}

// exchangeCapabilities reads the capabilities request that opens a connection, and returns the answer to it.
func (c *Conn) exchangeCapabilities(stream *bufio.Reader) (answer []byte, err error) {
	if err := c.socket.SetReadDeadline(time.Now().Add(handshakeTimeout)); err != nil {
		return nil, err
	}
	m, err := diameter.ReadMessage(stream)
	if err == nil {
		if fault := c.admit(m); fault != nil {
			err = fault
		}
	}
	if err != nil {
		c.refuseAndEnd(m, err)
		return nil, err
	}
	return c.node.Origin.Answer(m, diameter.Success, c.capabilities()...).Bytes(), c.socket.SetReadDeadline(time.Time{})
}

func (c *Conn) admit(r *diameter.Message) *diameter.Fault {
	if !r.IsRequest() || r.Command != diameter.CapabilitiesExchange {
		return diameter.Faultf(diameter.UnknownPeer, "a connection must open with a capabilities exchange")
	}
	g, from := r.Read(), addressOf(c.socket.RemoteAddr())
	host := strings.ToLower(g.Text(diameter.OriginHost))
	networks, listed := c.node.Peers[host]
	if !listed && host != "" {
		return diameter.Faultf(diameter.UnknownPeer, "%.80q is not among pcrf.peers", host)
	}
	if len(networks) > 0 && !slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(from) }) {
		return diameter.Faultf(diameter.UnknownPeer, "%s is not among the pcrf.addresses of %s", from, host)
	}
	if fault := r.Check(); fault != nil {
		return fault
	} else if !listed {
		return diameter.Faultf(diameter.InvalidAVPValue, "the Origin-Host is empty").About(diameter.OriginHost.Example())
	}
	var offered []uint32
	for _, group := range append(g.Groups(diameter.VendorSpecificApplicationID), g) {
		offered = slices.Concat(offered, group.Uints(diameter.AuthApplicationID), group.Uints(diameter.AcctApplicationID))
	}
	for _, id := range applications {
		if slices.Contains(offered, id) || slices.Contains(offered, diameter.Relay) {
			c.applications = append(c.applications, id)
		}
	}
	product, security := g.Text(diameter.ProductName), g.Uints(diameter.InbandSecurityID)
	switch {
	case g.Fault() != nil:
		return g.Fault()
	case len(c.applications) == 0:
		return diameter.Faultf(diameter.NoCommonApplication, "%s offers neither Gx nor Rx", host)
	case len(security) > 0 && !slices.Contains(security, 0):
		return diameter.Faultf(diameter.NoCommonSecurity, "%s insists on TLS, which is not offered", host)
	}
	c.host, c.product = host, product
	c.state.Store(g.Uint(diameter.OriginStateID, 0))
	return nil
}
