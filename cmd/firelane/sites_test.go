package main

import (
	"regexp"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

// squeezed runs a command, and puts one space between the words of its output.
func squeezed(t *testing.T, agent *lab.Agent, args ...string) string {
	return regexp.MustCompile(` +`).ReplaceAllString(succeeds(t, agent, "", args...), " ")
}

func TestHealthIsShownEverywhere(t *testing.T) {
	agent := loneAgent(t, everyKindOfSite+listener)
	lab.Must(t, agent.Start(t.Context()))
	eventually(t, "the sensed site was degraded", func() bool { return strings.Contains(squeezed(t, agent, "status"), "site hill degraded") })
	wantAll(t, squeezed(t, agent, "status"), "site station-7 assumed; downlink 10Mbit is assumed, not measured", `warning site "hill": `, "probe no answer")
	wantAll(t, squeezed(t, agent, "sites"), "config ridge\n", "station-7 assumed 10Mbit assumed 10Mbit assumed - its capacity is assumed, not measured",
		"hill degraded 10Mbit assumed - no answer", "ECN MARKED")
	wantAll(t, squeezed(t, agent, "top"), "hill - 10.0Mbit degraded", "Degraded: ")
	_, served := fetch(t, agent, "/metrics")
	wantAll(t, served, `firelane_site_health{site="hill",source="assumed",state="degraded"} 1`, `firelane_site_parent{parent="ridge",site="hill"} 1`,
		`firelane_site_probe_base_delay_seconds{site="hill"} NaN`, `firelane_site_degraded{reason="`)

	succeeds(t, agent, "", "sites", "set", "hill", "--sense=false", "--parent", "", "--rtt", "600ms")
	wantAll(t, succeeds(t, agent, "", "sites", "--site", "hill", "--json"), `"rtt":"600ms"`, `"minimum":240000`, `"state":"assumed"`, `"reasons":[]`)
	wantAll(t, squeezed(t, agent, "sites", "--site", "ridge"), "no site is behind it")
	if _, served := fetch(t, agent, "/metrics"); strings.Contains(served, "firelane_site_degraded") || strings.Contains(served, "firelane_site_probe") {
		t.Errorf("the reason outlasts its cause:\n%s", served)
	}
}

func TestACapacityIsReportedWithinItsBounds(t *testing.T) {
	agent := loneAgent(t, oneSite)
	lab.Must(t, agent.Start(t.Context()))
	report := func(flags ...string) []string { return append([]string{"sites", "capacity", "station-7"}, flags...) }
	wantAll(t, squeezed(t, agent, report("--downlink", "1kbit", "--uplink", "1Gbit", "--for", "1h")...),
		"has 240kbit of downlink (its minimum) and 10Mbit of uplink (its configured capacity), until 2")
	wantAll(t, squeezed(t, agent, "sites"), "station-7 degraded 240kbit reported 10Mbit reported - the downlink is reported at 1kbit")
	isRefused(t, agent, "0 is not a capacity", "", report("--downlink", "0")...)
	isRefused(t, agent, "is not a rate", "", report("--downlink", "")...)
	isRefused(t, agent, "--end takes no rate", "", report("--downlink", "1Mbit", "--end")...)
	isRefused(t, agent, "say what the link carries", "", report("--for", "1h")...)
	isRefused(t, agent, `there is no site named "hill"`, "", "sites", "capacity", "hill", "--end")
	wantAll(t, squeezed(t, agent, "sites", "--json"), `"reported":{"downlink":240000,"uplink":10000000,"until":"2`)
	succeeds(t, agent, "", report("--end")...)
	wantAll(t, squeezed(t, agent, "sites"), "station-7 assumed 10Mbit assumed 10Mbit assumed")
}

func TestInitOffersSensing(t *testing.T) {
	agent := loneAgent(t, oneSite)
	initialise := []string{"init", "--print", "--wait", "0", "--role", "sgw", "--interface", "s1u", "--downlink", "30Mbit"}
	wantAll(t, squeezed(t, agent, initialise...), "# With sense: true, the agent pings", "\n # sense: true #")
	isRefused(t, agent, "name one with --probe", "", append(initialise, "--sense")...)
	isRefused(t, agent, "--probe needs --sense", "", append(initialise, "--probe", "10.10.0.2")...)
	isRefused(t, agent, "is not one IP address", "", append(initialise, "--sense", "--probe", "hill")...)
	wantAll(t, squeezed(t, agent, append(initialise, "--sense", "--probe", "10.10.0.2")...), "\n sense: true #", "\n probe: 10.10.0.2")
}
