package rows_test

import (
	"encoding/json"
	"errors"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/internal/rows"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

const good = `{"imsi": "001010000000001", "apn": "internet", "ebi": 5, "qci": 9, "arp": {"level": 8, "may_preempt": false, "preemptable": true}, ` +
	`"uplink": {"address": "10.10.0.1", "teid": 4097, "gbr": 0}, "downlink": {"address": "10.10.0.2", "teid": 8193, "mbr": 2000000}}`

func readAll(text string) (all []qos.Bearer, err error) {
	for reader := rows.NewReader("rows.jsonl", strings.NewReader(text)); ; {
		row, _, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return all, nil
		} else if err != nil {
			return nil, err
		}
		all = append(all, row)
	}
}

func with(old, replacement string) string { return strings.Replace(good, old, replacement, 1) }

func TestRowsAsPeopleSaveThem(t *testing.T) {
	var want qos.Bearer
	if err := json.Unmarshal([]byte(good), &want); err != nil {
		t.Fatal(err)
	}
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(good + "\r\n" + good)
	for name, text := range map[string]string{
		"lines":             good + "\n" + good + "\n",
		"blank lines":       "\ufeff\r\n" + good + "\r\n \r\n" + good,
		"comments":          "# {}\n" + good + " // [\n" + good,
		"quotes and spaces": with("4097", `"4097"`) + with("internet", " internet "),
		"UTF-16":            utf16,
		"an array":          "[\n" + good + ",\n" + good + "\n]\n",
		"indented":          strings.ReplaceAll(good+good, ", ", ",\n\t"),
		"letter case":       with(`"imsi"`, `"IMSI"`) + with(`"level"`, `"Level"`),
		"floats":            with("2000000", "2e6") + with(`"gbr": 0`, `"gbr": 0.0`),
		"units and nulls":   with("2000000", `"2Mbit"`) + with(`"gbr": 0`, `"gbr": null`),
		"mapped address":    with("10.10.0.2", "::ffff:10.10.0.2") + with(`"ebi"`, `"effective": {"x": ["}", "\""]}, "ebi"`),
	} {
		if got, err := readAll(text); err != nil || !slices.Equal(got, []qos.Bearer{want, want}) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestFaultsNameTheirPlace(t *testing.T) {
	for text, want := range map[string]string{
		with(`"mbr"`, `"mrb"`):                       ":2: downlink.mrb: unknown key",
		with(`"mbr": 2000000`, "\n\n\"mbr\": -1"):    ":4: downlink.mbr: -1 is not a rate",
		with("2000000", `"fast"`):                    `:2: downlink.mbr: "fast" is not a rate`,
		with("2000000", "0.5"):                       ":2: downlink.mbr: 0.5 is not a rate",
		with("2000000", "1e-999999999"):              ":2: downlink.mbr: 1e-999999999 is not a rate",
		with("2000000", "18446744073709551616"):      ":2: downlink.mbr: 18446744073709551616 is not a rate",
		with(`"mbr"`, `"gbr": 2000001, "mbr"`):       ":2: downlink.gbr: the GBR, 2000001, is above the MBR",
		with(`"001010000000001"`, "1010000000001"):   ":2: imsi: 1010000000001 is not text",
		with("001010000000001", "1.01E+12"):          `:2: imsi: "1.01E+12" is not an IMSI`,
		with(`"level": 8`, `"level": 16`):            ":2: arp.level: 16 is not a whole number from 1 to 15",
		with("false", `"no"`):                        `:2: arp.may_preempt: "no" is not true or false`,
		with(`"qci": 9, `, ""):                       ":2: qci: this key is required",
		with(`"qci": 9`, `"qci": 9, "QCI": 1`):       ":2: qci: the key is given twice",
		with("4097", "4294967296"):                   ":2: uplink.teid: 4294967296 is not a whole number",
		with(`"teid": 8193, `, ""):                   ":2: downlink.teid: a tunnel needs a TEID",
		with(`"address": "10.10.0.1", `, ""):         ":2: uplink.address: this key is required",
		with("10.10.0.2", "10.10.0.0/24"):            `:2: downlink.address: "10.10.0.0/24" is not a host's IP address`,
		with("internet", "caf\xe9"):                  ":2: this is not UTF-8",
		with("internet", strings.Repeat("x", 70000)): ":2: the row is never closed, or is longer",
		with(`"ebi": 5`, `"ebi" 5`):                  ":2: the row is not valid JSON",
		good[:len(good)-1] + "\n" + good:             ":2: the row is not valid JSON: it is never closed",
		"[" + good:                                   ":2: the array that starts here is never closed",
		with(`"ebi": 5`, "\n\n\"ebi\" 5"):            ":4: the row is not valid JSON",
		with(`"ebi": 5`, "\n\"ebi\": \"5\n\""):       ":3: the row is not valid JSON",
		with(`"ebi": 5`, "\"ebi\": [5,\n  6]"):       ":2: ebi: [5,6] is not a whole number",
		with(`"ebi"`, `""`):                          `:2: "": unknown key`,
		"imsi,qci":                                   ":2: found 'i' where a row should start",
	} {
		if _, err := readAll(good + "\n" + text); err == nil || !strings.HasPrefix(err.Error(), "rows.jsonl"+want) {
			t.Errorf("got %.200v, want %s", err, want)
		}
	}
}

func expectReadsBack(t interface{ Fatalf(string, ...any) }, b qos.Bearer) {
	listed, err := json.Marshal(wire.Bearer{
		IMSI: b.IMSI, APN: b.APN, EBI: b.EBI, QCI: b.QCI, ARP: b.ARP, Uplink: wire.BearerLeg{Leg: b.Uplink}, Downlink: wire.BearerLeg{Leg: b.Downlink},
		Cell: "cell", Admission: "refused", Emergency: true,
	})
	if got, readErr := readAll(string(listed)); err != nil || readErr != nil || !slices.Equal(got, []qos.Bearer{b}) {
		t.Fatalf("%s read back as %+v, %v", listed, got, errors.Join(err, readErr))
	}
}

func TestAListingLoadsBack(t *testing.T) {
	leg := func(t *rapid.T, addresses ...netip.Addr) qos.Leg {
		rate := rapid.Map(rapid.Uint64Max(uint64(qos.MaxRate)), func(bits uint64) qos.Rate { return qos.Rate(bits) })
		one, other := rate.Draw(t, "rate"), rate.Draw(t, "rate")
		return qos.Leg{
			Tunnel: qos.Tunnel{Address: rapid.SampledFrom(addresses).Draw(t, "address"), TEID: rapid.Uint32Min(1).Draw(t, "teid")},
			GBR:    min(one, other), MBR: max(one, other), APNAMBR: rate.Draw(t, "rate"), UEAMBR: rate.Draw(t, "rate"),
		}
	}
	v4, v6 := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("fd00::1")
	rapid.Check(t, func(t *rapid.T) {
		expectReadsBack(t, qos.Bearer{
			IMSI: rapid.StringMatching(`([0-9]{6,15})?`).Draw(t, "imsi"), APN: strings.TrimSpace(rapid.StringN(0, -1, 100).Draw(t, "apn")),
			EBI: rapid.Uint8Max(15).Draw(t, "ebi"), QCI: qos.QCI(rapid.Uint8Range(1, 254).Draw(t, "qci")),
			ARP:    qos.ARP{Level: rapid.Uint8Range(1, 15).Draw(t, "level"), MayPreempt: rapid.Bool().Draw(t, "may"), Preemptable: rapid.Bool().Draw(t, "can")},
			Uplink: leg(t, v4, v6), Downlink: leg(t, v4, v6, netip.Addr{}),
		})
	})
}

func FuzzReader(f *testing.F) {
	f.Add(good)
	f.Add(`[{"qci":1,"uplink":{"address":"::1","teid":1e3},"site":[{}]}]`)
	f.Fuzz(func(t *testing.T, text string) {
		all, _ := readAll(text)
		for _, b := range all {
			expectReadsBack(t, b)
		}
	})
}
