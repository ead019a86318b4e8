package gtpv2

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	typeIMSI          = 1
	typeCause         = 2
	typeRecovery      = 3
	typeAPN           = 71
	typeAMBR          = 72
	typeEBI           = 73
	typeIPAddress     = 74
	typeIndication    = 77
	typeBearerQoS     = 80
	typeULI           = 86
	typeFTEID         = 87
	typeBearerContext = 93
)

// A UE has at most 15 bearers, and a bearer a dozen tunnels. These bounds keep a pending request small.
const (
	maxBearers = 32
	maxFTEIDs  = 16
)

// shortest holds the least length of the elements that are read. A later release may make any of them longer.
var shortest = [256]int{typeCause: 1, typeRecovery: 1, typeAMBR: 8, typeEBI: 1, typeBearerQoS: 22, typeFTEID: 5}

var errTooMany = errors.New("more bearers or tunnels than a UE can have")

type element struct {
	kind, instance uint8
	value          []byte
}

func eachElement(data []byte, take func(element) error) error {
	for len(data) > 0 {
		if len(data) < 4 {
			return errors.New("an element's header is cut short")
		}
		kind, length := data[0], int(binary.BigEndian.Uint16(data[1:]))
		if 4+length > len(data) || length < shortest[kind] {
			return fmt.Errorf("element %d cannot be %d bytes long", kind, length)
		}
		if err := take(element{kind, data[3] & 0x0f, data[4 : 4+length]}); err != nil {
			return err
		}
		data = data[4+length:]
	}
	return nil
}

func (m *Message) take(e element) error {
	switch {
	case e.kind == typeFTEID:
		return m.FTEIDs.take(e.value)
	case e.kind == typeBearerContext && e.instance <= 1:
		if len(m.Bearers) == maxBearers {
			return errTooMany
		}
		m.Bearers = append(m.Bearers, Bearer{ToRemove: e.instance == 1})
		return eachElement(e.value, m.Bearers[len(m.Bearers)-1].take)
	case e.kind == typeEBI && e.instance == 1:
		if len(m.EBIs) == maxBearers {
			return errTooMany
		}
		m.EBIs = append(m.EBIs, e.value[0]&0x0f)
	case e.instance == 0:
		m.takeSingle(e)
	}
	return nil
}

func (m *Message) takeSingle(e element) {
	switch e.kind {
	case typeIMSI:
		m.IMSI = eps.IMSI(eps.Nibbles(e.value))
	case typeCause:
		m.Cause = Cause(e.value[0])
	case typeRecovery:
		m.Recovery, m.HasRecovery = e.value[0], true
	case typeAPN:
		m.APN = eps.APN(e.value)
	case typeAMBR:
		m.AMBR = &eps.Rates{kilobits(e.value[:4]), kilobits(e.value[4:8])}
	case typeEBI:
		m.LinkedEBI = e.value[0] & 0x0f
	case typeIPAddress:
		m.Node, _ = netip.AddrFromSlice(e.value)
	case typeIndication:
		var flags [2]byte
		copy(flags[:], e.value)
		m.Operation, m.ISRActivated, m.Scope = flags[0]&0x08 != 0, flags[0]&0x02 != 0, flags[1]&0x02 != 0
	case typeULI:
		m.Cell = cellOf(e.value)
	}
}

func (b *Bearer) take(e element) error {
	switch {
	case e.kind == typeFTEID:
		return b.FTEIDs.take(e.value)
	case e.instance != 0:
	case e.kind == typeEBI:
		b.EBI = e.value[0] & 0x0f
	case e.kind == typeCause:
		b.Cause = Cause(e.value[0])
	case e.kind == typeBearerQoS:
		v := e.value
		b.QoS = &eps.QoS{
			// The PCI and PVI bits are 0 for enabled.
			ARP: qos.ARP{Level: v[0] >> 2 & 0x0f, MayPreempt: v[0]&0x40 == 0, Preemptable: v[0]&0x01 == 0},
			QCI: qos.QCI(v[1]),
			MBR: eps.Rates{kilobits(v[2:7]), kilobits(v[7:12])},
			GBR: eps.Rates{kilobits(v[12:17]), kilobits(v[17:22])},
		}
	}
	return nil
}

func (f *FTEIDs) take(value []byte) error {
	v4Length, v6Length := 4*int(value[0]>>7), 16*int(value[0]>>6&1)
	addresses := value[5:]
	if len(addresses) < v4Length+v6Length {
		return errors.New("an F-TEID lacks the address that it announces")
	}
	if len(*f) == maxFTEIDs {
		return errTooMany
	}
	endpoint := eps.NewEndpoint(addresses[:v4Length], addresses[v4Length:v4Length+v6Length], binary.BigEndian.Uint32(value[1:]))
	*f = append(*f, FTEID{Interface(value[0] & 0x3f), endpoint})
	return nil
}

func kilobits(data []byte) qos.Rate {
	var rate qos.Rate
	for _, octet := range data {
		rate = rate<<8 | qos.Rate(octet)
	}
	return min(rate*qos.Kbit, qos.MaxRate)
}

// cellOf finds the ECGI in a User Location Information element.
func cellOf(value []byte) eps.Cell {
	const hasECGI, ecgiLength = 0x10, 7
	if len(value) == 0 || value[0]&hasECGI == 0 {
		return eps.Cell{}
	}
	start := 1
	for bit, length := range [...]int{7, 7, 7, 5} { // CGI, SAI, RAI and TAI come first
		start += length * int(value[0]>>bit&1)
	}
	if len(value) < start+ecgiLength {
		return eps.Cell{}
	}
	digits := eps.Nibbles(value[start : start+3])
	mcc, mnc := digits[:3], digits[4:]
	if digits[3] != 'f' {
		mnc += digits[3:4]
	}
	if !eps.Decimal(mcc) || !eps.Decimal(mnc) {
		return eps.Cell{}
	}
	return eps.Cell{MCC: mcc, MNC: mnc, ID: binary.BigEndian.Uint32(value[start+3:]) & (1<<28 - 1)}
}
