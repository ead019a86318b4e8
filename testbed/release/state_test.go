package release

import (
	"encoding/json"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

// listings are the commands that show state. Each must have something to show.
var listings = []string{
	"status", "bearers", "sites", "top --once", "agents", "check", "policy",
	"agencies", "applications", "devices", "groups", "profiles", "templates", "users", "tokens", "webhooks",
	"agencies show fire", "applications show helmet", "devices show 001019000000020", "groups show ladder",
	"profiles show modest", "templates show crew", "users show rider", "users where chief", "explain medic", "explain chief",
	"emergency", "peril", "uplift", "incidents --state all", "incidents show blaze", "incidents report past",
	"history --limit 0", "records --limit 0", "usage", "usage --daily",
}

// exports are the commands that also print CSV.
var exports = []string{"history", "records", "incidents report past"}

// running is what may differ between two looks at a process that carries traffic.
var running = tolerance{
	growing: regexp.MustCompile(`\.(packets|bytes|dropped|unknown_packets|arriving_dropped|revision)$|\.agent\.(dropped|passed)\.|^usage.*_(bytes|dropped)$`),
	changing: regexp.MustCompile(strings.Join([]string{
		`^(top|check)`, // rates, and advice in words
		`\.(last_seen|generated|version|load|backlog)$`,
		`^status.*\.(components\.length|detail|tunnels|buckets|flow_sets|map_bytes)$`,
		`^status.*\.learning\.(waiting|messages|events)`, // counted since the start
	}, "|")),
}

// state returns all that the commands show of what is stored.
func (h *host) state() facts {
	h.t.Helper()
	f := facts{}
	for _, command := range listings {
		lab.Must(h.t, f.addJSON(command, h.cli("%s --json", command)))
		if f[command+".length"] == "0" {
			h.t.Errorf("firelane %s shows nothing", command)
		}
	}
	for _, command := range exports {
		for number, line := range strings.Split(h.cli("%s --csv", command), "\n") {
			f.addValue(command+" --csv", map[string]any{strconv.Itoa(number): line})
		}
	}
	return f
}

var (
	metricType  = regexp.MustCompile(`(?m)^# TYPE (\S+) (\S+)$`)
	metricLine  = regexp.MustCompile(`(?m)^(firelane_\w+)\{(.*)\} `)
	metricLabel = regexp.MustCompile(`(\w+)="([^"]*)"`)
)

// metrics returns each metric with its type, its labels and their values.
func (h *host) metrics() facts {
	text, f := h.get("/metrics"), facts{}
	for _, match := range metricType.FindAllStringSubmatch(text, -1) {
		f[match[1]] = match[2]
	}
	for _, line := range metricLine.FindAllStringSubmatch(text, -1) {
		for _, label := range metricLabel.FindAllStringSubmatch(line[2], -1) {
			f[line[1]+"{"+label[1]+"}"] = "a label"
			if label[1] != "version" {
				f[line[1]+"{"+label[0]+"}"] = "a series"
			}
		}
	}
	return f
}

// routes returns what the API's description promises, and the routes that are outside it.
func (h *host) routes() facts {
	f, err := routeFacts(h.get("/v1/openapi.json"))
	lab.Must(h.t, err)
	for _, path := range []string{"/", "/healthz", "/readyz", "/v1/openapi.yaml"} {
		status, _ := h.request(h.token, "GET "+path)
		f["GET "+path] = http.StatusText(status)
	}
	return f
}

// field returns a string member of a JSON object.
func field(t *testing.T, object, name string) string {
	t.Helper()
	var members map[string]any
	lab.Must(t, json.Unmarshal([]byte(object), &members))
	value, found := members[name].(string)
	if !found {
		t.Fatalf("%s lacks %q", object, name)
	}
	return value
}
