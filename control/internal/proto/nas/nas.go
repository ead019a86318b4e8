// Package nas reads identities and APNs from EPS NAS messages (3GPP TS 24.301) that are in clear or null-ciphered.
//
// Nothing in a message says whether its cipher is the null one, so decoding is strict: what does not
// have the exact shape of a known message is [Other].
package nas

import (
	"encoding/binary"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Type is a message type, of mobility or session management.
type Type uint8

// The messages that are read.
const (
	Other                 Type = 0
	AttachRequest         Type = 0x41
	AttachAccept          Type = 0x42
	AttachReject          Type = 0x44
	DetachRequest         Type = 0x45
	DetachAccept          Type = 0x46
	TrackingAreaAccept    Type = 0x49
	TrackingAreaReject    Type = 0x4b
	ServiceReject         Type = 0x4e
	GUTIReallocation      Type = 0x50
	AuthenticationRequest Type = 0x52
	IdentityRequest       Type = 0x55
	IdentityResponse      Type = 0x56
	SecurityModeCommand   Type = 0x5d
	ActivateDefault       Type = 0xc1
	ActivateDedicated     Type = 0xc5
	ModifyRequest         Type = 0xc9
	ModifyAccept          Type = 0xca
)

const (
	sessionManagement  = 2
	mobilityManagement = 7
	protectionLength   = 6
)

// Message is what one NAS message shows. An [AttachAccept] also shows the [ActivateDefault] inside it.
type Message struct {
	Type Type
	IMSI string
	TMSI eps.TMSI
	// Ciphers is set in a [SecurityModeCommand] that picks a real cipher.
	Ciphers bool
	// LinkedEBI is the default bearer of the PDN connection that EBI is activated in.
	EBI, LinkedEBI uint8
	QCI            qos.QCI
	APN            string
	// AMBR is the APN-AMBR, or nil where it was not given.
	AMBR *eps.Rates
}

// Decode reads a message. ciphered says that the UE is known to use a real cipher.
// An [IdentityRequest] is one for the IMSI, and a [DetachRequest] one that ends the UE's bearers.
func Decode(data []byte, fromUE, ciphered bool) Message {
	if len(data) > protectionLength && data[0]&0x0f == mobilityManagement {
		switch protection := data[0] >> 4; {
		case protection == 1, protection == 3, (protection == 2 || protection == 4) && !ciphered:
			data = data[protectionLength:]
		}
	}
	switch {
	case len(data) >= 2 && data[0] == mobilityManagement && fromUE:
		return decodeFromUE(Type(data[1]), data[2:])
	case len(data) >= 2 && data[0] == mobilityManagement:
		return decodeFromMME(Type(data[1]), data[2:])
	}
	return decodeSession(data)
}

func decodeFromUE(kind Type, body []byte) Message {
	const imsiDetach = 2
	switch {
	case kind == IdentityResponse:
		return identified(kind, body)
	case len(body) == 0:
	case kind == AttachRequest:
		message := identified(kind, body[1:])
		message.Type = kind // an emergency attach may name only the IMEI
		return message
	case kind == DetachRequest && body[0]&0x07 != imsiDetach:
		return identified(kind, body[1:])
	}
	return Message{}
}

func decodeFromMME(kind Type, body []byte) Message {
	const wantsIMSI, reattach, noReattach, idCause, idGUTI, idT3412 = 1, 1, 2, 0x53, 0x50, 0x5a
	switch {
	case kind == DetachAccept && len(body) == 0, kind == AuthenticationRequest:
		return Message{Type: kind}
	case len(body) == 0:
	case kind == AttachReject, kind == TrackingAreaReject, kind == ServiceReject,
		kind == IdentityRequest && len(body) == 1 && body[0] == wantsIMSI:
		return Message{Type: kind}
	case kind == SecurityModeCommand:
		return Message{Type: kind, Ciphers: body[0]>>4&0x07 != 0}
	case kind == DetachRequest && (body[0] == reattach || body[0] == noReattach) && (len(body) == 1 || len(body) == 3 && body[1] == idCause):
		return Message{Type: kind}
	case kind == GUTIReallocation:
		return identified(kind, body)
	case kind == TrackingAreaAccept:
		if body = body[1:]; len(body) > 2 && body[0] == idT3412 {
			body = body[2:]
		}
		if len(body) > 0 && body[0] == idGUTI {
			return identified(kind, body[1:])
		}
	case kind == AttachAccept && len(body) > 2:
		_, rest := cut(body[2:], 1) // the tracking areas
		container, rest := cut(rest, 2)
		message := decodeSession(container)
		if message.Type != ActivateDefault {
			break
		}
		if message.Type = kind; len(rest) > 0 && rest[0] == idGUTI {
			message.TMSI = identified(kind, rest[1:]).TMSI
		}
		return message
	}
	return Message{}
}

// identified makes a message of a mobile identity, if that is an IMSI or a GUTI.
func identified(kind Type, body []byte) Message {
	const isIMSI, isGUTI, gutiLength = 1, 0xf6, 11
	switch identity, _ := cut(body, 1); {
	case len(identity) == gutiLength && identity[0] == isGUTI:
		return Message{Type: kind, TMSI: eps.NewTMSI(identity[6], binary.BigEndian.Uint32(identity[7:]))}
	case len(identity) > 0 && identity[0]&0x07 == isIMSI:
		if imsi := eps.IMSI(eps.Nibbles(identity)[1:]); imsi != "" {
			return Message{Type: kind, IMSI: imsi}
		}
	}
	return Message{}
}

// cut splits off a value that follows its length, of so many octets. Both results are nil if it is cut short.
func cut(data []byte, octets int) (value, rest []byte) {
	if len(data) < octets {
		return nil, nil
	}
	length := int(data[0])
	if octets == 2 {
		length = int(binary.BigEndian.Uint16(data))
	}
	if len(data) < octets+length {
		return nil, nil
	}
	return data[octets : octets+length], data[octets+length:]
}
