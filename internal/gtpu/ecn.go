package gtpu

// The ECN codepoints (RFC 3168), which are the low two bits of a traffic class.
const (
	NotECT = 0
	ECT1   = 1
	ECT0   = 2
	CE     = 3
)

// TrafficClass returns the DSCP and ECN bits of an IPv4 or IPv6 packet, which must have two bytes at least.
func TrafficClass(packet []byte) uint8 {
	if packet[0]>>4 == 6 {
		return packet[0]<<4 | packet[1]>>4
	}
	return packet[1]
}

// HasCE reports whether an IP packet is marked Congestion Experienced.
func HasCE(packet []byte) bool { return len(packet) >= 2 && TrafficClass(packet)&CE == CE }

// HasBadChecksum reports whether a packet is IPv4 and its header's checksum is wrong.
func HasBadChecksum(packet []byte) bool {
	if len(packet) == 0 || packet[0]>>4 != 4 {
		return false
	}
	return Checksum(packet[:min(int(packet[0]&0xf)*4, len(packet))]) != 0
}
