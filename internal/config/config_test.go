package config_test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/config"
)

// base ends inside its site, on line 8.
const base = `interface: s1u
role: sgw
state_dir: state
sites:
  - name: station-7
    addresses: [10.10.0.2, "fd00:10::1/64"]
    downlink: 30Mbit
    uplink: 10Mbit
`

func parse(text string) (*config.Config, error) { return config.Parse("/etc/f.yaml", []byte(text)) }

func mustParse(t *testing.T, text string) *config.Config {
	t.Helper()
	c, err := parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestParse(t *testing.T) {
	c := mustParse(t, base+`    guarantee_share: 50%
mode: Observe
xdp: off
dscp: {"4": 27, "70": AF41, 200: CS1}
dscp_by_arp: [{arp: 1-3, qci: 1, dscp: VA}]
qcis:
  82:
  128: {gbr: true, priority: 2.5, delay_budget: 80ms, dscp: AF42}
`)
	site := config.Site{
		Name: "station-7", Addresses: []netip.Prefix{netip.MustParsePrefix("10.10.0.2/32"), netip.MustParsePrefix("fd00:10::/64")},
		Downlink: 30 * qos.Mbit, Uplink: 10 * qos.Mbit, Shares: config.Shares{GuaranteeShare: 50},
	}
	options := c.PlaneOptions()
	if !reflect.DeepEqual(c.Sites, []config.Site{site}) || options.StateDir != "/etc/state" || !options.Observe || !options.NoXDP {
		t.Errorf("got %+v", c)
	}
	const ms = time.Millisecond
	for qci, want := range map[qos.QCI]qos.Class{
		4:   {GBR: true, Priority: 5, DelayBudget: 300 * ms, Lane: qos.LaneGuaranteed, DSCP: 27},
		82:  {GBR: true, Priority: 1.9, DelayBudget: 10 * ms, Lane: qos.LaneGuaranteed, DSCP: qos.AF41},
		128: {GBR: true, Priority: 2.5, DelayBudget: 80 * ms, Lane: qos.LaneGuaranteed, DSCP: 36},
		200: {Priority: 9, DelayBudget: 300 * ms, Lane: qos.LaneBestEffort, DSCP: 8},
		83:  {Priority: 9, DelayBudget: 300 * ms, Lane: qos.LaneBestEffort},
	} {
		if got := c.Classes().Of(qci); got != want {
			t.Errorf("QCI %d is %+v, want %+v", qci, got, want)
		}
	}
	if mark := c.DSCPByARP[0]; !mark.Matches(1, 3) || mark.Matches(1, 4) || mark.Matches(2, 3) || mark.DSCP != 44 {
		t.Errorf("the mark is %+v", mark)
	}
}

func TestFaultsNameTheirPlace(t *testing.T) {
	with := func(old, replacement string) string { return strings.Replace(base, old, replacement, 1) }
	for text, want := range map[string]string{
		with("role", "roll"):         ":2: roll: unknown key",
		with("sgw", "mme"):           `:2: role: "mme" is not a role`,
		with("s1u", "[a, a]"):        ":1: interface[1]: a is listed twice",
		with("30Mbit", "fast"):       `:7: sites[0].downlink: "fast" is not a rate`,
		with("30Mbit", "0"):          ":7: sites[0].downlink: state the link's capacity",
		with("30Mbit", "2Tbit"):      ":7: sites[0].downlink: 2Tbit is above the limit",
		with("30Mbit", "200kbit"):    ":7: sites[0].downlink: the site is too small for its floors: 5% of 200kbit is 1250 bytes a second, and a floor must carry 1500; that takes at least 240kbit",
		with("10.10.0.2", "10.10.0"): `:6: sites[0].addresses[0]: "10.10.0" is not an IP address`,

		base + "  - {name: b, addresses: 10.0.0.0/8, downlink: 1M}":       `:9: sites[1].addresses[0]: 10.0.0.0/8 of site "b" overlaps 10.10.0.2/32 of site "station-7"`,
		base + "  - {name: station-7, addresses: 10.0.0.1, downlink: 1M}": ":9: sites[1].name: two sites are named",

		base + "    floor: 6%":                        ":9: sites[0].floor: a guarantee share of 70% and 6 floors of 6% add up to 106%",
		base + "guarantee_share: 80%":                 ":9: guarantee_share: a guarantee share of 80%",
		base + "guarantee_share: 0.5":                 `:9: guarantee_share: "0.5" is not a share`,
		base + "signalling_cap: 2%":                   ":9: signalling_cap: the cap of 2% is below",
		base + "max_bearers: 9000000":                 ":9: max_bearers: 9000000 is not from 1 to the limit",
		base + "listen: 8420":                         `:9: listen: "8420" is not an address and a port`,
		base + "dscp: {4: 64}":                        `:9: dscp.4: "64" is not a DSCP`,
		base + "dscp: {0: EF}":                        ":9: dscp.0: a QCI is a number from 1 to 254",
		base + "dscp_by_arp: [{arp: 3-1, dscp: EF}]":  `:9: dscp_by_arp[0].arp: "3-1" is not an ARP level`,
		base + "qcis: {9: {priority: 1}}":             ":9: qcis.9: the QCIs that can be defined",
		base + "qcis: {130: {priority: 1}}":           ":9: qcis.130.delay_budget: state a delay budget",
		base + "qcis: {71: {lane: 8}}":                ":9: qcis.71.lane: a GBR class takes lane 2 or 3",
		base + "signalling: {peers: [mme.localhost]}": `:9: signalling.peers[0]: "mme.localhost" is not an IP address`,
	} {
		if _, err := parse(text); err == nil || !strings.HasPrefix(err.Error(), "/etc/f.yaml"+want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	mustParse(t, with("30Mbit", "240kbit"))
}

func TestOverlapsAreFoundExactly(t *testing.T) {
	c := mustParse(t, base)
	prefix := rapid.Custom(func(t *rapid.T) netip.Prefix {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, 0, rapid.Byte().Draw(t, "host")}), rapid.IntRange(27, 32).Draw(t, "bits")).Masked()
	})
	rapid.Check(t, func(t *rapid.T) {
		var sites []config.Site
		overlap := false
		for index, addresses := range rapid.SliceOfN(rapid.SliceOfN(prefix, 1, 3), 1, 4).Draw(t, "sites") {
			for _, earlier := range sites {
				for _, one := range earlier.Addresses {
					for _, other := range addresses {
						overlap = overlap || one.Overlaps(other)
					}
				}
			}
			sites = append(sites, config.Site{Name: fmt.Sprint(index), Addresses: addresses, Downlink: qos.Mbit})
		}
		if err := c.CheckSites(sites); (err != nil) != overlap {
			t.Fatalf("overlap is %v, and the check says %v", overlap, err)
		}
	})
}

func TestCheckReload(t *testing.T) {
	running := mustParse(t, base)
	for more, want := range map[string]string{
		"    overhead: 24\nfloor: 4%\ndscp: {9: LE}\nqcis: {71: }": "<nil>",
		"max_bearers: 5": "/etc/f.yaml:9: max_bearers: changing this key takes a restart",
		"qcis: {80: }":   "/etc/f.yaml:9: qcis: changing a lane's tightest delay budget takes a restart",
	} {
		if got := fmt.Sprint(running.CheckReload(mustParse(t, base+more))); !strings.HasPrefix(got, want) {
			t.Errorf("%q gave %s, want %s", more, got, want)
		}
	}
}

func TestStateDirIsFoundInABrokenFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f.yaml")
	if err := os.WriteFile(path, []byte(base+"dscp: [{"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := config.FindStateDir(path); err != nil || got != filepath.Join(filepath.Dir(path), "state") {
		t.Errorf("got %q, %v", got, err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(base + "    floor: 2%\ndscp_by_arp: [{arp: 1-3, dscp: VA}]\nqcis: {128: {priority: 1, delay_budget: 1s}}")
	f.Fuzz(func(t *testing.T, text string) {
		c, err := parse(text)
		if err != nil {
			return
		}
		for qci, class := range c.Classes() {
			if !class.Lane.Valid() || class.GBR != class.Lane.Reserved() {
				t.Fatalf("QCI %d was accepted as %+v", qci, class)
			}
		}
		if err := c.CheckReload(mustParse(t, text)); err != nil {
			t.Fatalf("a file cannot be reloaded as it is: %v", err)
		}
	})
}
