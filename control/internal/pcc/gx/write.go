package gx

import (
	"math"

	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/proto/diameter"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

func bitrate(kind diameter.Attribute, rate qos.Rate) diameter.AVP {
	return kind.Uint(uint32(min(rate, math.MaxUint32)))
}

func arpAVP(arp qos.ARP) diameter.AVP {
	flag := map[bool]uint32{true: 0, false: 1}
	return diameter.AllocationRetentionPriority.Group(diameter.PriorityLevel.Uint(uint32(arp.Level)),
		diameter.PreemptionCapability.Uint(flag[arp.MayPreempt]), diameter.PreemptionVulnerability.Uint(flag[arp.Preemptable]))
}

func defaultsAVPs(d *pcc.Defaults) []diameter.AVP {
	return []diameter.AVP{
		diameter.QoSInformation.Group(
			bitrate(diameter.APNAggregateMaxBitrateUL, d.AMBR.Uplink).If(d.AMBR.Uplink != 0),
			bitrate(diameter.APNAggregateMaxBitrateDL, d.AMBR.Downlink).If(d.AMBR.Downlink != 0),
		).If(d.AMBR != pcc.Rates{}),
		diameter.DefaultEPSBearerQoS.Group(diameter.QoSClassIdentifier.Uint(uint32(d.QCI)), arpAVP(d.ARP)).If(d.QCI != 0),
	}
}

func definitionAVP(r *pcc.Rule) diameter.AVP {
	members := []diameter.AVP{diameter.ChargingRuleName.Text(r.Name())}
	for _, f := range r.Filters {
		direction := map[bool]uint32{false: 1, true: 2}[f.Uplink]
		members = append(members, diameter.FlowInformation.Group(diameter.FlowDescription.Text(f.String()), diameter.FlowDirection.Uint(direction)))
	}
	quality := []diameter.AVP{diameter.QoSClassIdentifier.Uint(uint32(r.QCI))}
	if r.GBR != (pcc.Rates{}) {
		quality = append(quality,
			bitrate(diameter.MaxRequestedBandwidthUL, r.MBR.Uplink), bitrate(diameter.MaxRequestedBandwidthDL, r.MBR.Downlink),
			bitrate(diameter.GuaranteedBitrateUL, r.GBR.Uplink), bitrate(diameter.GuaranteedBitrateDL, r.GBR.Downlink))
	}
	return diameter.ChargingRuleDefinition.Group(append(members, diameter.FlowStatus.Uint(r.Gate),
		diameter.QoSInformation.Group(append(quality, arpAVP(r.ARP))...), diameter.Precedence.Uint(r.Precedence()))...)
}

func provisioningAVPs(change *pcc.Provisioning, open5GS bool) (avps []diameter.AVP) {
	var names, definitions []diameter.AVP
	confirm := false
	for i := range change.Remove {
		names = append(names, diameter.ChargingRuleName.Text(change.Remove[i].Name()))
	}
	for i := range change.Install {
		definitions, confirm = append(definitions, definitionAVP(&change.Install[i])), confirm || change.Install[i].Confirm
	}
	if names != nil {
		avps = append(avps, diameter.ChargingRuleRemove.Group(names...))
	}
	if definitions != nil {
		notify := diameter.ResourceAllocationNotification.Uint(0).If(confirm && !open5GS)
		avps = append(avps, diameter.ChargingRuleInstall.Group(append(definitions, notify)...))
	}
	if change.Defaults != nil {
		avps = append(avps, defaultsAVPs(change.Defaults)...)
	}
	return avps
}
