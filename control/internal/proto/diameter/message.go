// Package diameter reads, checks and writes the messages of the Diameter base protocol (RFC 6733),
// and names the AVPs of Gx and Rx. It holds no state: package pcc/peer has the connections.
//
// It takes only the AVP codes from go-diameter. That library's main package parses its XML
// dictionaries when it is linked in, which every command of the binary would wait for.
package diameter

import (
	"encoding/binary"
	"io"
)

const (
	version      = 1
	headerLength = 20
	// MaxMessage is the length of the longest message that is read.
	MaxMessage = 64 << 10

	flagRequest   = 0x80
	flagProxiable = 0x40
	flagError     = 0x20
	lengthMask    = 1<<24 - 1
)

// Message is a request or an answer.
type Message struct {
	Command, Application uint32
	HopByHop, EndToEnd   uint32
	AVPs                 []AVP

	flags uint8
	// fault is why the AVPs after the last one here could not be read.
	fault *Fault
}

// Read returns a reader of the message's AVPs.
func (m *Message) Read() Group {
	fault := m.fault
	return Group{m.AVPs, &fault}
}

// Result returns an answer's Result-Code or Experimental-Result-Code, or 0. Neither has [Experimental] set.
func (m *Message) Result() Result {
	g := m.Read()
	return Result(g.Uint(ResultCode, g.Group(ExperimentalResult).Uint(ExperimentalResultCode, 0)))
}

// IsRequest reports whether the R bit is set.
func (m *Message) IsRequest() bool { return m.flags&flagRequest != 0 }

// Bytes encodes the message.
func (m *Message) Bytes() []byte {
	data := make([]byte, 4, 512)
	for _, word := range []uint32{uint32(m.flags)<<24 | m.Command, m.Application, m.HopByHop, m.EndToEnd} {
		data = binary.BigEndian.AppendUint32(data, word)
	}
	data = appendAVPs(data, m.AVPs)
	binary.BigEndian.PutUint32(data, version<<24|uint32(len(data)))
	return data
}

// ReadMessage reads the next message. A [Fault] comes with the header alone, and means that the
// stream cannot be followed any further.
func ReadMessage(stream io.Reader) (*Message, error) {
	var header [headerLength]byte
	if _, err := io.ReadFull(stream, header[:]); err != nil {
		return nil, err
	}
	word := func(at int) uint32 { return binary.BigEndian.Uint32(header[at:]) }
	m := &Message{flags: header[4], Command: word(4) & lengthMask, Application: word(8), HopByHop: word(12), EndToEnd: word(16)}
	length := word(0) & lengthMask
	switch {
	case header[0] != version:
		return m, Faultf(UnsupportedVersion, "version %d is not Diameter's", header[0])
	case length < headerLength || length > MaxMessage || length%4 != 0:
		return m, Faultf(InvalidMessageLength, "a length of %d is not a multiple of 4 from %d to %d", length, headerLength, MaxMessage)
	}
	body := make([]byte, length-headerLength)
	if _, err := io.ReadFull(stream, body); err != nil {
		return nil, err
	}
	m.AVPs, m.fault = splitAVPs(body)
	return m, nil
}
