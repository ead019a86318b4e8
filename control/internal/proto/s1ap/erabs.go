package s1ap

import (
	"errors"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/per"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// The lists of E-RABs, by the message that has them.
const (
	idContextSetupRequestList  = 24
	idContextSetupResponseList = 51
	idContextSetupFailedList   = 48
	idSetupRequestList         = 16
	idSetupResponseList        = 28
	idSetupFailedList          = 29
	idModifyRequestList        = 30
	idModifyResponseList       = 31
	idToBeReleasedList         = 33
	idReleaseFailedList        = 34
	idReleaseResponseList      = 69
	idReleaseIndicationList    = 110
	idSwitchDownlinkList       = 22
	idSwitchUplinkList         = 95
	idHandoverRequestList      = 53
	idHandoverAdmittedList     = 18
	idHandoverFailedList       = 19
	idHandoverForwardingList   = 12
	idModificationList         = 199
	idModificationConfirmList  = 203
	idModificationReleaseList  = 210
)

// The extensions inside their items.
const (
	idTransportInformation = 185
	idExtendedMBRDownlink  = 255
	idExtendedMBRUplink    = 256
	idExtendedGBRDownlink  = 257
	idExtendedGBRUplink    = 258
)

// maxERABs is how many E-RAB IDs there are.
const maxERABs = 16

var (
	errTooMany = errors.New("more E-RABs than a UE can have")
	errAddress = errors.New("a transport address is neither IPv4 nor IPv6")
)

func (m *Message) takeList(id uint64, r *per.Reader) {
	var readItem func(*per.Reader) ERAB
	dropped := false
	switch id {
	case idContextSetupRequestList:
		readItem = func(r *per.Reader) ERAB { return readSetupRequest(r, begin(r, 1).has(0)) }
	case idSetupRequestList:
		readItem = func(r *per.Reader) ERAB { begin(r, 0); return readSetupRequest(r, true) }
	case idContextSetupResponseList, idSetupResponseList, idSwitchDownlinkList, idSwitchUplinkList, idModificationList:
		readItem = readTunnelItem
	case idModifyRequestList:
		readItem = readModifyRequest
	case idHandoverRequestList:
		readItem = readHandoverRequest
	case idHandoverAdmittedList:
		readItem = func(r *per.Reader) ERAB { return readForwarding(r, true) }
	case idHandoverForwardingList:
		readItem = func(r *per.Reader) ERAB { return readForwarding(r, false) }
	case idModifyResponseList, idModificationConfirmList, idReleaseFailedList:
		readItem = readBareItem
	case idContextSetupFailedList, idSetupFailedList, idToBeReleasedList, idReleaseResponseList,
		idReleaseIndicationList, idHandoverFailedList, idModificationReleaseList:
		readItem, dropped = readBareItem, true
	default:
		return
	}
	eachField(r, r.Integer(1, 256), func(_ uint64, item *per.Reader) {
		switch erab := readItem(item); {
		case len(m.ERABs) == maxERABs || len(m.Dropped) == maxERABs:
			item.Fail(errTooMany)
		case dropped:
			m.Dropped = append(m.Dropped, erab.ID)
		default:
			m.ERABs = append(m.ERABs, erab)
		}
	})
}

func readID(r *per.Reader) uint8 {
	id := r.ExtensibleInteger(0, maxERABs-1)
	if id >= maxERABs {
		r.Fail(per.ErrRange)
	}
	return uint8(id)
}

func readBareItem(r *per.Reader) ERAB {
	begin(r, 0)
	return ERAB{ID: readID(r)}
}

func readTunnelItem(r *per.Reader) ERAB {
	erab := readBareItem(r)
	erab.Endpoint = readEndpoint(r, true, true)
	return erab
}

func readSetupRequest(r *per.Reader, hasNAS bool) ERAB {
	erab := ERAB{ID: readID(r), QoS: readQoS(r), Endpoint: readEndpoint(r, true, true)}
	if hasNAS {
		erab.NAS = r.Open()
	}
	return erab
}

func readHandoverRequest(r *per.Reader) ERAB {
	erab := readTunnelItem(r)
	erab.QoS = readQoS(r)
	return erab
}

func readModifyRequest(r *per.Reader) ERAB {
	members := begin(r, 0)
	erab := ERAB{ID: readID(r), QoS: readQoS(r), NAS: r.Open()}
	members.end(r, func(id uint64, value *per.Reader) {
		if id == idTransportInformation {
			// A new S-GW. The QoS and the NAS message beside it are fillers, which the eNodeB ignores.
			value.Bool()
			erab.Endpoint, erab.QoS, erab.NAS = readEndpoint(value, true, true), nil, nil
		}
	})
	return erab
}

// readForwarding reads an item that may end in a downlink and an uplink forwarding tunnel.
func readForwarding(r *per.Reader, hasEndpoint bool) ERAB {
	members := begin(r, 4)
	erab := ERAB{ID: readID(r), Endpoint: readEndpoint(r, hasEndpoint, hasEndpoint)}
	for _, first := range [...]int{0, 2} {
		if endpoint := readEndpoint(r, members.has(first), members.has(first+1)); endpoint.Valid() {
			erab.Forwarding = append(erab.Forwarding, endpoint)
		}
	}
	return erab
}

// readEndpoint reads an address and a TEID, and gives an invalid endpoint unless there are both.
func readEndpoint(r *per.Reader, hasAddress, hasTEID bool) eps.Endpoint {
	var v4, v6 []byte
	if hasAddress {
		switch extended, size := r.Bool(), r.Integer(1, 160); {
		case extended:
			r.Fail(errAddress)
		case size == 32:
			v4 = r.Octets(4)
		case size == 128:
			v6 = r.Octets(16)
		case size == 160:
			v4, v6 = r.Octets(4), r.Octets(16)
		default:
			r.Fail(errAddress)
		}
	}
	if !hasTEID {
		return eps.Endpoint{}
	}
	return eps.NewEndpoint(v4, v6, uint32(r.AlignedBits(32)))
}

func readQoS(r *per.Reader) *eps.QoS {
	members := begin(r, 1)
	result := &eps.QoS{QCI: qos.QCI(r.Integer(0, 255))}
	arp := begin(r, 0)
	result.ARP = qos.ARP{Level: uint8(r.Integer(0, 15)), MayPreempt: r.Bool(), Preemptable: r.Bool()}
	arp.end(r, nil)
	if members.has(0) {
		rates := begin(r, 0)
		result.MBR, result.GBR = readRates(r), readRates(r)
		rates.end(r, func(id uint64, value *per.Reader) {
			switch id {
			case idExtendedMBRDownlink:
				result.MBR[qos.Downlink] = readExtendedRate(value)
			case idExtendedMBRUplink:
				result.MBR[qos.Uplink] = readExtendedRate(value)
			case idExtendedGBRDownlink:
				result.GBR[qos.Downlink] = readExtendedRate(value)
			case idExtendedGBRUplink:
				result.GBR[qos.Uplink] = readExtendedRate(value)
			}
		})
	}
	members.end(r, nil)
	return result
}
