package mme

import (
	"net/netip"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
)

// readQoS copies a bearer context's QoS, if it has one.
func readQoS(members gtpc.IEs, bearer *qos.Bearer) {
	value := members.Find(gtpc.TypeBearerQoS, 0).Value
	if len(value) < 22 {
		return
	}
	bearer.ARP = qos.ARP{Level: value[0] >> 2 & 0x0f, MayPreempt: value[0]&0x40 == 0, Preemptable: value[0]&0x01 == 0}
	bearer.QCI = qos.QCI(value[1])
	bearer.Uplink.MBR, bearer.Downlink.MBR = kilobits(value[2:7]), kilobits(value[7:12])
	bearer.Uplink.GBR, bearer.Downlink.GBR = kilobits(value[12:17]), kilobits(value[17:22])
}

// readAMBR copies a message's APN-AMBR, if it has one.
func readAMBR(ies gtpc.IEs, ambr *[2]qos.Rate) {
	if value := ies.Find(gtpc.TypeAMBR, 0).Value; len(value) >= 8 {
		ambr[qos.Uplink], ambr[qos.Downlink] = kilobits(value[:4]), kilobits(value[4:8])
	}
}

// readPAA returns the IPv4 address given to a UE, which ends the element.
func readPAA(ies gtpc.IEs) netip.Addr {
	value := ies.Find(gtpc.TypePAA, 0).Value
	address, _ := netip.AddrFromSlice(value[max(0, len(value)-4):])
	return address
}

func kilobits(bigEndian []byte) (rate qos.Rate) {
	for _, b := range bigEndian {
		rate = rate<<8 | qos.Rate(b)
	}
	return rate * qos.Kbit
}
