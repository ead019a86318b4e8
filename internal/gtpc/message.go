// Package gtpc builds GTPv2-C messages (3GPP TS 29.274) for tests and for the testbed's MME.
// It shares no code with the agent's decoder, so that each checks the other.
package gtpc

import (
	"encoding/binary"
	"errors"
)

// Port is GTP-C's UDP port.
const Port = 2123

// Message types.
const (
	EchoRequest                  = 1
	EchoResponse                 = 2
	CreateSessionRequest         = 32
	CreateSessionResponse        = 33
	ModifyBearerRequest          = 34
	ModifyBearerResponse         = 35
	DeleteSessionRequest         = 36
	DeleteSessionResponse        = 37
	ModifyBearerCommand          = 64
	DeleteBearerCommand          = 66
	CreateBearerRequest          = 95
	CreateBearerResponse         = 96
	UpdateBearerRequest          = 97
	UpdateBearerResponse         = 98
	DeleteBearerRequest          = 99
	DeleteBearerResponse         = 100
	CreateForwardingRequest      = 166
	CreateForwardingResponse     = 167
	DeleteForwardingRequest      = 168
	DeleteForwardingResponse     = 169
	ReleaseAccessBearersRequest  = 170
	ReleaseAccessBearersResponse = 171
	DownlinkDataNotification     = 176
	DownlinkDataNotificationAck  = 177
	ModifyAccessBearersRequest   = 211
	ModifyAccessBearersResponse  = 212
)

const (
	version2      = 0x40
	piggybackFlag = 0x10
	teidFlag      = 0x08
)

// Message is one GTPv2-C message.
type Message struct {
	Type           uint8
	TEID, Sequence uint32
	IEs            IEs
}

// Bytes encodes the message.
func (m Message) Bytes() []byte {
	out := []byte{version2, m.Type, 0, 0}
	if m.Type != EchoRequest && m.Type != EchoResponse {
		out[0] |= teidFlag
		out = binary.BigEndian.AppendUint32(out, m.TEID)
	}
	out = binary.BigEndian.AppendUint32(out, m.Sequence<<8)
	out = m.IEs.appendTo(out)
	binary.BigEndian.PutUint16(out[2:], uint16(len(out)-4))
	return out
}

// Piggyback encodes two messages for one datagram.
func Piggyback(first, second Message) []byte {
	out := first.Bytes()
	out[0] |= piggybackFlag
	return append(out, second.Bytes()...)
}

// Parse reads the first message of a datagram.
func Parse(data []byte) (Message, error) {
	if len(data) < 8 || data[0]&0xe0 != version2 {
		return Message{}, errors.New("not a GTPv2-C message")
	}
	header, end := 8, 4+int(binary.BigEndian.Uint16(data[2:]))
	if data[0]&teidFlag != 0 {
		header = 12
	}
	if end < header || end > len(data) {
		return Message{}, errors.New("a GTPv2-C message is cut short")
	}
	m := Message{Type: data[1], Sequence: binary.BigEndian.Uint32(data[header-4:]) >> 8, IEs: parseIEs(data[header:end])}
	if header == 12 {
		m.TEID = binary.BigEndian.Uint32(data[4:])
	}
	return m, nil
}

// IE is an information element.
type IE struct {
	Type, Instance uint8
	Value          []byte
}

// IEs are the elements of a message or of a grouped element.
type IEs []IE

// Find returns the first element of a type and instance, or one with no value.
func (ies IEs) Find(kind, instance uint8) IE {
	for _, ie := range ies {
		if ie.Type == kind && ie.Instance == instance {
			return ie
		}
	}
	return IE{}
}

// All returns every element of a type.
func (ies IEs) All(kind uint8) IEs {
	var found IEs
	for _, ie := range ies {
		if ie.Type == kind {
			found = append(found, ie)
		}
	}
	return found
}

// Members returns the elements inside a grouped element.
func (ie IE) Members() IEs { return parseIEs(ie.Value) }

// Byte returns the first byte of the value, which is all of an EBI or a cause. It is 0 for no value.
func (ie IE) Byte() uint8 {
	if len(ie.Value) == 0 {
		return 0
	}
	return ie.Value[0]
}

// At returns the element under another instance number.
func (ie IE) At(instance uint8) IE {
	ie.Instance = instance
	return ie
}

func (ies IEs) appendTo(out []byte) []byte {
	for _, ie := range ies {
		out = binary.BigEndian.AppendUint16(append(out, ie.Type), uint16(len(ie.Value)))
		out = append(append(out, ie.Instance), ie.Value...)
	}
	return out
}

func parseIEs(data []byte) IEs {
	var ies IEs
	for len(data) >= 4 {
		end := 4 + int(binary.BigEndian.Uint16(data[1:]))
		if end > len(data) {
			break
		}
		ies = append(ies, IE{data[0], data[3] & 0x0f, data[4:end]})
		data = data[end:]
	}
	return ies
}
