package gtpc

import (
	"encoding/binary"
	"net/netip"
	"strings"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Element types.
const (
	TypeIMSI           = 1
	TypeCause          = 2
	TypeRecovery       = 3
	TypeAPN            = 71
	TypeAMBR           = 72
	TypeEBI            = 73
	TypeIndication     = 77
	TypePAA            = 79
	TypeBearerQoS      = 80
	TypeRAT            = 82
	TypeServingNetwork = 83
	TypeULI            = 86
	TypeFTEID          = 87
	TypeBearerContext  = 93
	TypePDNType        = 99
	TypeAPNRestriction = 127
	TypeSelectionMode  = 128
)

// Interface types of an F-TEID.
const (
	S1UENodeB                = 0
	S1USGW                   = 1
	S5USGW                   = 4
	S5UPGW                   = 5
	S5CSGW                   = 6
	S5CPGW                   = 7
	S11MME                   = 10
	S11SGW                   = 11
	ENodeBDownlinkForwarding = 19
	SGWDownlinkForwarding    = 23
)

// Causes.
const (
	Accepted          = 16
	AcceptedPartially = 17
	ContextNotFound   = 64
	NoResources       = 73
)

// testPLMN is MCC 001, MNC 01.
var testPLMN = [3]byte{0x00, 0xf1, 0x10}

// Raw is any element, from its bytes.
func Raw(kind uint8, value ...byte) IE { return IE{Type: kind, Value: value} }

// Cause is the outcome of a request, or of one bearer in it.
func Cause(cause uint8) IE { return Raw(TypeCause, cause, 0) }

// Recovery is a node's restart counter.
func Recovery(counter uint8) IE { return Raw(TypeRecovery, counter) }

// EBI is a bearer's identity.
func EBI(ebi uint8) IE { return Raw(TypeEBI, ebi) }

// ServingNetwork names the test network, 001/01.
func ServingNetwork() IE { return Raw(TypeServingNetwork, testPLMN[:]...) }

// BearerContext groups one bearer's elements.
func BearerContext(members ...IE) IE { return Raw(TypeBearerContext, IEs(members).appendTo(nil)...) }

// IMSI is a subscriber's identity, from its digits.
func IMSI(digits string) IE {
	var value []byte
	for i := 0; i < len(digits); i += 2 {
		high := byte(0xf)
		if i+1 < len(digits) {
			high = digits[i+1] - '0'
		}
		value = append(value, high<<4|(digits[i]-'0'))
	}
	return Raw(TypeIMSI, value...)
}

// APN is an access point's name.
func APN(name string) IE {
	var value []byte
	for label := range strings.SplitSeq(name, ".") {
		value = append(append(value, byte(len(label))), label...)
	}
	return Raw(TypeAPN, value...)
}

// AMBR is an APN-AMBR.
func AMBR(uplink, downlink qos.Rate) IE {
	value := binary.BigEndian.AppendUint32(nil, uint32(uplink/qos.Kbit))
	return Raw(TypeAMBR, binary.BigEndian.AppendUint32(value, uint32(downlink/qos.Kbit))...)
}

// BearerQoS holds a bearer's QCI, ARP, MBR and GBR.
func BearerQoS(bearer qos.Bearer) IE {
	arp := bearer.ARP.Level << 2
	if !bearer.ARP.MayPreempt {
		arp |= 0x40
	}
	if !bearer.ARP.Preemptable {
		arp |= 0x01
	}
	value := []byte{arp, byte(bearer.QCI)}
	for _, rate := range []qos.Rate{bearer.Uplink.MBR, bearer.Downlink.MBR, bearer.Uplink.GBR, bearer.Downlink.GBR} {
		value = append(value, binary.BigEndian.AppendUint64(nil, uint64(rate/qos.Kbit))[3:]...)
	}
	return Raw(TypeBearerQoS, value...)
}

// PAA is a UE's IPv4 address. The address 0.0.0.0 asks for one.
func PAA(address netip.Addr) IE { return Raw(TypePAA, append([]byte{1}, address.AsSlice()...)...) }

// ULI places a UE in a tracking area and a cell of the test network.
func ULI(trackingArea uint16, cell uint32) IE {
	const hasTAIAndECGI = 0x18
	value := binary.BigEndian.AppendUint16(append([]byte{hasTAIAndECGI}, testPLMN[:]...), trackingArea)
	return Raw(TypeULI, binary.BigEndian.AppendUint32(append(value, testPLMN[:]...), cell)...)
}

// FTEID is a tunnel's end on an interface.
func FTEID(interfaceType uint8, tunnel qos.Tunnel) IE {
	family := byte(0x80)
	if tunnel.Address.Is6() {
		family = 0x40
	}
	value := binary.BigEndian.AppendUint32([]byte{family | interfaceType}, tunnel.TEID)
	return Raw(TypeFTEID, append(value, tunnel.Address.AsSlice()...)...)
}

// Tunnel returns the first F-TEID of an interface type, or no tunnel.
func (ies IEs) Tunnel(interfaceType uint8) qos.Tunnel {
	for _, ie := range ies.All(TypeFTEID) {
		size := 16
		if ie.Byte()&0x80 != 0 {
			size = 4
		}
		if ie.Byte()&0x3f == interfaceType && len(ie.Value) >= 5+size {
			address, _ := netip.AddrFromSlice(ie.Value[5 : 5+size])
			return qos.Tunnel{Address: address, TEID: binary.BigEndian.Uint32(ie.Value[1:])}
		}
	}
	return qos.Tunnel{}
}
