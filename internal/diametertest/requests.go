package diametertest

import (
	"fmt"
	"net/netip"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
)

// The applications, and the realm of every peer.
const (
	Gx    = 16777238
	Rx    = 16777236
	Realm = "localdomain"
)

// Hello returns a Capabilities-Exchange-Request for both applications.
func (p *Peer) Hello(product string, state uint32) []byte {
	return p.Request(0, diam.CapabilitiesExchange, "",
		Text(avp.HostIPAddress, "\x00\x01\x7f\x00\x00\x01"), Uint(avp.VendorID, 0), Text(avp.ProductName, product), Uint(avp.OriginStateID, state),
		Uint(avp.AuthApplicationID, Rx), Grouped(avp.VendorSpecificApplicationID, Uint(avp.VendorID, 10415), Uint(avp.AuthApplicationID, Gx)))
}

// Address returns a Framed-IP-Address, or a Framed-IPv6-Prefix of some length.
func Address(address netip.Addr, bits uint8) *diam.AVP {
	if address.Is4() {
		return Text(avp.FramedIPAddress, string(address.AsSlice()))
	}
	return Text(avp.FramedIPv6Prefix, string(append([]byte{0, bits}, address.AsSlice()[:bits/8]...)))
}

// CreditControl returns a Credit-Control-Request: 1 starts a session, 2 updates and 3 ends it.
func (p *Peer) CreditControl(session string, kind uint32, avps ...*diam.AVP) []byte {
	return p.Request(Gx, diam.CreditControl, session, append(avps, Uint(avp.CCRequestType, kind), Uint(avp.CCRequestNumber, kind-1))...)
}

// Attach returns the request that starts a session with QCI 9, ARP 14 and an AMBR of 10 Mbit/s up and 20 down.
func (p *Peer) Attach(session, imsi string, address netip.Addr, avps ...*diam.AVP) []byte {
	return p.CreditControl(session, 1, append(avps,
		Grouped(avp.SubscriptionID, Uint(avp.SubscriptionIDType, 1), Text(avp.SubscriptionIDData, imsi)),
		Address(address, 64), Text(avp.CalledStationID, "internet"), Uint(avp.NetworkRequestSupport, 1),
		Grouped(avp.SupportedFeatures, Uint(avp.VendorID, 10415), Uint(avp.FeatureListID, 1), Uint(avp.FeatureList, 0xff)),
		Grouped(avp.QoSInformation, Uint(avp.APNAggregateMaxBitrateUL, 10e6), Uint(avp.APNAggregateMaxBitrateDL, 20e6)),
		Grouped(avp.DefaultEPSBearerQoS, Uint(avp.QoSClassIdentifier, 9), Grouped(avp.AllocationRetentionPriority, Uint(avp.PriorityLevel, 14))))...)
}

// Media returns a media component of some type, which uses one UDP port at both ends.
func Media(number, kind uint32, device, remote netip.Addr, port uint16, rate uint32, avps ...*diam.AVP) *diam.AVP {
	return Grouped(avp.MediaComponentDescription, append(avps,
		Uint(avp.MediaComponentNumber, number), Uint(avp.MediaType, kind),
		Uint(avp.MaxRequestedBandwidthUL, rate), Uint(avp.MaxRequestedBandwidthDL, rate),
		Grouped(avp.MediaSubComponent, Uint(avp.FlowNumber, 1),
			Text(avp.FlowDescription, fmt.Sprintf("permit out 17 from %s to %s %d", remote, device, port)),
			Text(avp.FlowDescription, fmt.Sprintf("permit in 17 from %s to %s %d", device, remote, port))))...)
}

// PushToTalk marks a call as one of MCPTT.
func PushToTalk() *diam.AVP { return Text(avp.MCPTTIdentifier, "mcpttp") }

// Call returns an AA-Request for a device.
func (p *Peer) Call(session string, device netip.Addr, avps ...*diam.AVP) []byte {
	return p.Request(Rx, diam.AA, session, append(avps, Address(device, 128))...)
}

// HangUp returns a Session-Termination-Request.
func (p *Peer) HangUp(session string) []byte {
	return p.Request(Rx, diam.SessionTermination, session, Uint(avp.TerminationCause, 1))
}
