// Package gtpv2 decodes the parts of GTPv2-C (3GPP TS 29.274) that describe bearers.
package gtpv2

import (
	"errors"
	"fmt"
	"math"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
)

// Port is where requests are sent.
const Port = 2123

// Type is a message type. The response to a request has the next number.
type Type uint8

// The requests that change bearers, or tell of their cell.
const (
	CreateSession          Type = 32
	ModifyBearer           Type = 34
	DeleteSession          Type = 36
	ChangeNotification     Type = 38
	CreateBearer           Type = 95
	UpdateBearer           Type = 97
	DeleteBearer           Type = 99
	CreateForwarding       Type = 166
	DeleteForwarding       Type = 168
	ReleaseAccessBearers   Type = 170
	PGWRestartNotification Type = 179
	ModifyAccessBearers    Type = 211
)

// IsRequest reports whether this is a request that changes bearers.
// A command changes nothing by itself: it makes the gateway send one of these.
func (t Type) IsRequest() bool {
	switch t {
	case CreateSession, ModifyBearer, DeleteSession, ChangeNotification, CreateBearer, UpdateBearer, DeleteBearer,
		CreateForwarding, DeleteForwarding, ReleaseAccessBearers, PGWRestartNotification, ModifyAccessBearers:
		return true
	}
	return false
}

// IsResponse reports whether this answers a request that changes bearers.
func (t Type) IsResponse() bool { return (t - 1).IsRequest() }

// FromGateway reports whether a request travels towards the MME.
func (t Type) FromGateway() bool {
	return t == CreateBearer || t == UpdateBearer || t == DeleteBearer || t == PGWRestartNotification
}

// Defined reports whether the specification gives the type a meaning.
func (t Type) Defined() bool {
	for _, span := range [...][2]Type{{1, 3}, {32, 41}, {64, 73}, {95, 104}, {128, 141}, {149, 171}, {176, 177}, {179, 180}, {200, 201}, {211, 212}, {231, 236}} {
		if t >= span[0] && t <= span[1] {
			return true
		}
	}
	return false
}

// Cause is the reason for a request, or the outcome of one. It is 0 where there was none.
type Cause uint8

// The causes that matter by name.
const (
	ISRDeactivation Cause = 5
	ContextNotFound Cause = 64
)

// Accepted reports whether the cause is in the range of acceptances.
func (c Cause) Accepted() bool { return c >= 16 && c <= 63 }

// Interface says what an F-TEID is the end of. Instance numbers vary between messages, and this does not.
type Interface uint8

// The interfaces that matter by name.
const (
	S1UENodeB                Interface = 0
	S1USGW                   Interface = 1
	S12RNC                   Interface = 2
	S5USGW                   Interface = 4
	S5UPGW                   Interface = 5
	S5CSGW                   Interface = 6
	S5CPGW                   Interface = 7
	S11MME                   Interface = 10
	S11SGW                   Interface = 11
	S4USGSN                  Interface = 15
	S4CSGSN                  Interface = 17
	ENodeBDownlinkForwarding Interface = 19
	ENodeBUplinkForwarding   Interface = 20
	SGWDownlinkForwarding    Interface = 23
	SGWUplinkForwarding      Interface = 28
	S11UMME                  Interface = 38
)

// FTEID is a tunnel's end on an interface.
type FTEID struct {
	Interface Interface
	eps.Endpoint
}

// FTEIDs are those of a message or of a bearer.
type FTEIDs []FTEID

// On returns the first endpoint on any of the interfaces, or an invalid one.
func (f FTEIDs) On(interfaces ...Interface) eps.Endpoint {
	for _, fteid := range f {
		for _, wanted := range interfaces {
			if fteid.Interface == wanted && fteid.Valid() {
				return fteid.Endpoint
			}
		}
	}
	return eps.Endpoint{}
}

// Bearer is a Bearer Context.
type Bearer struct {
	EBI   uint8
	Cause Cause
	// ToRemove marks a bearer that the radio could not take.
	ToRemove bool
	// QoS is nil where it was not given.
	QoS    *eps.QoS
	FTEIDs FTEIDs
}

// Message is a decoded message. It keeps no reference to the packet.
type Message struct {
	Type           Type
	TEID, Sequence uint32
	Cause          Cause
	Recovery       uint8
	HasRecovery    bool
	IMSI, APN      string
	// AMBR is the APN-AMBR, or nil where it was not given.
	AMBR *eps.Rates
	// LinkedEBI names a PDN connection by its default bearer. EBIs name single bearers.
	LinkedEBI uint8
	EBIs      []uint8
	// Operation, Scope and ISRActivated are the Indication flags OI, SI and ISRAI.
	Operation, Scope, ISRActivated bool
	Cell                           eps.Cell
	// Node is the first IP Address element: in a PGW Restart Notification, the P-GW.
	Node    netip.Addr
	FTEIDs  FTEIDs
	Bearers []Bearer
}

// Bearer returns the context with an EBI, or nil.
func (m *Message) Bearer(ebi uint8) *Bearer {
	for i := range m.Bearers {
		if m.Bearers[i].EBI == ebi {
			return &m.Bearers[i]
		}
	}
	return nil
}

// ErrVersion is returned for another version of GTP-C, which shares the port.
var ErrVersion = errors.New("not GTP version 2")

// Decode reads the message at the start of a datagram. If another is piggybacked on it, that
// one's bytes are returned too, even beside an error in the first one's elements.
func Decode(data []byte) (message *Message, piggybacked []byte, err error) {
	if len(data) > 0 && data[0]>>5 != 2 {
		return nil, nil, ErrVersion
	}
	// gopacket counts offsets in 16 bits, and no datagram is longer.
	data = data[:min(len(data), math.MaxUint16)]
	var frame layers.GTPv2
	if err := frame.DecodeFromBytes(data, gopacket.NilDecodeFeedback); err != nil {
		return nil, nil, fmt.Errorf("GTPv2-C: %w", err)
	}
	if frame.PiggybackingFlag {
		piggybacked = frame.Payload
	}
	header := 8
	if frame.TEIDflag {
		header = 12
	}
	message = &Message{Type: Type(frame.MessageType), TEID: frame.TEID, Sequence: frame.SequenceNumber}
	// gopacket's own list of elements lacks their instance numbers.
	if err := eachElement(frame.Contents[header:], message.take); err != nil {
		return nil, piggybacked, fmt.Errorf("GTPv2-C message type %d: %w", frame.MessageType, err)
	}
	return message, piggybacked, nil
}
