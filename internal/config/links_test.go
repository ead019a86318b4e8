package config_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/config"
)

func TestLinkKeys(t *testing.T) {
	c := mustParse(t, base+`    parent: ridge
    sense: true
    rtt: 600 ms
  - {name: ridge, downlink: 100Mbit, uplink: 1Mbit, sense: yes, probe: "::ffff:10.9.0.1", sense_minimum: 5Mbit}
pcp: {Voice: 5, best_effort: 0}
`)
	station, ridge := &c.Sites[0], &c.Sites[1]
	got := fmt.Sprintln(station.Parent, station.RTT == 600*time.Millisecond, station.ProbeTarget(), ridge.ProbeTarget(),
		c.MinimumCapacity(station, qos.Downlink), c.MinimumCapacity(ridge, qos.Downlink), c.MinimumCapacity(ridge, qos.Uplink))
	if want := "ridge true 10.10.0.2 10.9.0.1 600kbit 5Mbit 240kbit\n"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got := c.PlaneOptions().PCP; !maps.Equal(got, map[qos.Lane]uint8{qos.LaneVoice: 5, qos.LaneBestEffort: 0}) {
		t.Errorf("the priorities are %v", got)
	}
	if err := mustParse(t, base).CheckReload(c); !strings.Contains(fmt.Sprint(err), ":13: pcp: changing this key takes a restart") {
		t.Errorf("a reload with new priorities gave %v", err)
	}
}

func TestLinkFaultsNameTheirPlace(t *testing.T) {
	const hop = "\n  - {name: ridge, downlink: 100Mbit"
	for more, want := range map[string]string{
		"    parent: rigde" + hop + "}":                    `:9: sites[0].parent: there is no site named "rigde"`,
		"    parent: station-7":                            `:9: sites[0].parent: the parents form a cycle: "station-7" behind "station-7"`,
		"    parent: ridge" + hop + ", parent: station-7}": `:9: sites[0].parent: the parents form a cycle: "station-7" behind "ridge" behind "station-7"`,
		"    parent: ridge" + hop + ", sense: true}":       ":10: sites[1].sense: the site has no single address to probe",
		hop + "}": ":10: sites[1].addresses: list the addresses",
		hop + ", addresses: 10.20.0.0/24, sense: on}": ":10: sites[1].sense: the site has no single address to probe",
		"    rtt: 600s":              ":9: sites[0].rtt: 10m0s is not a round trip from 1ms to 5s",
		"    rtt: 600us":             ":9: sites[0].rtt: 600µs is not a round trip",
		"    rtt: 0":                 ":9: sites[0].rtt: 0s is not a round trip",
		"    rtt: 600":               `:9: sites[0].rtt: "600" is not a time`,
		"    rtt: -5ms":              `:9: sites[0].rtt: "-5ms" is not a time`,
		"    probe: 10.0.0.0/24":     `:9: sites[0].probe: "10.0.0.0/24" is not one IP address`,
		"    probe: 224.0.0.1":       ":9: sites[0].probe: 224.0.0.1 cannot be probed",
		"    probe: 127.0.0.1":       ":9: sites[0].probe: 127.0.0.1 cannot be probed",
		"    sense_minimum: 31Mbit":  ":9: sites[0].sense_minimum: 31Mbit is above the site's downlink of 30Mbit",
		"    sense_minimum: 100kbit": ":9: sites[0].sense_minimum: 100kbit is too small for floors of 5%, which take at least 240kbit",
		"pcp: {voice: 8}":            `:9: pcp.voice: "8" is not an 802.1p priority`,
		"pcp: {video: 4}":            `:9: pcp: "video" is not a lane; the lanes are signalling, voice,`,
		"pcp: {voice: 5, VOICE: 4}":  ":9: pcp.voice: the key was already given",
	} {
		if _, err := parse(base + more); err == nil || !strings.HasPrefix(err.Error(), "/etc/f.yaml"+want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	atENodeB := strings.Replace(base, "sgw", "enodeb", 1) + "    sense: true\n"
	if _, err := parse(atENodeB); !strings.Contains(fmt.Sprint(err), ":9: sites[0].sense: in the enodeb role") {
		t.Errorf("an eNodeB that would probe itself gave %v", err)
	}
	mustParse(t, atENodeB+"    probe: 10.10.0.1")
}

func TestExactlyTheShallowTreesAreAccepted(t *testing.T) {
	c := mustParse(t, base)
	rapid.Check(t, func(t *rapid.T) {
		// The parent -1 is none, and one past the last site is missing. Most sites hang on the one before, which makes chains.
		parents := make([]int, rapid.IntRange(1, 9).Draw(t, "sites"))
		sites := make([]config.Site, len(parents))
		for index := range parents {
			if parents[index] = index - 1; rapid.IntRange(0, 4).Draw(t, "stray") == 4 {
				parents[index] = rapid.IntRange(-1, len(parents)).Draw(t, "parent")
			}
			if sites[index] = (config.Site{Name: fmt.Sprint(index), Downlink: qos.Mbit}); parents[index] >= 0 {
				sites[index].Parent = fmt.Sprint(parents[index])
			}
		}
		sound := true
		for at := range parents {
			for links := 0; links < dataplane.MaxSiteDepth && at >= 0 && at < len(parents); links++ {
				at = parents[at]
			}
			sound = sound && at < 0
		}
		if err := c.CheckSites(sites); (err == nil) != sound {
			t.Fatalf("the parents %v gave %v", parents, err)
		}
	})
}
