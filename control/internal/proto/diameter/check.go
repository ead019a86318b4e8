package diameter

import "encoding/binary"

// maxNesting is deeper than any group that is read.
const maxNesting = 4

// required holds the AVPs that each command has exactly once, beyond those of every request.
var required = map[uint32][]Attribute{
	CapabilitiesExchange: {VendorID, ProductName},
	DisconnectPeer:       {DisconnectCause},
	CreditControl:        {CCRequestType, CCRequestNumber},
	SessionTermination:   {TerminationCause},
}

// Check returns what is wrong with a request, whatever its command.
func (m *Message) Check() *Fault {
	if m.flags&flagError != 0 {
		return Faultf(InvalidHeaderBits, "a request cannot have the error bit")
	}
	g := m.Read()
	g.refuseUnknown()
	g.checkLengths(maxNesting)
	g.Require(OriginHost, OriginRealm)
	g.Require(required[m.Command]...)
	if m.Application != 0 {
		g.Require(SessionID, DestinationRealm, AuthApplicationID)
		if g.Text(SessionID) == "" {
			g.Invalid(SessionID, "is empty")
		}
		if g.Uint(AuthApplicationID, m.Application) != m.Application {
			g.Invalid(AuthApplicationID, "is not the header's application")
		}
	}
	g.Text(OriginHost)
	g.Text(OriginRealm)
	g.Uint(OriginStateID, 0)
	switch m.Command {
	case CapabilitiesExchange:
		g.Text(ProductName)
		if len(g.All(HostIPAddress)) == 0 { // it may occur many times
			g.Require(HostIPAddress)
		}
	case DisconnectPeer:
		const rebooting, notWanted = 0, 2
		g.Enum(DisconnectCause, rebooting, notWanted, 0)
	}
	return g.Fault()
}

// checkLengths notes a known AVP whose length does not fit its type, whether or not it would be read.
func (g Group) checkLengths(depth int) {
	for _, a := range g.avps {
		switch kind := a.plain(); {
		case numeric[kind]:
			g.number(a, 0)
		case grouped[kind] && depth > 0:
			g.open(a.Attribute, a.Data).checkLengths(depth - 1)
		case a.Is(HostIPAddress) && !isAddress(a.Data):
			g.Fail(Faultf(InvalidAVPLength, "AVP %d holds %d bytes, which is no address of its family", a.Code, len(a.Data)).About(a.Example()))
		}
	}
}

func isAddress(data []byte) bool {
	const ipv4, ipv6 = 1, 2
	if len(data) <= 2 {
		return false
	}
	family, length := binary.BigEndian.Uint16(data), len(data)-2
	return (family != ipv4 || length == 4) && (family != ipv6 || length == 16)
}
