// Package s1ap decodes the parts of S1AP (3GPP TS 36.413) that describe bearers, and skips the rest by its length.
package s1ap

import (
	"fmt"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/per"
)

// How SCTP names S1AP.
const (
	Port     = 36412
	Protocol = 18
)

// Procedure is an elementary procedure's code.
type Procedure uint8

// The procedures that are decoded.
const (
	HandoverPreparation   Procedure = 0
	HandoverAllocation    Procedure = 1
	HandoverNotification  Procedure = 2
	PathSwitch            Procedure = 3
	ERABSetup             Procedure = 5
	ERABModify            Procedure = 6
	ERABRelease           Procedure = 7
	ERABReleaseIndication Procedure = 8
	InitialContextSetup   Procedure = 9
	DownlinkNAS           Procedure = 11
	InitialUEMessage      Procedure = 12
	UplinkNAS             Procedure = 13
	Reset                 Procedure = 14
	S1Setup               Procedure = 17
	ContextModification   Procedure = 21
	ContextRelease        Procedure = 23
	LocationReport        Procedure = 33
	ERABModification      Procedure = 50

	lastProcedure Procedure = 66
)

// startedByMME lists the procedures that are decoded. A Reset can come from either end.
var startedByMME = map[Procedure]bool{
	HandoverPreparation: false, HandoverAllocation: true, HandoverNotification: false, PathSwitch: false,
	ERABSetup: true, ERABModify: true, ERABRelease: true, ERABReleaseIndication: false, InitialContextSetup: true,
	DownlinkNAS: true, InitialUEMessage: false, UplinkNAS: false, Reset: false, S1Setup: false,
	ContextModification: true, ContextRelease: true, LocationReport: false, ERABModification: false,
}

// Defined reports whether Release 17 gives the code a meaning.
func (p Procedure) Defined() bool { return p <= lastProcedure }

// Decoded reports whether [Decode] reads the procedure's elements.
func (p Procedure) Decoded() bool {
	_, decoded := startedByMME[p]
	return decoded
}

// Kind is a message's place in its procedure.
type Kind uint8

// The kinds of message.
const (
	Initiating Kind = iota
	Successful
	Unsuccessful
)

// IDs name a UE's connection at its two ends.
type IDs struct {
	MME, ENodeB       uint32
	HasMME, HasENodeB bool
}

// ERAB is one item of a list of E-RABs. What the item does not carry is zero.
type ERAB struct {
	ID uint8
	// Endpoint is the sender's side of the tunnel: the gateway's from an MME, and else the eNodeB's.
	Endpoint   eps.Endpoint
	QoS        *eps.QoS
	NAS        []byte
	Forwarding []eps.Endpoint
}

// ENodeB is a global eNodeB ID.
type ENodeB struct {
	MCC, MNC string
	ID       uint32
	Bits     int
}

// Serves reports whether the cell is one of the eNodeB's.
func (e ENodeB) Serves(cell eps.Cell) bool {
	return cell.Known() && cell.MCC == e.MCC && cell.MNC == e.MNC && cell.ID>>(cellBits-e.Bits) == e.ID
}

// Message is a decoded message. Its byte slices refer to the packet.
type Message struct {
	Procedure Procedure
	Kind      Kind
	IDs
	// AMBR is the UE-AMBR, or nil where it was not given.
	AMBR *eps.Rates
	Cell eps.Cell
	TMSI eps.TMSI
	NAS  []byte
	// Detach is set where the cause is that the UE has detached.
	Detach bool
	// ERABs are those asked for, granted or kept, and Dropped those that failed or are released.
	ERABs   []ERAB
	Dropped []uint8
	// Container is what a handover's source tells its target.
	Container []byte
	// ResetAll and ResetSome are the scope of a Reset.
	ResetAll  bool
	ResetSome []IDs
	// ENodeB and Retained are from an S1 Setup. Retained means that UE contexts outlive it.
	ENodeB   ENodeB
	Retained bool
}

// FromMME reports which end sent the message.
func (m *Message) FromMME() bool { return startedByMME[m.Procedure] == (m.Kind == Initiating) }

// Decode reads one PDU. Of a procedure that is not [Procedure.Decoded], it reads only the header.
func Decode(data []byte) (*Message, error) {
	pdu := per.NewReader(data)
	kind := pdu.Choice(3)
	if kind > int(Unsuccessful) {
		pdu.Fail(per.ErrRange)
	}
	message := &Message{Kind: Kind(kind), Procedure: Procedure(pdu.Integer(0, 255))}
	pdu.Integer(0, 2) // criticality
	body := per.NewReader(pdu.Open())
	if pdu.Err() == nil && message.Procedure.Decoded() {
		body.Bool() // additions would follow the elements, and are of no use
		eachField(body, body.Integer(0, 65535), message.take)
		pdu.Fail(body.Err())
	}
	if err := pdu.Err(); err != nil {
		return nil, fmt.Errorf("S1AP procedure %d: %w", message.Procedure, err)
	}
	return message, nil
}

// eachField reads a container's fields, each with a reader of its own.
func eachField(r *per.Reader, count uint64, take func(id uint64, value *per.Reader)) {
	var value per.Reader
	for ; count > 0 && r.Err() == nil; count-- {
		id := r.Integer(0, 65535)
		r.Integer(0, 2) // criticality
		value = *per.NewReader(r.Open())
		if r.Err() != nil {
			return
		}
		take(id, &value)
		if err := value.Err(); err != nil {
			r.Fail(fmt.Errorf("element %d: %w", id, err))
		}
	}
}

// sequence is an extensible SEQUENCE whose last optional member is a container of extensions, as nearly all of S1AP's are.
type sequence struct {
	additions, extensions bool
	present               uint64
	optional              int
}

// begin reads the preamble of a sequence that has so many optional members before its extensions.
func begin(r *per.Reader, optional int) sequence {
	return sequence{additions: r.Bool(), present: r.Bits(optional), extensions: r.Bool(), optional: optional}
}

func (s sequence) has(member int) bool { return s.present>>(s.optional-1-member)&1 == 1 }

// end reads what follows the members. take may be nil.
func (s sequence) end(r *per.Reader, take func(id uint64, value *per.Reader)) {
	if take == nil {
		take = func(uint64, *per.Reader) {}
	}
	if s.extensions {
		eachField(r, r.Integer(1, 65535), take)
	}
	if s.additions {
		r.SkipAdditions()
	}
}
