package inspect_test

import (
	"bytes"
	"encoding/xml"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/learn/inspect"
	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
)

// field is a node of tshark's tree.
type field struct {
	Name     string  `xml:"name,attr"`
	Show     string  `xml:"show,attr"`
	Children []field `xml:",any"`
}

func (f field) all(names ...string) (found []field) {
	if slices.Contains(names, f.Name) {
		return []field{f}
	}
	for _, child := range f.Children {
		found = append(found, child.all(names...)...)
	}
	return found
}

// last returns the last value of some fields.
func (f field) last(names ...string) string {
	if found := f.all(names...); len(found) > 0 {
		return found[len(found)-1].Show
	}
	return ""
}

func (f field) number(names ...string) uint64 {
	number, _ := strconv.ParseUint(f.last(names...), 0, 64)
	return number
}

func (f field) tunnel() qos.Tunnel {
	address, _ := netip.ParseAddr(f.last("s1ap.transportLayerAddressIPv4"))
	teid, _ := strconv.ParseUint(strings.ReplaceAll(f.last("s1ap.gTP_TEID"), ":", ""), 16, 32)
	return qos.Tunnel{Address: address, TEID: uint32(teid)}
}

func (f field) rate(name string) qos.Rate {
	return qos.Rate(f.number("s1ap.e_RAB_"+name, "s1ap.uEaggregate"+name))
}

func (f field) setQoS(b *qos.Bearer) {
	b.EBI, b.QCI = uint8(f.number("s1ap.e_RAB_ID")), qos.QCI(f.number("s1ap.qCI"))
	b.ARP = qos.ARP{Level: uint8(f.number("s1ap.priorityLevel")),
		MayPreempt: f.number("s1ap.pre_emptionCapability") == 1, Preemptable: f.number("s1ap.pre_emptionVulnerability") == 1}
	b.Uplink.GBR, b.Downlink.GBR = f.rate("GuaranteedBitrateUL"), f.rate("GuaranteedBitrateDL")
	b.Uplink.MBR, b.Downlink.MBR = f.rate("MaximumBitrateUL"), f.rate("MaximumBitrateDL")
}

func tshark(t *testing.T, file []byte) field {
	t.Helper()
	if _, err := exec.LookPath("tshark"); err != nil {
		t.Skip("tshark is not installed")
	}
	command := exec.Command("tshark", "-n", "-r", "-", "-Y", "s1ap or gtpv2", "-T", "pdml", "-J", "s1ap gtpv2 _ws.malformed")
	command.Stdin = bytes.NewReader(file)
	output, err := command.Output()
	lab.Must(t, err)
	var tree field
	lab.Must(t, xml.Unmarshal(output, &tree))
	return tree
}

// reference is what tshark shows, put together with no care for procedures beyond "the last word stands".
type reference struct {
	byUplink  map[qos.Tunnel]*qos.Bearer
	downlinks map[qos.Tunnel][]qos.Tunnel
	apnAMBRs  [][2]qos.Rate
}

func referenceOf(tree field) reference {
	r := reference{byUplink: map[qos.Tunnel]*qos.Bearer{}, downlinks: map[qos.Tunnel][]qos.Tunnel{}}
	type erab struct{ connection, id uint64 }
	asked, ambrs := map[erab]*qos.Bearer{}, map[uint64][2]qos.Rate{}
	var latest [16]*qos.Bearer // a handover's messages are the only ones under way in these captures
	for _, m := range tree.all("s1ap") {
		connection := m.number("s1ap.ENB_UE_S1AP_ID")
		if down := m.number("nas_eps.esm.apn_ambr_dl_total"); down != 0 {
			r.apnAMBRs = append(r.apnAMBRs, [2]qos.Rate{qos.Rate(m.number("nas_eps.esm.apn_ambr_ul_total")) * qos.Kbit, qos.Rate(down) * qos.Kbit})
		}
		if m.rate("MaximumBitRateDL") != 0 {
			ambrs[connection] = [2]qos.Rate{m.rate("MaximumBitRateUL"), m.rate("MaximumBitRateDL")}
		}
		for _, item := range m.all("s1ap.E_RABToBeSetupItemCtxtSUReq_element", "s1ap.E_RABToBeSetupItemBearerSUReq_element") {
			b := &qos.Bearer{Uplink: qos.Leg{Tunnel: item.tunnel(), UEAMBR: ambrs[connection][0]}, Downlink: qos.Leg{UEAMBR: ambrs[connection][1]}}
			item.setQoS(b)
			asked[erab{connection, uint64(b.EBI)}] = b
		}
		for _, item := range m.all("s1ap.E_RABToBeModifiedItemBearerModReq_element") {
			item.setQoS(asked[erab{connection, item.number("s1ap.e_RAB_ID")}])
		}
		for _, item := range m.all("s1ap.E_RABSetupItemCtxtSURes_element", "s1ap.E_RABSetupItemBearerSURes_element") {
			b := asked[erab{connection, item.number("s1ap.e_RAB_ID")}]
			r.byUplink[b.Uplink.Tunnel], latest[b.EBI], r.downlinks[b.Uplink.Tunnel] = b, b, []qos.Tunnel{item.tunnel()}
		}
		for _, item := range m.all("s1ap.E_RABToBeSwitchedDLItem_element", "s1ap.E_RABAdmittedItem_element") {
			uplink := latest[item.number("s1ap.e_RAB_ID")].Uplink.Tunnel
			r.downlinks[uplink] = append(r.downlinks[uplink], item.tunnel())
		}
	}
	for _, m := range tree.all("gtpv2") {
		r.apnAMBRs = append(r.apnAMBRs, [2]qos.Rate{qos.Rate(m.number("gtpv2.ambr_up")) * qos.Kbit, qos.Rate(m.number("gtpv2.ambr_down")) * qos.Kbit})
	}
	return r
}

func TestPublicCapturesAgreeWithTshark(t *testing.T) {
	for _, test := range []struct {
		name, imsi string
		warning    string
	}{
		{name: "open5gs-srsenb", imsi: "901700000021309"},
		{name: "open5gs-nonipsec_reg", imsi: "001011234567895", warning: "NAT"},
		{name: "open5gs-volte"},
		{name: "open5gs-testepc", imsi: "001010123456801", warning: "disagree"},
		{name: "cntrace-s1ap_volte", imsi: "001010000035004"},
		{name: "magma-inbound_roaming_05", imsi: "001020000000064"},
	} {
		t.Run(test.name, func(t *testing.T) {
			file, err := os.ReadFile(lab.Shared(t, "captures", "public", test.name+".pcapng"))
			lab.Must(t, err)
			want, inspection := referenceOf(tshark(t, file)), read(t, file, inspect.Options{All: true})
			got := rows(inspection)
			if len(got) != len(want.byUplink) || len(got) == 0 || got[0].IMSI != test.imsi {
				t.Fatalf("%d rows, want %d, starting with IMSI %q: %+v", len(got), len(want.byUplink), test.imsi, got)
			}
			for _, b := range got {
				if ambr := [2]qos.Rate{b.Uplink.APNAMBR, b.Downlink.APNAMBR}; b.IMSI != "" && !slices.Contains(want.apnAMBRs, ambr) {
					t.Errorf("%s: tshark shows no APN-AMBR of %v", b.Uplink.Tunnel, ambr)
				}
				if b.Downlink.Valid() && !slices.Contains(want.downlinks[b.Uplink.Tunnel], b.Downlink.Tunnel) {
					t.Errorf("%s: the downlink is %s, want one of %v", b.Uplink.Tunnel, b.Downlink.Tunnel, want.downlinks[b.Uplink.Tunnel])
				}
				b.IMSI, b.APN, b.Uplink.APNAMBR, b.Downlink.APNAMBR, b.Downlink.Tunnel = "", "", 0, 0, qos.Tunnel{}
				if reference := want.byUplink[b.Uplink.Tunnel]; reference == nil || *reference != b {
					t.Errorf("got %+v, want %+v", b, reference)
				}
			}
			warnings := strings.Join(inspection.Warnings, "\n")
			if !strings.Contains(warnings, test.warning) || test.warning == "" && warnings != "" || strings.Contains(warnings, "malformed") {
				t.Errorf("warnings: %q", warnings)
			}
		})
	}
}

// The scripted scenarios are worth something only if others read the script as we do.
func TestTsharkReadsWhatTheScriptWrites(t *testing.T) {
	w := &script.Wire{}
	session, data := w.Subscriber(1)
	data.Uplink.UEAMBR, data.Downlink.UEAMBR = 30*qos.Mbit, 12*qos.Gbit
	voice := script.Voice(data, 6)
	voice.Downlink.MBR, voice.Downlink.Address = 4*qos.Tbit, netip.MustParseAddr("2001:db8::1")
	c := script.Connection{Link: w.Link(script.ENodeB, 40001), MMEID: 70000, ENodeBID: 300}
	session.Attach(data)
	c.Up(17, 0, script.GlobalID(0x12345))
	c.Open(script.AttachBy(script.GUTIIdentity(9)), script.TMSI(9))
	c.SetUpContext(script.AttachAccept(data, 9, 254, 64, 78, 0, 1, 0), data)
	c.SetUp(voice)
	c.Down(6, 0, c.With(script.List(30, 36, script.RelocateItem, voice))...)
	c.Down(1, 0, script.List(53, 27, script.HandoverItem, voice))
	c.Up(1, 1, c.With(script.List(18, 20, script.AdmittedItem, voice), script.List(19, 21, script.FailedItem, data))...)
	c.Down(14, 0, script.Field{ID: 92, Value: []byte{0x40, 0, 0, 91, 0, 2, 0x20, 1}})
	c.Release(true)
	tree := tshark(t, ethernet(w.Frames))
	if malformed := tree.all("_ws.malformed"); malformed != nil {
		t.Errorf("tshark finds %d faults", len(malformed))
	}
	for name, want := range map[string][]string{
		"s1ap.ExtendedBitRate":           {"12000000000", "4000000000000", "4000000000000"},
		"s1ap.e_RAB_GuaranteedBitrateUL": {"60000", "60000"},
		"s1ap.transportLayerAddressIPv6": {"2001:db8::1", "2001:db8::1", "2001:db8::1"},
		"s1ap.uL_GTP_TEID":               {"00:00:00:16"},
		"s1ap.dL_gTP_TEID":               {"80:00:00:16"},
		"s1ap.macroENB_ID":               {"12:34:50"},
		"s1ap.m_TMSI":                    {"9"},
		"s1ap.nas":                       {"2"},
		"nas_eps.esm.apn_ambr_dl_total":  {"276000"},
		"gtpv2.ambr_down":                {"20000"},
	} {
		var got []string
		for _, found := range tree.all(name) {
			got = append(got, found.Show)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
}
