package script

import (
	"encoding/binary"
	"net/netip"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
	"github.com/firelane-lte/firelane/internal/gtpu"
)

// Link is an eNodeB's association with the MME. Its port must be one of a kind, since the tags are made from it.
type Link struct {
	*Wire
	ENodeB, MME netip.Addr
	Port        uint16
	tsn         [2]uint32
}

// Link returns a new association.
func (w *Wire) Link(eNodeB netip.Addr, port uint16) *Link {
	return &Link{Wire: w, ENodeB: eNodeB, MME: MME, Port: port}
}

// Chunks writes one packet.
func (l *Link) Chunks(fromMME bool, chunks ...[]byte) {
	const port = 36412
	ip, packet := gtpu.IP{Source: l.ENodeB, Destination: l.MME}, SCTP(l.Port, port, uint32(l.Port), chunks...)
	if fromMME {
		ip, packet = gtpu.IP{Source: l.MME, Destination: l.ENodeB}, SCTP(port, l.Port, ^uint32(l.Port), chunks...)
	}
	ip.Protocol = gtpu.ProtocolSCTP
	l.Frames = append(l.Frames, gtpu.Ethernet{}.Frame(ip.Packet(packet)))
}

// Up writes a message to the MME.
func (l *Link) Up(procedure, kind uint8, fields ...Field) {
	l.tsn[0]++
	l.Chunks(false, Data(l.tsn[0], Whole, PDU(procedure, kind, fields...)))
}

// Down writes a message to the eNodeB.
func (l *Link) Down(procedure, kind uint8, fields ...Field) {
	l.tsn[1]++
	l.Chunks(true, Data(l.tsn[1], Whole, PDU(procedure, kind, fields...)))
}

// Connection is a UE's S1 connection.
type Connection struct {
	*Link
	MMEID, ENodeBID uint32
}

// With puts the connection's IDs before other elements.
func (c Connection) With(fields ...Field) []Field {
	return append([]Field{MMEID(c.MMEID), ENodeBID(c.ENodeBID)}, fields...)
}

// Open starts the connection with a NAS message, in cell 257.
func (c Connection) Open(nas []byte, more ...Field) {
	c.Up(12, 0, append([]Field{ENodeBID(c.ENodeBID), Octets(26, nas), Cell(257)}, more...)...)
}

// FromUE writes a NAS message.
func (c Connection) FromUE(nas ...byte) { c.Up(13, 0, c.With(Octets(26, nas))...) }

// ToUE writes a NAS message.
func (c Connection) ToUE(nas ...byte) { c.Down(11, 0, c.With(Octets(26, nas))...) }

// SetUpContext asks for bearers and grants them.
func (c Connection) SetUpContext(nas []byte, bearers ...qos.Bearer) {
	c.Down(9, 0, c.With(UEAMBR(bearers[0]), List(24, 52, ContextItem(nas), bearers...))...)
	c.Up(9, 1, c.With(List(51, 50, DownlinkItem, bearers...))...)
}

// Attach names the IMSI in clear, and sets up the bearer under a cipher.
func (c Connection) Attach(b qos.Bearer) {
	c.Open(AttachByIMSI(b.IMSI))
	c.ToUE(0x37, 0, 0, 0, 0, 0, 0x07, 0x5d, 0x22, 0, 2, 0xe0, 0xe0)
	c.SetUpContext(ciphered, b)
}

// Resume brings an idle UE back with a service request.
func (c Connection) Resume(tmsi uint32, bearers ...qos.Bearer) {
	c.Open([]byte{0xc7, 0, 0, 0}, TMSI(tmsi))
	c.SetUpContext(nil, bearers...)
}

// SetUp adds a bearer.
func (c Connection) SetUp(b qos.Bearer) {
	c.Down(5, 0, c.With(List(16, 17, SetupItem, b))...)
	c.Up(5, 1, c.With(List(28, 39, DownlinkItem, b))...)
}

// Release ends the connection, as a normal release or a detach.
func (c Connection) Release(detach bool) {
	cause := Field{2, []byte{0x20}}
	if detach {
		cause.Value[0] = 0x24
	}
	c.Down(23, 0, Field{99, new(encoder).bits(0, 4).number(uint64(c.MMEID), 2).number(uint64(c.ENodeBID), 2).data}, cause)
	c.Up(23, 1, c.With()...)
}

// IMSIIdentity is a NAS mobile identity, after its length.
func IMSIIdentity(imsi string) []byte {
	identity := gtpc.IMSI("9" + imsi).Value // 9 says that an odd count of an IMSI's digits follows
	return append([]byte{byte(len(identity))}, identity...)
}

// GUTIIdentity is a NAS mobile identity that matches [TMSI], after its length.
func GUTIIdentity(tmsi uint32) []byte {
	return binary.BigEndian.AppendUint32([]byte{11, 0xf6, 0x00, 0xf1, 0x10, 0, 2, 1}, tmsi)
}

// AttachBy returns an Attach Request.
func AttachBy(identity []byte) []byte {
	return append(append([]byte{0x07, 0x41, 0x71}, identity...), 2, 0xe0, 0xe0, 0, 4, 0x02, 1, 0xd0, 0x11)
}

// AttachByIMSI returns an Attach Request.
func AttachByIMSI(imsi string) []byte { return AttachBy(IMSIIdentity(imsi)) }

// AttachAccept returns a null-ciphered one for a bearer, with an APN-AMBR element of the given octets.
func AttachAccept(b qos.Bearer, tmsi uint32, ambr ...byte) []byte {
	apn := gtpc.APN(b.APN).Value
	session := append([]byte{b.EBI<<4 | 2, 1, 0xc1, 1, byte(b.QCI), byte(len(apn))}, apn...)
	session = append(append(session, 5, 1, 10, 45, 0, 2, 0x5e, byte(len(ambr))), ambr...)
	accept := []byte{0x27, 0, 0, 0, 0, 1, 0x07, 0x42, 1, 0x49, 6, 0, 0x00, 0xf1, 0x10, 0, 1, 0, byte(len(session))}
	return append(append(append(accept, session...), 0x50), GUTIIdentity(tmsi)...)
}
