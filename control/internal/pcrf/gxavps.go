package pcrf

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"

	"github.com/firelane-lte/firelane/control/internal/pcrf/diameter"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/control/internal/signalling/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

func readIMSI(g diameter.Group) (imsi string) {
	const endUserIMSI, maxDigits = 1, 16 // one more than E.212 allows, which some test cores use
	for _, id := range g.Groups(diameter.SubscriptionID) {
		id.Require(diameter.SubscriptionIDType, diameter.SubscriptionIDData)
		if id.Uint(diameter.SubscriptionIDType, 0) != endUserIMSI {
			continue
		}
		if imsi = id.Text(diameter.SubscriptionIDData); imsi == "" || len(imsi) > maxDigits || !eps.Decimal(imsi) {
			id.Invalid(diameter.SubscriptionIDData, "is not an IMSI")
		}
	}
	return imsi
}

func readAddresses(g diameter.Group) (addresses []netip.Prefix) {
	wrongLength := func(kind diameter.Attribute, least int) {
		g.Fail(diameter.Faultf(diameter.InvalidAVPLength, "AVP %d does not hold an address", kind.Code).About(diameter.AVP{Attribute: kind, Data: make([]byte, least)}))
	}
	if data := g.Bytes(diameter.FramedIPAddress); len(data) == 4 {
		addresses = append(addresses, netip.PrefixFrom(netip.AddrFrom4([4]byte(data)), 32))
	} else if g.Has(diameter.FramedIPAddress) {
		wrongLength(diameter.FramedIPAddress, 4)
	}
	// RFC 3162: a reserved byte, the length, and at least that much of the prefix.
	if data := g.Bytes(diameter.FramedIPv6Prefix); len(data) > 2 && len(data) <= 18 && data[1] > 0 && int(data[1]) <= 8*(len(data)-2) {
		var full [16]byte
		copy(full[:], data[2:])
		addresses = append(addresses, netip.PrefixFrom(netip.AddrFrom16(full), int(data[1])).Masked())
	} else if g.Has(diameter.FramedIPv6Prefix) {
		wrongLength(diameter.FramedIPv6Prefix, 18)
	}
	return addresses
}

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
func readDefaults(g diameter.Group, d defaults) defaults {
	const enabled, disabled = 0, 1
	if g.Has(diameter.DefaultEPSBearerQoS) {
		bearer := g.Group(diameter.DefaultEPSBearerQoS)
		arp := bearer.Group(diameter.AllocationRetentionPriority)
		d.QCI = qos.QCI(bearer.Enum(diameter.QoSClassIdentifier, 1, 254, uint32(lowest.QCI)))
		d.ARP = qos.ARP{
			Level:       uint8(arp.Enum(diameter.PriorityLevel, qos.BestARPLevel, qos.WorstARPLevel, qos.WorstARPLevel)),
			MayPreempt:  arp.Enum(diameter.PreemptionCapability, enabled, disabled, disabled) == enabled,
			Preemptable: arp.Enum(diameter.PreemptionVulnerability, enabled, disabled, enabled) == enabled,
		}
	}
	d.AMBR = readRates(g.Group(diameter.QoSInformation), diameter.APNAggregateMaxBitrateUL, diameter.APNAggregateMaxBitrateDL, d.AMBR)
	return d
}

func readRates(g diameter.Group, up, down diameter.Attribute, absent policy.Rates) policy.Rates {
	return policy.Rates{Uplink: qos.Rate(g.Uint(up, uint32(absent.Uplink))), Downlink: qos.Rate(g.Uint(down, uint32(absent.Downlink)))}
}

// report is what a gateway says of some rules.
type report struct {
	names []string
	state ruleState
	code  uint32
}

func readReports(g diameter.Group) (reports []report) {
	const inactive = 1
	for _, each := range g.Groups(diameter.ChargingRuleReport) {
		r := report{code: each.Uint(diameter.RuleFailureCode, 0)}
		r.state = [...]ruleState{present, failed, suspended}[each.Enum(diameter.PCCRuleStatus, 0, 2, inactive)]
		for _, name := range each.All(diameter.ChargingRuleName) {
			r.names = append(r.names, string(name.Data))
		}
		reports = append(reports, r)
	}
	return reports
}

// heed applies a gateway's reports. One on a rule that is unknown here is ignored.
func (s *session) heed(reports []report) {
	const resourceAllocationFailure = 10
	for _, said := range reports {
		for i := range s.Rules {
			switch r := &s.Rules[i]; {
			case !slices.Contains(said.names, r.name()):
			case said.state != failed:
				r.enter(said.state, "")
			case r.State == asked || r.State == accepted && said.code == resourceAllocationFailure:
				r.enter(failed, fmt.Sprintf("the core could not set up its bearer (Rule-Failure-Code %d)", said.code))
			case !r.State.gone():
				r.enter(lost, "the core released its bearer")
			}
		}
	}
}

func (r *rule) name() string { return "firelane-" + strconv.FormatUint(uint64(r.Serial), 10) }

// precedence puts calls before flows and those before the rest. It fits a TFT's one byte.
func (r *rule) precedence() uint32 {
	switch {
	case r.Call != "":
		return 1 + r.Serial%64
	case r.Flows:
		return 64 + 8*uint32(r.ARP.Level) + r.Serial%8
	}
	return 200 + r.Serial%50
}

func bitrate(kind diameter.Attribute, rate qos.Rate) diameter.AVP {
	return kind.Uint(uint32(min(rate, math.MaxUint32)))
}

// when returns the AVP, or the zero one, which is not sent.
func when(condition bool, a diameter.AVP) diameter.AVP {
	if condition {
		return a
	}
	return diameter.AVP{}
}

func arpAVP(arp qos.ARP) diameter.AVP {
	flag := map[bool]uint32{true: 0, false: 1}
	return diameter.AllocationRetentionPriority.Group(diameter.PriorityLevel.Uint(uint32(arp.Level)),
		diameter.PreemptionCapability.Uint(flag[arp.MayPreempt]), diameter.PreemptionVulnerability.Uint(flag[arp.Preemptable]))
}

func (d *defaults) avps() []diameter.AVP {
	return []diameter.AVP{
		when(d.AMBR != policy.Rates{}, diameter.QoSInformation.Group(
			when(d.AMBR.Uplink != 0, bitrate(diameter.APNAggregateMaxBitrateUL, d.AMBR.Uplink)),
			when(d.AMBR.Downlink != 0, bitrate(diameter.APNAggregateMaxBitrateDL, d.AMBR.Downlink)))),
		when(d.QCI != 0, diameter.DefaultEPSBearerQoS.Group(diameter.QoSClassIdentifier.Uint(uint32(d.QCI)), arpAVP(d.ARP))),
	}
}

func (r *rule) definition() diameter.AVP {
	members := []diameter.AVP{diameter.ChargingRuleName.Text(r.name())}
	for _, f := range r.Filters {
		direction := map[bool]uint32{false: 1, true: 2}[f.Uplink]
		members = append(members, diameter.FlowInformation.Group(diameter.FlowDescription.Text(f.String()), diameter.FlowDirection.Uint(direction)))
	}
	quality := []diameter.AVP{diameter.QoSClassIdentifier.Uint(uint32(r.QCI))}
	if r.GBR != (policy.Rates{}) {
		quality = append(quality,
			bitrate(diameter.MaxRequestedBandwidthUL, r.MBR.Uplink), bitrate(diameter.MaxRequestedBandwidthDL, r.MBR.Downlink),
			bitrate(diameter.GuaranteedBitrateUL, r.GBR.Uplink), bitrate(diameter.GuaranteedBitrateDL, r.GBR.Downlink))
	}
	return diameter.ChargingRuleDefinition.Group(append(members, diameter.FlowStatus.Uint(r.Gate),
		diameter.QoSInformation.Group(append(quality, arpAVP(r.ARP))...), diameter.Precedence.Uint(r.precedence()))...)
}

func (s *step) avps(basic bool) (avps []diameter.AVP) {
	var names, definitions []diameter.AVP
	confirm := false
	for i := range s.remove {
		names = append(names, diameter.ChargingRuleName.Text(s.remove[i].name()))
	}
	for i := range s.install {
		definitions, confirm = append(definitions, s.install[i].definition()), confirm || s.install[i].Confirm
	}
	if names != nil {
		avps = append(avps, diameter.ChargingRuleRemove.Group(names...))
	}
	if definitions != nil {
		notify := when(confirm && !basic, diameter.ResourceAllocationNotification.Uint(0))
		avps = append(avps, diameter.ChargingRuleInstall.Group(append(definitions, notify)...))
	}
	if s.defaults != nil {
		avps = append(avps, s.defaults.avps()...)
	}
	return avps
}

// features answers a Supported-Features with those of the first list that both ends have.
func features(g diameter.Group, ours uint32) diameter.AVP {
	for _, offer := range g.Groups(diameter.SupportedFeatures) {
		if offer.Uint(diameter.FeatureListID, 0) == 1 {
			return diameter.SupportedFeatures.Group(diameter.VendorID.Uint(diameter.Vendor3GPP),
				diameter.FeatureListID.Uint(1), diameter.FeatureList.Uint(offer.Uint(diameter.FeatureList, 0)&ours))
		}
	}
	return diameter.AVP{}
}
