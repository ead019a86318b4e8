package rows

import (
	"fmt"
	"math"
	"net/netip"
	"strings"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	maxAPNBytes = 100 // 3GPP TS 23.003
	maxEBI      = 15
)

var (
	rowObject = object{required: 2, ignored: 8, keys: []string{
		"qci", "uplink", "downlink", "imsi", "apn", "ebi", "arp",
		"site", "cell", "effective", "admission", "lane", "dscp", "emergency", "ended",
	}}
	arpObject = object{required: 1, keys: []string{"level", "may_preempt", "preemptable"}}
	legObject = object{ignored: 5, keys: []string{
		"address", "teid", "gbr", "mbr", "apn_ambr", "ue_ambr",
		"packets", "bytes", "dropped", "marks", "exceeded",
	}}
)

// CheckIMSI refuses what is not 6 to 15 digits.
func CheckIMSI(imsi string) error {
	if len(imsi) < 6 || len(imsi) > 15 || strings.ContainsFunc(imsi, func(char rune) bool { return char < '0' || char > '9' }) {
		return fmt.Errorf("%.40q is not an IMSI, which is 6 to 15 digits", imsi)
	}
	return nil
}

func parseRow(text []byte, row *qos.Bearer) *fault {
	// As in LTE, a bearer whose flags are not stated may not pre-empt and can be pre-empted.
	row.ARP = qos.ARP{Level: qos.WorstARPLevel, Preemptable: true}
	return rowObject.each(value{text: text}, func(key string, v value) (fault *fault) {
		switch key {
		case "imsi":
			if row.IMSI, fault = v.string(); row.IMSI != "" && CheckIMSI(row.IMSI) != nil {
				return v.faultf("%v", CheckIMSI(row.IMSI))
			}
		case "apn":
			if row.APN, fault = v.string(); len(row.APN) > maxAPNBytes {
				return v.faultf("an APN has at most %d bytes", maxAPNBytes)
			}
		case "ebi":
			row.EBI, fault = number[uint8](v, 0, maxEBI)
		case "qci":
			row.QCI, fault = number[qos.QCI](v, 1, 254)
		case "arp":
			fault = parseARP(v, &row.ARP)
		case "uplink":
			if fault = parseLeg(v, &row.Uplink); fault == nil && !row.Uplink.Valid() {
				return v.faultf("this key is required: a row is known by its uplink tunnel").under("address")
			}
		case "downlink":
			fault = parseLeg(v, &row.Downlink)
		}
		return fault
	})
}

func parseARP(v value, arp *qos.ARP) *fault {
	return arpObject.each(v, func(key string, v value) (fault *fault) {
		switch key {
		case "level":
			arp.Level, fault = number[uint8](v, qos.BestARPLevel, qos.WorstARPLevel)
		case "may_preempt":
			arp.MayPreempt, fault = v.bool()
		case "preemptable":
			arp.Preemptable, fault = v.bool()
		}
		return fault
	})
}

func parseLeg(v value, leg *qos.Leg) *fault {
	fault := legObject.each(v, func(key string, v value) (fault *fault) {
		switch key {
		case "address":
			leg.Address, fault = parseAddress(v)
		case "teid":
			leg.TEID, fault = number[uint32](v, 0, math.MaxUint32)
		case "gbr":
			leg.GBR, fault = parseRate(v)
		case "mbr":
			leg.MBR, fault = parseRate(v)
		case "apn_ambr":
			leg.APNAMBR, fault = parseRate(v)
		case "ue_ambr":
			leg.UEAMBR, fault = parseRate(v)
		}
		return fault
	})
	switch {
	case fault != nil:
		return fault
	case leg.Valid() && leg.TEID == 0:
		return v.faultf("a tunnel needs a TEID from 1 to %d", uint32(math.MaxUint32)).under("teid")
	case leg.MBR != 0 && leg.GBR > leg.MBR:
		return v.faultf("the GBR, %d, is above the MBR, %d", uint64(leg.GBR), uint64(leg.MBR)).under("gbr")
	}
	return nil
}

func parseAddress(v value) (netip.Addr, *fault) {
	text, fault := v.string()
	if text == "" {
		return netip.Addr{}, fault
	}
	address, err := netip.ParseAddr(text)
	if err != nil || address.Zone() != "" || address.Unmap().IsUnspecified() {
		return netip.Addr{}, v.faultf("%.60q is not a host's IP address", text)
	}
	return address.Unmap(), nil
}

// parseRate reads bit/s as a number, or a rate in quotes as the config file writes it.
func parseRate(v value) (qos.Rate, *fault) {
	if v.text[0] == '"' {
		text, _ := v.string()
		rate, err := qos.ParseRate(text)
		if err != nil {
			return 0, v.faultf("%v", err)
		}
		return rate, nil
	}
	rate, ok := v.whole()
	if !ok || qos.Rate(rate) > qos.MaxRate {
		return 0, v.faultf("%.40s is not a rate: write a whole number of bit/s, from 0 to %d", v, uint64(qos.MaxRate))
	}
	return qos.Rate(rate), nil
}
