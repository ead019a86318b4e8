package nas

import (
	"encoding/binary"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	idLLCSAPI      = 0x32
	idSessionCause = 0x58
	idAMBR         = 0x5e
	idExtendedAMBR = 0x5f
)

func decodeSession(data []byte) Message {
	if len(data) < 3 || data[0]&0x0f != sessionManagement {
		return Message{}
	}
	message, body := Message{Type: Type(data[2]), EBI: data[0] >> 4}, data[3:]
	switch message.Type {
	case ActivateDefault:
		quality, rest := cut(body, 1)
		name, rest := cut(rest, 1)
		address, rest := cut(rest, 1)
		if len(quality) > 0 && len(address) > 0 && message.readOptions(rest) {
			message.QCI, message.APN, message.LinkedEBI = qos.QCI(quality[0]), eps.APN(name), message.EBI
			return message
		}
	case ActivateDedicated:
		if len(body) > 2 && body[0] <= 0x0f && body[1] > 0 {
			message.LinkedEBI, message.QCI = body[0], qos.QCI(body[2])
			return message
		}
	case ModifyRequest:
		if message.readOptions(body) {
			return message
		}
	case ModifyAccept:
		return message
	}
	return Message{}
}

// readOptions finds the APN-AMBR among optional elements, and reports whether they are well formed.
func (m *Message) readOptions(data []byte) bool {
	for len(data) > 0 {
		var value []byte
		id := data[0]
		switch {
		case id >= 0x80: // the value shares the octet
			data = data[1:]
		case (id == idLLCSAPI || id == idSessionCause) && len(data) >= 2:
			data = data[2:]
		case id >= 0x78:
			_, data = cut(data[1:], 2)
		default:
			value, data = cut(data[1:], 1)
		}
		switch {
		case data == nil:
			return false
		case id == idAMBR && len(value) >= 2:
			var octets [6]byte
			copy(octets[:], value)
			m.AMBR = &eps.Rates{qos.Downlink: ambr(octets[0], octets[2], octets[4]), qos.Uplink: ambr(octets[1], octets[3], octets[5])}
		case id == idExtendedAMBR && len(value) >= 6 && m.AMBR != nil:
			extend(&m.AMBR[qos.Downlink], value[:3])
			extend(&m.AMBR[qos.Uplink], value[3:6])
		}
	}
	return true
}

// ambr decodes one direction from its three octets (clause 9.9.4.2).
func ambr(basic, extended, extended2 byte) qos.Rate {
	var rate qos.Rate
	switch b, e := qos.Rate(basic), qos.Rate(min(extended, 250)); {
	case e > 186:
		rate = (128 + 2*(e-186)) * qos.Mbit
	case e > 74:
		rate = (16 + e - 74) * qos.Mbit
	case e > 0:
		rate = (8600 + 100*e) * qos.Kbit
	case b == 255:
	case b >= 128:
		rate = (576 + 64*(b-128)) * qos.Kbit
	case b >= 64:
		rate = (64 + 8*(b-64)) * qos.Kbit
	default:
		rate = b * qos.Kbit
	}
	if extended2 != 255 {
		rate += qos.Rate(extended2) * 256 * qos.Mbit
	}
	return rate
}

// extend replaces a rate by an Extended APN-AMBR (clause 9.9.4.29), which counts only above the ordinary one's range.
func extend(rate *qos.Rate, octets []byte) {
	const ordinaryLimit = 65280 * qos.Mbit
	unit := qos.Mbit
	for step := byte(3); step <= max(octets[0], 3) && unit < qos.MaxRate; step++ {
		if unit *= 4; step%5 == 2 { // 256 Mbit/s is followed by 1 Gbit/s, and so on
			unit = unit / 1024 * 1000
		}
	}
	if extended := unit * qos.Rate(binary.BigEndian.Uint16(octets[1:])); extended > ordinaryLimit {
		*rate = min(extended, qos.MaxRate)
	}
}
