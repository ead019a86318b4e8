// Package gtpu builds GTP-U packets in every form that Firelane reads, for the testbed, tests and benchmarks.
package gtpu

import "encoding/binary"

// Port is GTP-U's UDP port.
const Port = 2152

// Message types (3GPP TS 29.281).
const (
	EchoRequest     = 1
	EchoResponse    = 2
	ErrorIndication = 26
	EndMarker       = 254
	GPDU            = 255
)

const (
	flagsVersion1 = 0x30
	flagExtension = 0x04
	flagSequence  = 0x02
	flagNPDU      = 0x01
	mandatoryLen  = 8
)

// Extension is an extension header. Its content is padded to fit a whole number of words.
type Extension struct {
	Type    uint8
	Content []byte
}

// Header is a GTP-U header. The zero Type is a G-PDU.
type Header struct {
	Type           uint8
	TEID           uint32
	Sequence, NPDU bool
	Extensions     []Extension
}

// Append appends the header and the payload to dst.
func (h Header) Append(dst, payload []byte) []byte {
	start := len(dst)
	flags, messageType := byte(flagsVersion1), h.Type
	if messageType == 0 {
		messageType = GPDU
	}
	if h.Sequence {
		flags |= flagSequence
	}
	if h.NPDU {
		flags |= flagNPDU
	}
	if len(h.Extensions) > 0 {
		flags |= flagExtension
	}
	dst = binary.BigEndian.AppendUint32(append(dst, flags, messageType, 0, 0), h.TEID)
	if flags != flagsVersion1 {
		dst = append(dst, 0, 1, 0) // sequence number, N-PDU number
		for _, extension := range h.Extensions {
			words := (len(extension.Content) + 2 + 3) / 4
			dst = append(append(dst, extension.Type, byte(words)), extension.Content...)
			dst = append(dst, make([]byte, words*4-2-len(extension.Content))...)
		}
		dst = append(dst, 0) // no further extension
	}
	dst = append(dst, payload...)
	binary.BigEndian.PutUint16(dst[start+2:], uint16(len(dst)-start-mandatoryLen))
	return dst
}
