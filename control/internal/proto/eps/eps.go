// Package eps holds the values that GTPv2-C, S1AP and NAS all carry.
package eps

import (
	"net/netip"
	"strconv"
	"strings"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Rates is a pair of rates, indexed by [qos.Direction].
type Rates [2]qos.Rate

// QoS is a bearer's own quality of service.
type QoS struct {
	QCI      qos.QCI
	ARP      qos.ARP
	GBR, MBR Rates
}

// Endpoint is a tunnel's end as it is signalled. A dual-stack node offers both addresses.
type Endpoint struct {
	V4, V6 netip.Addr
	TEID   uint32
}

// Valid reports whether the endpoint has an address.
func (e Endpoint) Valid() bool { return e.V4.IsValid() || e.V6.IsValid() }

// Tunnel returns the endpoint in the family of another address where it has that family, and else in the one it has.
func (e Endpoint) Tunnel(like netip.Addr) qos.Tunnel {
	switch {
	case !e.Valid():
		return qos.Tunnel{}
	case e.V6.IsValid() && (like.Is6() || !e.V4.IsValid()):
		return qos.Tunnel{Address: e.V6, TEID: e.TEID}
	}
	return qos.Tunnel{Address: e.V4, TEID: e.TEID}
}

// NewEndpoint takes an IPv4 and an IPv6 address, of which either may be empty.
// An address of zeros is a placeholder, and counts as none.
func NewEndpoint(v4, v6 []byte, teid uint32) Endpoint {
	endpoint := Endpoint{TEID: teid}
	for _, raw := range [][]byte{v6, v4} {
		address, _ := netip.AddrFromSlice(raw)
		switch address = address.Unmap(); {
		case address.IsUnspecified():
		case address.Is4():
			endpoint.V4 = address
		case address.Is6():
			endpoint.V6 = address
		}
	}
	return endpoint
}

// EndpointOf returns the endpoint that has only a tunnel's address.
func EndpointOf(tunnel qos.Tunnel) Endpoint {
	return NewEndpoint(tunnel.Address.AsSlice(), nil, tunnel.TEID)
}

// Cell is an E-UTRAN cell's global identity. The zero Cell is an unknown one.
type Cell struct {
	// MCC and MNC are digits. An MNC of "01" is not "001".
	MCC, MNC string
	// ID has 28 bits, of which the leading ones name the eNodeB.
	ID uint32
}

// Known reports whether this is a cell at all.
func (c Cell) Known() bool { return c.MCC != "" }

// String returns MCC-MNC-ID with the ID in decimal, or "" for an unknown cell.
func (c Cell) String() string {
	if !c.Known() {
		return ""
	}
	return c.MCC + "-" + c.MNC + "-" + strconv.FormatUint(uint64(c.ID), 10)
}

// TMSI is an S-TMSI: the MME's code and the M-TMSI, under a bit that keeps it from being 0.
type TMSI uint64

// NewTMSI joins the parts of an S-TMSI.
func NewTMSI(mmeCode uint8, mTMSI uint32) TMSI { return 1<<40 | TMSI(mmeCode)<<32 | TMSI(mTMSI) }

// Nibbles returns TBCD digits in the order in which they are read, with 'f' for a filler.
func Nibbles(data []byte) string {
	const hex = "0123456789abcdef"
	digits := make([]byte, 0, 16)
	for _, pair := range data {
		digits = append(digits, hex[pair&0x0f], hex[pair>>4])
	}
	return string(digits)
}

// Decimal reports whether text holds nothing but digits.
func Decimal(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}

// IMSI returns the IMSI among TBCD digits, or "" if they are not one.
func IMSI(nibbles string) string {
	const shortest, longest = 6, 15
	digits := strings.TrimRight(nibbles, "f")
	if len(digits) < shortest || len(digits) > longest || !Decimal(digits) {
		return ""
	}
	return digits
}

// APN decodes a name from its labels. It returns "" for anything that is not printable ASCII,
// since a UE can choose the name that it asks for.
func APN(data []byte) string {
	const longest = 100
	if len(data) > longest {
		return ""
	}
	name := make([]byte, 0, longest)
	for len(data) > 0 && data[0] != 0 {
		end := 1 + int(data[0])
		if end > len(data) {
			return ""
		}
		if len(name) > 0 {
			name = append(name, '.')
		}
		name, data = append(name, data[1:end]...), data[end:]
	}
	for _, character := range name {
		if character <= ' ' || character > '~' {
			return ""
		}
	}
	return string(name)
}
