package system

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
)

// These tests show requirements of docs/requirements.md, each with the token of the role that it names.

func TestAnAgencyChangesItsUsersAndReadsTheirHistory(t *testing.T) {
	s := twoAgencies(t, t.TempDir(), "")
	s.must("PUT /agencies/ems", `{"id": "ems"}`)
	s.must("PUT /profiles/slow", `{"id": "slow", "limit": {"downlink": 1000000}}`)
	chief, rival := s.as("agency-admin", `, "agency": "ems"`), s.as("agency-admin", inFire)
	chief.must("PUT /templates/meter", `{"id": "meter", "agency": "ems", "type": "secondary"}`)
	chief.must("PUT /users/jo", `{"user_id": "jo", "agency": "ems"}`)

	// Each change shows at once in the ARP level of the user's next ordinary video call.
	level := func() string {
		lines := chief.must("GET /users/jo/explanation")
		for i := 0; lines.at(fmt.Sprintf("lines.%d", i)) != ""; i++ {
			if lines.at(fmt.Sprintf("lines.%d.traffic", i)) == "new video" {
				return lines.at(fmt.Sprintf("lines.%d.arp.level", i))
			}
		}
		return "not explained"
	}
	changes := []struct{ field, value, level string }{
		{"type", "commercial", "15"}, {"type", "", "13"}, {"template", "meter", "14"}, {"template", "", "13"}, {"role", "chief", "13"}, {"profile", "slow", "13"},
	}
	var want []string
	had := map[string]string{}
	for _, change := range changes {
		chief.must("PATCH /users/jo", strings.Replace(fmt.Sprintf(`{%q: %q}`, change.field, change.value), `""`, "null", 1))
		equal(t, fmt.Sprintf("the level with %s %q", change.field, change.value), level(), change.level)
		want, had[change.field] = append(want, fmt.Sprintf("%s: %s from %q to %q", chief.must("GET /me").at("name"), change.field, had[change.field], change.value)), change.value
	}

	history := chief.must("GET /history?user_id=jo&type=user.changed")
	var got []string
	for i, change := range changes {
		at := func(path string) string { return history.at(fmt.Sprintf("items.%d.%s", len(changes)-1-i, path)) } // the newest is first
		got = append(got, fmt.Sprintf("%s: %s from %q to %q", at("by.name"), change.field, at("before."+change.field), at("after."+change.field)))
	}
	equal(t, "the history", got, want)
	equal(t, "its length, and another agency's view of it", []string{history.at("items.#"), rival.must("GET /history?user_id=jo").at("items.#")}, []int{len(changes), 0})
}

func TestAnAlarmIsShownToTheDeviceAndTheAgencyAndIsRecorded(t *testing.T) {
	var (
		mu        sync.Mutex
		delivered []string
	)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		mu.Lock()
		defer mu.Unlock()
		delivered = append(delivered, answer{body: string(body)}.at("type"))
	}))
	defer receiver.Close()
	s := twoAgencies(t, t.TempDir(), "webhooks: {allow: [127.0.0.1]}")
	chief, rival := s.as("agency-admin", inFire), s.as("agency-admin", `, "agency": "police"`)
	self, dispatcher := s.as("responder", `, "user_id": "user-1"`), s.as("dispatcher", inFire)
	chief.must("POST /webhooks", `{"url": "`+receiver.URL+`", "agency": "fire", "types": ["emergency.started", "peril.started"]}`)
	chief.must("PUT /groups/crew", `{"id": "crew", "agency": "fire", "application": "video", "members": ["user-1"]}`)
	devices := []func() answer{self.follow(""), self.follow("")}

	for _, alarm := range [][2]string{{"emergency", ""}, {"peril", `{"applications": ["video"]}`}} {
		kind := alarm[0]
		for _, by := range [][2]caller{{self, dispatcher}, {dispatcher, self}} {
			by[0].must("PUT /users/user-1/"+kind, alarm[1])
			equal(t, "the agency's live view", chief.all("/users?", "status."+kind, 10), "[true false false]")
			by[1].must("DELETE /users/user-1/" + kind)
			equal(t, "the user's own view afterwards", self.must("GET /users/user-1").at("status."+kind), false)
			for _, next := range devices {
				equal(t, "what a device hears", []string{next().at("type"), next().at("type")}, []string{kind + ".started", kind + ".cleared"})
			}
		}
		path := "/records?kind=" + kind
		equal(t, "whose records they are", chief.all(path, "subject", 10), "[user-1 user-1]")
		equal(t, "who started each, newest first", chief.all(path, "started_by", 10), []string{"a dispatcher", "a responder"})
		equal(t, "who ended each", chief.all(path, "ended_by", 10), []string{"a responder", "a dispatcher"})
		equal(t, "their groups", chief.all(path, "groups", 10), "[[crew] [crew]]")
		equal(t, "another agency's records", rival.all(path, "subject", 10), "[]")
	}
	equal(t, "the perils' applications", chief.all("/records?kind=peril", "applications", 10), "[[video] [video]]")
	eventually(t, "the webhook has had the starts, and nothing else", func() bool {
		mu.Lock()
		defer mu.Unlock()
		return fmt.Sprint(slices.Sorted(slices.Values(delivered))) == "[emergency.started emergency.started peril.started peril.started]"
	})
}

func TestEachAgencyReadsTheUsageOfItsOwnUsers(t *testing.T) {
	g := newGateway(t, lab.Host(t), 0)
	process := start(t, g.host, "run", g.config()+"listen: 127.0.0.1:8420")
	s := serviceOf(t, process)
	s.must("POST /roster", roster("fire", 1, 2))
	s.must("POST /roster", roster("police", 3, 1))
	lab.Must(t, process.Load(g.bearer(1), g.bearer(2), g.bearer(3)))
	for number := 1; number <= 3; number++ {
		for range number {
			g.raised(g.bearer(number))
		}
	}
	for agency, numbers := range map[string][]int{"fire": {1, 2}, "police": {3}} {
		want := ""
		for _, number := range numbers {
			want += fmt.Sprintf("user-%d %s QCI 9: %d\n", number, imsi(number), number*probeBytes)
		}
		chief := s.as("agency-admin", `, "agency": "`+agency+`"`)
		usage, got := chief.must("GET /usage"), ""
		for i := 0; usage.at(fmt.Sprint("items.", i)) != ""; i++ {
			at := func(field string) string { return usage.at(fmt.Sprintf("items.%d.%s", i, field)) }
			got += fmt.Sprintf("%s %s QCI %s: %s\n", at("user_id"), at("imsi"), at("qci"), at("downlink_bytes"))
		}
		equal(t, agency+"'s usage", got, want)
		equal(t, "the lines of its CSV", strings.Count(chief.must("GET /usage?format=csv").body, "\n"), 1+len(numbers))
	}
}

func TestASitesLoadIsShownByLane(t *testing.T) {
	g := newGateway(t, lab.Host(t), 0)
	process := start(t, g.host, "run", g.config())
	data, critical := g.bearer(1), g.bearer(2)
	critical.QCI = 70
	lab.Must(t, process.Load(data, critical))
	loaded := func() (lanes []string) {
		sites, err := lab.Rows[wire.Site](process, "sites")
		lab.Must(t, err)
		for _, lane := range sites[0].Lanes {
			if lane.Load > 0 && lane.Load < sites[0].Downlink.Capacity {
				lanes = append(lanes, lane.Name)
			}
		}
		return lanes
	}
	for want, bearer := range map[qos.Lane]qos.Bearer{qos.LaneBestEffort: data, qos.StandardClasses().Of(70).Lane: critical} {
		eventually(t, "only the lane "+want.String()+" has a load", func() bool {
			for range 20 {
				g.raised(bearer)
			}
			return slices.Equal(loaded(), []string{want.String()})
		})
	}
}
