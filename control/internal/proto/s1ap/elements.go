package s1ap

import (
	"math"
	"strings"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/per"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// The elements of messages. Lists of E-RABs are in erabs.go.
const (
	idMMEID                  = 0
	idCause                  = 2
	idENodeBID               = 8
	idNAS                    = 26
	idGlobalENodeBID         = 59
	idUEAMBR                 = 66
	idSourceMMEID            = 88
	idResetType              = 92
	idTMSI                   = 96
	idIDPair                 = 99
	idCell                   = 100
	idSourceToTarget         = 104
	idUserLocation           = 189
	idRetention              = 228
	idExtendedUEAMBRDownlink = 259
	idExtendedUEAMBRUplink   = 260
)

const (
	cellBits       = 28
	maxBitRate     = 10_000_000_000
	maxExtendedBit = 4_000_000_000_000
)

func (m *Message) take(id uint64, r *per.Reader) {
	switch id {
	case idMMEID, idSourceMMEID:
		m.readMME(r)
	case idENodeBID:
		m.readENodeB(r)
	case idIDPair:
		m.readPair(r)
	case idCause:
		const groups, nasGroup, nasCauses, detach = 5, 2, 4, 2
		m.Detach = r.Choice(groups) == nasGroup && r.Choice(nasCauses) == detach
	case idNAS:
		m.NAS = r.Open()
	case idSourceToTarget:
		m.Container = r.Open()
	case idUEAMBR:
		m.AMBR = readAMBR(r)
	case idUserLocation:
		begin(r, 0)
		m.Cell = readCell(r)
	case idCell:
		m.Cell = readCell(r)
	case idTMSI:
		begin(r, 0)
		m.TMSI = eps.NewTMSI(uint8(r.Bits(8)), uint32(r.AlignedBits(32)))
	case idResetType:
		m.readReset(r)
	case idGlobalENodeBID:
		m.ENodeB = readENodeB(r)
	case idRetention:
		m.Retained = true
	default:
		m.takeList(id, r)
	}
}

func (ids *IDs) readMME(r *per.Reader) {
	ids.MME, ids.HasMME = uint32(r.Integer(0, math.MaxUint32)), true
}

func (ids *IDs) readENodeB(r *per.Reader) {
	ids.ENodeB, ids.HasENodeB = uint32(r.Integer(0, 1<<24-1)), true
}

func (ids *IDs) readPair(r *per.Reader) {
	switch r.Choice(2) {
	case 0:
		begin(r, 0)
		ids.readMME(r)
		ids.readENodeB(r)
	case 1:
		ids.readMME(r)
	}
}

func (m *Message) readReset(r *per.Reader) {
	switch r.Choice(2) {
	case 0:
		m.ResetAll = true
	case 1:
		eachField(r, r.Integer(1, 256), func(_ uint64, item *per.Reader) {
			var ids IDs
			members := begin(item, 2)
			if members.has(0) {
				ids.readMME(item)
			}
			if members.has(1) {
				ids.readENodeB(item)
			}
			m.ResetSome = append(m.ResetSome, ids)
		})
	}
}

func readRates(r *per.Reader) (rates eps.Rates) {
	rates[qos.Downlink] = qos.Rate(r.Integer(0, maxBitRate))
	rates[qos.Uplink] = qos.Rate(r.Integer(0, maxBitRate))
	return rates
}

func readExtendedRate(r *per.Reader) qos.Rate {
	return min(qos.Rate(r.ExtensibleInteger(maxBitRate+1, maxExtendedBit)), qos.MaxRate)
}

func readAMBR(r *per.Reader) *eps.Rates {
	members := begin(r, 0)
	rates := readRates(r)
	members.end(r, func(id uint64, value *per.Reader) {
		switch id {
		case idExtendedUEAMBRDownlink:
			rates[qos.Downlink] = readExtendedRate(value)
		case idExtendedUEAMBRUplink:
			rates[qos.Uplink] = readExtendedRate(value)
		}
	})
	return &rates
}

// readPLMN gives empty codes for digits that are not decimal.
// Unlike NAS and GTP, S1AP keeps a three-digit MNC in order.
func readPLMN(r *per.Reader) (mcc, mnc string) {
	digits := eps.Nibbles(r.Octets(3))
	if len(digits) != 6 {
		return "", ""
	}
	mcc, mnc = digits[:3], strings.TrimPrefix(digits[3:], "f")
	if !eps.Decimal(mcc) || !eps.Decimal(mnc) {
		return "", ""
	}
	return mcc, mnc
}

func readCell(r *per.Reader) (cell eps.Cell) {
	begin(r, 0)
	cell.MCC, cell.MNC = readPLMN(r)
	cell.ID = uint32(r.AlignedBits(cellBits))
	return cell
}

func readENodeB(r *per.Reader) (node ENodeB) {
	const roots = 2
	sizes := [...]int{20, 28, 18, 21} // macro, home, short macro, long macro
	begin(r, 0)
	node.MCC, node.MNC = readPLMN(r)
	kind := r.Choice(roots)
	if kind >= len(sizes) {
		return ENodeB{}
	}
	if kind >= roots {
		r = per.NewReader(r.Open())
	}
	node.Bits = sizes[kind]
	node.ID = uint32(r.AlignedBits(node.Bits))
	return node
}
