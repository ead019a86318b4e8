package gx

import (
	"encoding/binary"

	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/proto/diameter"
	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// readCell finds the ECGI in a 3GPP-User-Location-Info (TS 29.061, section 16.4.7), or returns "".
func readCell(g diameter.Group) string {
	const ecgi, taiAndECGI = 129, 130
	data := g.Bytes(diameter.TGPPUserLocationInfo)
	if len(data) == 0 || len(data) != map[byte]int{ecgi: 8, taiAndECGI: 13}[data[0]] {
		return ""
	}
	data = data[len(data)-7:]
	digits := eps.Nibbles(data[:3])
	cell := eps.Cell{MCC: digits[:3], MNC: digits[4:], ID: binary.BigEndian.Uint32(data[3:]) & (1<<28 - 1)}
	if digits[3] != 'f' {
		cell.MNC += digits[3:4]
	}
	if !eps.Decimal(cell.MCC + cell.MNC) {
		return ""
	}
	return cell.String()
}

// readDefaults returns the subscription, with whatever the message states of it.
func readDefaults(g diameter.Group, d pcc.Defaults) pcc.Defaults {
	const enabled, disabled = 0, 1
	if g.Has(diameter.DefaultEPSBearerQoS) {
		bearer := g.Group(diameter.DefaultEPSBearerQoS)
		arp := bearer.Group(diameter.AllocationRetentionPriority)
		d.QCI = qos.QCI(bearer.Enum(diameter.QoSClassIdentifier, 1, 254, uint32(qos.QCIBestEffort)))
		d.ARP = qos.ARP{
			Level:       uint8(arp.Enum(diameter.PriorityLevel, qos.BestARPLevel, qos.WorstARPLevel, qos.WorstARPLevel)),
			MayPreempt:  arp.Enum(diameter.PreemptionCapability, enabled, disabled, disabled) == enabled,
			Preemptable: arp.Enum(diameter.PreemptionVulnerability, enabled, disabled, enabled) == enabled,
		}
	}
	quality := g.Group(diameter.QoSInformation)
	d.AMBR.Uplink = qos.Rate(quality.Uint(diameter.APNAggregateMaxBitrateUL, uint32(d.AMBR.Uplink)))
	d.AMBR.Downlink = qos.Rate(quality.Uint(diameter.APNAggregateMaxBitrateDL, uint32(d.AMBR.Downlink)))
	return d
}

func readReports(g diameter.Group) (reports []pcc.Report) {
	const inactive = 1
	for _, each := range g.Groups(diameter.ChargingRuleReport) {
		r := pcc.Report{Code: each.Uint(diameter.RuleFailureCode, 0)}
		r.State = [...]pcc.RuleState{pcc.Active, pcc.Failed, pcc.Suspended}[each.Enum(diameter.PCCRuleStatus, 0, 2, inactive)]
		for _, name := range each.All(diameter.ChargingRuleName) {
			r.Names = append(r.Names, string(name.Data))
		}
		reports = append(reports, r)
	}
	return reports
}
