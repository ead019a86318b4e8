package sense

import (
	"encoding/binary"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	echoRequest4, echoReply4         = 8, 0
	echoRequest6, echoReply6         = 128, 129
	timestampRequest, timestampReply = 13, 14

	echoHeaderLen = 8
	echoLen       = echoHeaderLen + len(nonce{})
	timestampLen  = 20
)

// nonce is a probe's random payload. Only someone who has seen the probe can answer it.
type nonce [16]byte

// echoRequest returns an ICMP or ICMPv6 message. The kernel fills in the checksum of the latter.
func echoRequest(ipv6 bool, id, sequence uint16, payload nonce) []byte {
	message := make([]byte, echoHeaderLen, echoLen)
	binary.BigEndian.PutUint16(message[4:], id)
	binary.BigEndian.PutUint16(message[6:], sequence)
	message = append(message, payload[:]...)
	if ipv6 {
		message[0] = echoRequest6
		return message
	}
	message[0] = echoRequest4
	binary.BigEndian.PutUint16(message[2:], checksum(message))
	return message
}

// timestampQuery returns an ICMP timestamp request, and the part of the nonce that it has room for:
// its sequence number and its originate timestamp, which a reply repeats.
func timestampQuery(id uint16, random nonce) (message []byte, carried nonce) {
	message = make([]byte, timestampLen)
	message[0] = timestampRequest
	binary.BigEndian.PutUint16(message[4:], id)
	copy(message[6:12], random[:])
	message[8] |= 0x80 // RFC 792 marks a time that is not milliseconds since midnight so
	binary.BigEndian.PutUint16(message[2:], checksum(message))
	copy(carried[:], message[6:12])
	return message, carried
}

// reply is an echo reply or a timestamp reply.
type reply struct {
	nonce nonce
	// clock is the target's when a timestamp request arrived, in milliseconds.
	clock uint32
}

// parseReply decodes what a raw socket read, if that has the form of a reply to one of our probes.
// An IPv4 socket gives the IP header too, and leaves the checksum to its reader.
func parseReply(ipv6 bool, packet []byte) (r reply, ok bool) {
	echo := byte(echoReply6)
	if !ipv6 {
		if len(packet) == 0 || packet[0]>>4 != 4 {
			return r, false
		}
		headerLen := int(packet[0]&0xf) * 4
		if headerLen < 20 || headerLen > len(packet) || checksum(packet[headerLen:]) != 0 {
			return r, false
		}
		echo, packet = echoReply4, packet[headerLen:]
	}
	switch {
	case len(packet) == echoLen && packet[0] == echo:
		r.nonce = nonce(packet[echoHeaderLen:])
	case len(packet) == timestampLen && packet[0] == timestampReply && !ipv6:
		copy(r.nonce[:], packet[6:12])
		r.clock = binary.BigEndian.Uint32(packet[12:])
	default:
		return r, false
	}
	return r, packet[1] == 0
}

// checksum is that of RFC 1071, for an even number of bytes.
func checksum(message []byte) uint16 {
	sum := uint32(0)
	for ; len(message) >= 2; message = message[2:] {
		sum += uint32(binary.BigEndian.Uint16(message))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}

// receiveTime returns the kernel's timestamp from a read's control messages.
func receiveTime(control []byte) (time.Time, bool) {
	if len(control) < unix.SizeofCmsghdr {
		return time.Time{}, false
	}
	header, data, _, err := unix.ParseOneSocketControlMessage(control)
	if err != nil || header.Level != unix.SOL_SOCKET || header.Type != unix.SCM_TIMESTAMPNS || len(data) < int(unsafe.Sizeof(unix.Timespec{})) {
		return time.Time{}, false
	}
	return time.Unix((*unix.Timespec)(unsafe.Pointer(&data[0])).Unix()), true
}
