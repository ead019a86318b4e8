package script

import (
	"encoding/binary"
	"math/bits"
	"net/netip"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// encoder writes aligned PER.
type encoder struct {
	data []byte
	used int // bits of the last octet, or 0 if it is full
}

func (e *encoder) bits(value uint64, count int) *encoder {
	for i := count - 1; i >= 0; i-- {
		if e.used == 0 {
			e.data = append(e.data, 0)
		}
		e.data[len(e.data)-1] |= byte(value>>i&1) << (7 - e.used)
		e.used = (e.used + 1) % 8
	}
	return e
}

func (e *encoder) flag(set bool) *encoder {
	if set {
		return e.bits(1, 1)
	}
	return e.bits(0, 1)
}

func (e *encoder) octets(data ...byte) *encoder {
	e.data, e.used = append(e.data, data...), 0
	return e
}

// number writes one whose length takes so many bits.
func (e *encoder) number(value uint64, lengthBits int) *encoder {
	length := max(1, (bits.Len64(value)+7)/8)
	return e.bits(uint64(length-1), lengthBits).octets(binary.BigEndian.AppendUint64(nil, value)[8-length:]...)
}

func (e *encoder) open(data []byte) *encoder {
	for ; len(data) >= 16384; data = data[16384:] {
		e.octets(0xc1).octets(data[:16384]...)
	}
	if len(data) >= 128 {
		e.octets(0x80 | byte(len(data)>>8))
	}
	return e.octets(byte(len(data))).octets(data...)
}

func (e *encoder) fields(fields ...Field) *encoder {
	for _, field := range fields {
		e.octets(byte(field.ID>>8), byte(field.ID), 0x40).open(field.Value)
	}
	return e
}

func (e *encoder) tunnel(tunnel qos.Tunnel) *encoder {
	e.bits(uint64(tunnel.Address.BitLen()-1), 9).octets(tunnel.Address.AsSlice()...)
	return e.octets(binary.BigEndian.AppendUint32(nil, tunnel.TEID)...)
}

// rates writes a sequence of bit rates. Those above 10 Gbit/s go into extensions, whose IDs count up from the first.
func (e *encoder) rates(firstID uint16, rates ...qos.Rate) *encoder {
	const highest = 10 * qos.Gbit
	var extensions []Field
	for i, rate := range rates {
		if rate > highest {
			extensions = append(extensions, Field{firstID + uint16(i), new(encoder).flag(false).number(uint64(rate-highest-1), 3).data})
		}
	}
	e.flag(false).flag(extensions != nil)
	for _, rate := range rates {
		e.number(uint64(min(rate, highest)), 3)
	}
	if extensions != nil {
		e.octets(0, byte(len(extensions)-1)).fields(extensions...)
	}
	return e
}

func (e *encoder) qos(b qos.Bearer) *encoder {
	guaranteed := b.Downlink.MBR > 0
	e.flag(false).flag(guaranteed).flag(false).octets(byte(b.QCI))
	e.bits(uint64(b.ARP.Level), 6).flag(b.ARP.MayPreempt).flag(b.ARP.Preemptable)
	if guaranteed {
		e.rates(255, b.Downlink.MBR, b.Uplink.MBR, b.Downlink.GBR, b.Uplink.GBR)
	}
	return e
}

// item starts an E-RAB's item, whose optional members are marked in so many bits.
func item(ebi uint8, present uint64, optional int) *encoder {
	return new(encoder).bits(present, 1+optional).bits(uint64(ebi), 5)
}

// Field is an element of an S1AP message.
type Field struct {
	ID    uint16
	Value []byte
}

// PDU returns an S1AP message. Its kind is 0 to initiate, 1 for success and 2 for failure.
func PDU(procedure, kind uint8, fields ...Field) []byte {
	body := new(encoder).octets(0, 0, byte(len(fields))).fields(fields...)
	return new(encoder).octets(kind<<5, procedure, 0).open(body.data).data
}

// MMEID is the MME's name for a connection.
func MMEID(id uint32) Field { return Field{0, new(encoder).number(uint64(id), 2).data} }

// ENodeBID is the eNodeB's name for a connection.
func ENodeBID(id uint32) Field { return Field{8, new(encoder).number(uint64(id), 2).data} }

// UEAMBR is a bearer's UE-AMBR.
func UEAMBR(b qos.Bearer) Field {
	return Field{66, new(encoder).rates(259, b.Downlink.UEAMBR, b.Uplink.UEAMBR).data}
}

// Cell is one of the network 001/01.
func Cell(id uint32) Field {
	return Field{100, new(encoder).octets(0, 0x00, 0xf1, 0x10).bits(uint64(id), 28).data}
}

// TMSI is an S-TMSI of the MME with code 1.
func TMSI(id uint32) Field {
	return Field{96, new(encoder).bits(1, 10).octets(binary.BigEndian.AppendUint32(nil, id)...).data}
}

// Octets is an element that is an octet string, such as a NAS message.
func Octets(id uint16, data []byte) Field { return Field{id, new(encoder).open(data).data} }

// GlobalID is a macro eNodeB's, in the network 001/01.
func GlobalID(id uint32) Field {
	return Field{59, new(encoder).octets(0, 0x00, 0xf1, 0x10, 0).bits(uint64(id), 20).data}
}

// List is a list of items, one for each bearer.
func List(listID, itemID uint16, encode func(qos.Bearer) []byte, bearers ...qos.Bearer) Field {
	list := new(encoder).octets(byte(len(bearers) - 1))
	for _, b := range bearers {
		list.fields(Field{itemID, encode(b)})
	}
	return Field{listID, list.data}
}

// ContextItem asks for an E-RAB in an Initial Context Setup. The NAS message may be nil.
func ContextItem(nas []byte) func(qos.Bearer) []byte {
	return func(b qos.Bearer) []byte {
		if nas == nil {
			return item(b.EBI, 0, 2).qos(b).tunnel(b.Uplink.Tunnel).data
		}
		return item(b.EBI, 2, 2).qos(b).tunnel(b.Uplink.Tunnel).open(nas).data
	}
}

// ciphered stands for a NAS message that cannot be read.
var ciphered = []byte{0x27, 1, 2, 3, 4, 5, 0x9e, 0x3b, 0x77, 0x10}

// SetupItem asks for an E-RAB in an E-RAB Setup.
func SetupItem(b qos.Bearer) []byte {
	return item(b.EBI, 0, 1).qos(b).tunnel(b.Uplink.Tunnel).open(ciphered).data
}

// ModifyItem changes an E-RAB's QoS.
func ModifyItem(b qos.Bearer) []byte { return item(b.EBI, 0, 1).qos(b).open(ciphered).data }

// RelocateItem moves an E-RAB to another S-GW, in an E-RAB Modify.
func RelocateItem(b qos.Bearer) []byte {
	transport := Field{185, new(encoder).flag(false).tunnel(b.Uplink.Tunnel).data}
	return item(b.EBI, 1, 1).qos(qos.Bearer{}).open(ciphered).octets(0, 0).fields(transport).data
}

// HandoverItem asks a target for an E-RAB.
func HandoverItem(b qos.Bearer) []byte { return item(b.EBI, 0, 1).tunnel(b.Uplink.Tunnel).qos(b).data }

// AdmittedItem grants an E-RAB at a target, with a tunnel for forwarding its downlink.
func AdmittedItem(b qos.Bearer) []byte {
	return item(b.EBI, 0b11000, 5).tunnel(b.Downlink.Tunnel).tunnel(ForwardingAt(b.Downlink.Address, b)).data
}

// ForwardingAt is a bearer's forwarding tunnel at a node.
func ForwardingAt(node netip.Addr, b qos.Bearer) qos.Tunnel {
	return qos.Tunnel{Address: node, TEID: 1<<31 + b.Uplink.TEID}
}

// DownlinkItem gives an E-RAB's tunnel at the eNodeB.
func DownlinkItem(b qos.Bearer) []byte { return item(b.EBI, 0, 1).tunnel(b.Downlink.Tunnel).data }

// UplinkItem gives an E-RAB's tunnel at the gateway.
func UplinkItem(b qos.Bearer) []byte { return item(b.EBI, 0, 1).tunnel(b.Uplink.Tunnel).data }

// BareItem names an E-RAB.
func BareItem(b qos.Bearer) []byte { return item(b.EBI, 0, 1).data }

// FailedItem names an E-RAB, and gives "unspecified" as the cause.
func FailedItem(b qos.Bearer) []byte { return item(b.EBI, 0, 1).bits(0, 11).data }
