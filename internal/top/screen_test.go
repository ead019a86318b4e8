package top

import (
	"fmt"
	"strings"
	"testing"

	"github.com/charmbracelet/x/ansi"
	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

func TestAnyTerminalIsFittedAndShowsTheChosenSite(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := model{screen: screen{
			printable: strings.Clone, live: true, width: rapid.IntRange(1, 200).Draw(t, "width"), height: rapid.IntRange(1, 60).Draw(t, "height"),
		}}
		m.Status.Agent, m.Busiest = &wire.AgentStatus{}, make([]wire.BusyBearer, rapid.IntRange(0, mostBearers).Draw(t, "bearers"))
		for number := range rapid.IntRange(0, 40).Draw(t, "sites") {
			site := wire.Site{Name: fmt.Sprintf("s%02d消防", number), Lanes: make([]wire.SiteLane, qos.Lanes)}
			site.Downlink.Capacity, site.Lanes[1].Load = qos.Rate(number)*qos.Mbit, 2*qos.Mbit
			m.Sites = append(m.Sites, Site{Site: site})
		}
		for _, key := range rapid.SliceOf(rapid.SampledFrom([]string{"up", "down", "pgdown", "end", "s", "space"})).Draw(t, "keys") {
			next, _ := m.press(key)
			m = next.(model)
		}
		drawn := m.draw()
		lines := strings.Split(drawn, "\n")
		for _, line := range lines {
			if ansi.StringWidth(line) > m.width || len(lines) > m.height {
				t.Fatalf("this does not fit:\n%s", drawn)
			}
		}
		if m.width >= 40 && m.height >= 6 && len(m.Sites) > 0 && !strings.Contains(drawn, "\x1b[7m"+m.Sites[m.place()].Name) {
			t.Fatalf("the chosen site is not shown:\n%s", drawn)
		}
	})
}

func TestAPrintedPictureKeepsItsWarningWhole(t *testing.T) {
	warning := strings.Repeat("a long cause, ", 20) + "and its remedy"
	picture := Picture{Status: wire.Status{Warnings: []string{warning}}}
	if printed := (&Watcher{Printable: strings.Clone}).Plain(picture, ""); !strings.Contains(printed, warning) {
		t.Errorf("the warning is cut off:\n%s", printed)
	}
}

func TestCountsHaveThreeDigits(t *testing.T) {
	for value, want := range map[float64]string{0: "0", 999.4: "999", 999.6: "1.0k", 99_960: "100k", 29_850_000: "29.9M", 1e12: "1.0T"} {
		if got := count(value); got != want {
			t.Errorf("%v is shown as %s, want %s", value, got, want)
		}
	}
}
