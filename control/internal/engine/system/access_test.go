package system

import (
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

// Who may make a request, by a letter for each role: Network administrator, Agency administrator,
// Dispatcher, the Responder whom it is about, aPplication, and the site's Capacity token. With an O, another agency may
// ask too, and is told nothing of the first. These are written out here, and not read from the routes.
const (
	anyone     = "NADRP"
	staff      = "NADP"
	supervisor = "NAD"
	admin      = "NA"
	network    = "N"
)

type expectation struct{ who, id, body string }

// Every name that belongs to the agency under test contains "fire".
const (
	fireUser   = `{"user_id": "fire-spare", "agency": "fire"}`
	fireDevice = "001010000000777"
)

var expectations = map[string]expectation{
	"GET /me": {who: anyone + "O"}, "GET /events": {who: anyone + "O"},
	"GET /status": {who: network}, "POST /reload": {who: network}, "GET /agents": {who: network},
	"GET /bearers": {who: network}, "GET /bearers/busiest": {who: network},
	"POST /bearers": {who: network}, "DELETE /bearers/{imsi}": {who: network},
	"GET /sites": {who: network}, "GET /admission/events": {who: network},
	"PUT /sites/{name}": {network, "", `{"addresses": ["10.99.0.1"], "downlink": 1000000, "uplink": 1000000}`}, "DELETE /sites/{name}": {who: network},
	"PUT /sites/{name}/capacity": {network + "C", "", `{"downlink": 500000}`}, "DELETE /sites/{name}/capacity": {who: network + "C"},

	"GET /agencies": {who: anyone + "O"}, "GET /agencies/{id}": {anyone, "fire", ""},
	"PUT /agencies/{id}": {admin, "fire", `{"id": "fire", "name": "Fire"}`}, "PATCH /agencies/{id}": {admin, "fire", `{"name": "F"}`},
	"DELETE /agencies/{id}": {network, "spare", ""},
	"GET /profiles":         {who: staff + "O"}, "GET /profiles/{id}": {staff + "O", "slow", ""},
	"PUT /profiles/{id}": {network, "slow", `{"id": "slow", "limit": {}}`}, "PATCH /profiles/{id}": {network, "slow", `{"name": "S"}`},
	"DELETE /profiles/{id}": {network, "slow", ""},
	"GET /templates":        {who: staff + "O"}, "GET /templates/{id}": {staff, "fire-crew", ""},
	"PUT /templates/{id}": {admin, "fire-crew", `{"id": "fire-crew", "agency": "fire", "role": "x"}`}, "PATCH /templates/{id}": {admin, "fire-crew", `{"name": "C"}`},
	"DELETE /templates/{id}": {admin, "fire-crew", ""},
	"GET /applications":      {who: anyone + "O"}, "GET /applications/{id}": {anyone, "fire-cam", ""},
	"PUT /applications/{id}": {admin, "fire-cam", `{"id": "fire-cam", "agency": "fire", "type": "data"}`}, "PATCH /applications/{id}": {admin, "fire-cam", `{"name": "C"}`},
	"DELETE /applications/{id}": {admin, "fire-cam", ""},
	"GET /devices":              {who: staff + "O"}, "GET /devices/{id}": {staff, fireDevice, ""},
	"PUT /devices/{id}": {admin, fireDevice, `{"imsi": "` + fireDevice + `", "agency": "fire", "name": "x"}`}, "PATCH /devices/{id}": {admin, fireDevice, `{"name": "D"}`},
	"DELETE /devices/{id}": {admin, fireDevice, ""},
	"GET /groups":          {who: staff + "O"}, "GET /groups/{id}": {staff, "fire-talk", ""},
	"PUT /groups/{id}": {admin, "fire-talk", `{"id": "fire-talk", "agency": "fire", "application": "video"}`}, "PATCH /groups/{id}": {admin, "fire-talk", `{"name": "T"}`},
	"DELETE /groups/{id}":                {admin, "fire-talk", ""},
	"PUT /groups/{id}/members/{user_id}": {staff, "fire-talk", ""}, "DELETE /groups/{id}/members/{user_id}": {staff, "fire-talk", ""},

	"GET /users": {who: staff + "O"}, "GET /users/{id}": {anyone, "fire-jo", ""},
	"PUT /users/{id}": {admin, "fire-spare", fireUser}, "PATCH /users/{id}": {admin, "fire-spare", `{"alias": "S"}`}, "DELETE /users/{id}": {admin, "fire-spare", ""},
	"POST /roster":                   {admin, "", "user_id,imsi,agency\nfire-new,001010000000778,fire\n"},
	"PUT /users/{id}/devices/{imsi}": {anyone, "fire-jo", ""}, "DELETE /users/{id}/devices/{imsi}": {anyone, "fire-jo", ""},
	"PUT /users/{id}/duty":                    {anyone, "fire-jo", `{"duty": "off"}`},
	"PUT /users/{id}/influence/{application}": {staff, "fire-jo", `{"influence": "high"}`},
	"GET /users/{id}/bearers":                 {anyone, "fire-jo", ""}, "GET /users/{id}/explanation": {anyone, "fire-jo", ""},

	"GET /emergencies": {who: anyone + "O"}, "PUT /users/{id}/emergency": {anyone, "fire-jo", ""}, "DELETE /users/{id}/emergency": {anyone, "fire-jo", ""},
	"GET /perils": {who: anyone + "O"}, "PUT /users/{id}/peril": {anyone, "fire-jo", `{"applications": ["voice"]}`}, "DELETE /users/{id}/peril": {anyone, "fire-jo", ""},
	"GET /uplifts": {who: staff + "O"}, "POST /uplifts": {staff, "", `{"users": ["fire-jo"], "seconds": 600}`}, "DELETE /uplifts/{id}": {staff, "new uplift", ""},
	"GET /incidents": {who: staff + "O"}, "POST /incidents": {staff, "", `{"agency": "fire", "severity": 3}`},
	"GET /incidents/{id}": {staff, "new incident", ""}, "PATCH /incidents/{id}": {staff, "new incident", `{"severity": 1}`},
	"POST /incidents/{id}/assignments":             {staff, "new incident", `{"assignments": [{"user_id": "fire-jo", "role": "command"}]}`},
	"DELETE /incidents/{id}/assignments/{user_id}": {staff, "new incident", ""},
	"POST /incidents/{id}/close":                   {staff, "new incident", ""}, "GET /incidents/{id}/report": {supervisor, "new incident", ""},

	"GET /policy": {who: admin + "O"}, "PUT /policy": {who: network}, "POST /policy/check": {who: network}, "DELETE /policy": {who: network},
	"GET /tokens": {who: admin + "O"}, "POST /tokens": {admin, "", `{"name": "fire-cad", "role": "application", "agency": "fire"}`}, "DELETE /tokens/{id}": {admin, "new token", ""},
	"GET /webhooks": {who: admin + "O"}, "POST /webhooks": {who: admin}, "DELETE /webhooks/{id}": {admin, "new webhook", ""},
	"GET /history": {who: supervisor + "O"}, "GET /records": {who: supervisor + "O"}, "GET /usage": {who: supervisor + "O"},
}

func TestEveryRouteRefusesWhomItShould(t *testing.T) {
	t.Parallel()
	t.Run("engine", func(t *testing.T) {
		receiver, err := net.Listen("tcp", "127.0.0.1:0")
		lab.Must(t, err)
		defer receiver.Close()
		checkAccess(t, startEngine(t, t.TempDir(), "webhooks: {allow: [127.0.0.1]}"), receiver.Addr())
	})
	t.Run("run", func(t *testing.T) {
		g := newGateway(t, lab.Host(t), 0)
		receiver, err := g.host.Listen("127.0.0.1:0")
		lab.Must(t, err)
		defer receiver.Close()
		process := start(t, g.host, "run", g.config()+"listen: 127.0.0.1:8420\nwebhooks: {allow: [127.0.0.1]}")
		s := serviceOf(t, process)
		s.must("POST /roster", "user_id,imsi,agency\nfire-jo,"+imsi(1)+",fire\n")
		lab.Must(t, process.Load(g.bearer(1)))
		g.raised(g.bearer(1))
		equal(t, "usage to keep from the other agency", s.must("GET /usage").at("items.0.agency"), "fire")
		checkAccess(t, s, receiver.Addr())
	})
}

func furnish(s service) {
	for _, id := range []string{"fire", "police", "spare"} {
		s.must("PUT /agencies/"+id, `{"id": "`+id+`"}`)
	}
	s.must("PUT /profiles/slow", `{"id": "slow", "limit": {"uplink": 1000}}`)
	s.must("PUT /templates/fire-crew", `{"id": "fire-crew", "agency": "fire"}`)
	s.must("PUT /users/fire-jo", `{"user_id": "fire-jo", "agency": "fire", "devices": [{"imsi": "`+imsi(1)+`"}]}`)
	s.must("PUT /applications/fire-cam", `{"id": "fire-cam", "agency": "fire", "type": "video"}`)
	s.must("PUT /devices/"+fireDevice, `{"imsi": "`+fireDevice+`", "agency": "fire"}`)
	s.must("PUT /users/fire-spare", fireUser)
	s.must("PUT /groups/fire-talk", `{"id": "fire-talk", "agency": "fire", "application": "voice", "members": ["fire-jo"]}`)
	s.must("PUT /users/fire-jo/emergency")
	s.must("PUT /users/fire-jo/peril", `{"applications": ["video"]}`)
	s.try("PUT /sites/spare", expectations["PUT /sites/{name}"].body)
}

func checkAccess(t *testing.T, s service, receiver net.Addr) {
	furnish(s)
	s.must("PATCH /users/police-al", `{"agency": "police"}`)
	s.must("PATCH /users/fire-mate", `{"agency": "fire"}`)
	webhook := fmt.Sprintf(`{"url": "http://%s/fire", "agency": "fire", "types": ["policy.deleted"]}`, receiver)
	makers := map[string][2]string{
		"new uplift": {"POST /uplifts", expectations["POST /uplifts"].body}, "new token": {"POST /tokens", expectations["POST /tokens"].body},
		"new incident": {"POST /incidents", `{"severity": 2, "assignments": [{"user_id": "fire-jo"}]}`}, "new webhook": {"POST /webhooks", webhook},
	}
	for _, maker := range makers {
		s.must(maker[0], maker[1])
	}
	s.must("DELETE /users/fire-jo/emergency") // a usage record
	row, _ := json.Marshal((&gateway{}).bearer(777))
	policy := s.must("GET /policy").at("yaml")
	bodies := map[string]string{"POST /webhooks": webhook, "PUT /policy": policy, "POST /policy/check": policy, "POST /bearers": string(row)}

	own, other := map[string]caller{"N": s.as("network-admin", "")}, map[string]caller{}
	for letter, role := range map[string]string{"A": "agency-admin", "D": "dispatcher", "P": "application"} {
		own[letter], other[letter] = s.as(role, `, "agency": "fire"`), s.as(role, `, "agency": "police"`)
	}
	own["R"], other["R"] = s.as("responder", `, "user_id": "fire-jo"`), s.as("responder", `, "user_id": "police-al"`)
	own["C"] = s.as("capacity", `, "site": "spare"`)
	neighbour := s.as("capacity", `, "site": "site-0"`)
	mate := s.as("responder", `, "user_id": "fire-mate"`)
	revoked, forged := s.as("network-admin", ""), own["N"]
	s.must("DELETE /tokens/" + revoked.must("GET /me").at("id"))
	forged.token = forged.token[:len(forged.token)-4] + "0000"

	var described struct{ Paths map[string]map[string]any }
	lab.Must(t, json.Unmarshal([]byte(s.must("GET /openapi.json").body), &described))
	checked, hasAgent := 0, s.must("GET /agents").at("items.#") != "0"
	for _, path := range slices.Sorted(maps.Keys(described.Paths)) {
		for method := range described.Paths[path] {
			route := strings.ToUpper(method) + " " + strings.TrimPrefix(path, "/v1")
			want, listed := expectations[route]
			if !listed {
				t.Errorf("%s is a new route: say in expectations who may call it", route)
				continue
			}
			body := want.body + bodies[route]
			prepare := func() string {
				id := want.id
				if maker, isNew := makers[id]; isNew {
					id = s.must(maker[0], maker[1]).at("result.id")
				}
				return strings.NewReplacer("{id}", id, "{imsi}", fireDevice, "{user_id}", "fire-jo", "{application}", "fire-cam", "{name}", "spare").Replace(route)
			}
			furnish(s)
			request := prepare()
			revision := func() string { return s.must("DELETE /users/fire-mate/emergency").at("revision") } // it has none
			before := revision()
			expect := func(who string, c caller, statuses ...int) answer {
				got := c.try(request, body)
				if checked++; !slices.Contains(statuses, got.status) {
					t.Errorf("%s by %s: got %d %.200s, want one of %v", request, who, got.status, got.body, statuses)
				}
				return got
			}
			for who, c := range map[string]caller{"no token": s.network, "a revoked token": revoked, "a wrong token": forged} {
				expect(who, c, http.StatusUnauthorized)
			}
			for letter, c := range other {
				switch who := "another agency's " + letter; {
				case !strings.Contains(want.who, letter):
					expect(who, c, http.StatusForbidden)
				case !strings.Contains(want.who, "O"):
					expect(who, c, http.StatusForbidden, http.StatusNotFound, http.StatusConflict, http.StatusUnprocessableEntity)
				case route != "GET /policy" && strings.Contains(expect(who, c, http.StatusOK).body, "fire"):
					t.Errorf("%s tells %s of the first agency", request, who)
				}
			}
			expect("another site's capacity token", neighbour, http.StatusForbidden)
			if want.id == "fire-jo" {
				expect("another responder", mate, http.StatusForbidden, http.StatusNotFound)
			}
			for letter, c := range own {
				if !strings.Contains(want.who, letter) {
					expect(letter, c, http.StatusForbidden)
				}
			}
			equal(t, "the revision after refusals of "+request, revision(), before)
			for letter, c := range own {
				if strings.Contains(want.who, letter) {
					if strings.HasSuffix(path, "/capacity") && !hasAgent {
						expect(letter, c, http.StatusGatewayTimeout)
						continue
					}
					expect(letter, c, http.StatusOK, http.StatusNoContent)
					if method == "delete" && strings.HasSuffix(path, "{id}") {
						furnish(s)
						request = prepare()
					}
				}
			}
		}
	}
	t.Logf("%d requests", checked)
	s.network.refused(401, "Bearer", "GET /openapi.json")
	for _, form := range []string{".json", ".yaml", "-3.0.json"} {
		own["R"].must("GET /openapi" + form)
		own["C"].refused(403, "capacity", "GET /openapi"+form)
	}
	s.network.refused(401, "Bearer", "GET /no-such-route")
}
