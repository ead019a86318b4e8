package diameter

import (
	"encoding/binary"
	"net/netip"
)

const (
	flagVendor    = 0x80
	flagMandatory = 0x40
)

// Attribute is a kind of AVP.
type Attribute struct {
	Code, Vendor uint32
	// Mandatory sets the M bit on what is sent. It plays no part in reading.
	Mandatory bool
}

// AVP is an attribute with its value.
type AVP struct {
	Attribute
	Data []byte
}

// Is reports whether the AVP is of a kind.
func (a AVP) Is(kind Attribute) bool { return a.Code == kind.Code && a.Vendor == kind.Vendor }

// Uint returns an Unsigned32 or Enumerated AVP.
func (a Attribute) Uint(value uint32) AVP { return AVP{a, binary.BigEndian.AppendUint32(nil, value)} }

// Text returns an AVP of any of the string types.
func (a Attribute) Text(value string) AVP { return AVP{a, []byte(value)} }

// Group returns a Grouped AVP.
func (a Attribute) Group(members ...AVP) AVP { return AVP{a, appendAVPs(nil, members)} }

// Address returns an Address AVP.
func (a Attribute) Address(address netip.Addr) AVP {
	family := byte(2)
	if address.Is4() {
		family = 1
	}
	return AVP{a, append([]byte{0, family}, address.AsSlice()...)}
}

// If returns the AVP if the condition holds, and otherwise the zero one, which is not sent.
func (a AVP) If(condition bool) AVP {
	if condition {
		return a
	}
	return AVP{}
}

// plain leaves out the M bit.
func (a Attribute) plain() Attribute { return Attribute{Code: a.Code, Vendor: a.Vendor} }

// Example stands for an AVP that is missing or cannot be repeated, in a Failed-AVP.
func (a Attribute) Example() AVP {
	if a.plain() == HostIPAddress.plain() {
		return a.Address(netip.IPv4Unspecified())
	}
	if grouped[a.plain()] {
		return a.Group(VendorID.Uint(Vendor3GPP)) // decoders take an empty group for a fault of ours
	}
	return a.Uint(0)
}

func padding(length int) int { return -length & 3 }

// appendAVPs leaves out zero AVPs, so that an optional one needs no branch where a message is built.
func appendAVPs(data []byte, avps []AVP) []byte {
	for _, a := range avps {
		if a.Attribute == (Attribute{}) {
			continue
		}
		flags, length := uint32(0), 8+len(a.Data)
		if a.Mandatory {
			flags = flagMandatory
		}
		if a.Vendor != 0 {
			flags, length = flags|flagVendor, length+4
		}
		data = binary.BigEndian.AppendUint32(data, a.Code)
		data = binary.BigEndian.AppendUint32(data, flags<<24|uint32(length))
		if a.Vendor != 0 {
			data = binary.BigEndian.AppendUint32(data, a.Vendor)
		}
		data = append(append(data, a.Data...), make([]byte, padding(length))...)
	}
	return data
}

// splitAVPs returns the AVPs as far as they can be read, and why no further.
func splitAVPs(data []byte) ([]AVP, *Fault) {
	avps := make([]AVP, 0, min(len(data)/12, 32))
	for len(data) > 0 {
		var header [12]byte
		copy(header[:], data)
		a := AVP{Attribute: Attribute{Code: binary.BigEndian.Uint32(header[:]), Mandatory: header[4]&flagMandatory != 0}}
		start, length := 8, int(binary.BigEndian.Uint32(header[4:])&lengthMask)
		if header[4]&flagVendor != 0 {
			start, a.Vendor = 12, binary.BigEndian.Uint32(header[8:])
		}
		if length < start || length > len(data) {
			return avps, Faultf(InvalidAVPLength, "AVP %d has a length of %d, where %d bytes are left", a.Code, length, len(data)).About(a.Example())
		}
		a.Data, data = data[start:length], data[min(length+padding(length), len(data)):]
		avps = append(avps, a)
	}
	return avps, nil
}
