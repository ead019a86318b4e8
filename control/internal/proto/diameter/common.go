package diameter

import (
	"net/netip"
	"strings"
)

// This file reads the AVPs that Gx and Rx have in common.

// ReadIMSI returns the IMSI among the Subscription-Ids, or "".
func ReadIMSI(g Group) (imsi string) {
	const endUserIMSI, maxDigits = 1, 16 // one more than E.212 allows, which some test cores use
	for _, id := range g.Groups(SubscriptionID) {
		id.Require(SubscriptionIDType, SubscriptionIDData)
		if id.Uint(SubscriptionIDType, 0) != endUserIMSI {
			continue
		}
		if imsi = id.Text(SubscriptionIDData); imsi == "" || len(imsi) > maxDigits || strings.Trim(imsi, "0123456789") != "" {
			id.Invalid(SubscriptionIDData, "is not an IMSI")
		}
	}
	return imsi
}

// ReadAddresses returns the Framed-IP-Address and the Framed-IPv6-Prefix, if there are any.
func ReadAddresses(g Group) (addresses []netip.Prefix) {
	wrongLength := func(kind Attribute, least int) {
		g.Fail(Faultf(InvalidAVPLength, "AVP %d does not hold an address", kind.Code).About(AVP{kind, make([]byte, least)}))
	}
	if data := g.Bytes(FramedIPAddress); len(data) == 4 {
		addresses = append(addresses, netip.PrefixFrom(netip.AddrFrom4([4]byte(data)), 32))
	} else if g.Has(FramedIPAddress) {
		wrongLength(FramedIPAddress, 4)
	}
	// RFC 3162: a reserved byte, the length, and at least that much of the prefix.
	if data := g.Bytes(FramedIPv6Prefix); len(data) > 2 && len(data) <= 18 && data[1] > 0 && int(data[1]) <= 8*(len(data)-2) {
		var full [16]byte
		copy(full[:], data[2:])
		addresses = append(addresses, netip.PrefixFrom(netip.AddrFrom16(full), int(data[1])).Masked())
	} else if g.Has(FramedIPv6Prefix) {
		wrongLength(FramedIPv6Prefix, 18)
	}
	return addresses
}

// AgreeOnFeatures answers a Supported-Features with those of the first list that both ends have.
func AgreeOnFeatures(g Group, ours uint32) AVP {
	for _, offer := range g.Groups(SupportedFeatures) {
		if offer.Uint(FeatureListID, 0) == 1 {
			return SupportedFeatures.Group(VendorID.Uint(Vendor3GPP), FeatureListID.Uint(1), FeatureList.Uint(offer.Uint(FeatureList, 0)&ours))
		}
	}
	return AVP{}
}

// AuthorizeOnly is the Re-Auth-Request-Type of every Re-Auth-Request on Gx and Rx.
func AuthorizeOnly() AVP { return ReAuthRequestType.Uint(0) }
