package system

import (
	"encoding/csv"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/internal/lab"
)

// twoAgencies has user-1 to user-3 in fire, and user-11 in police.
func twoAgencies(t *testing.T, dir, config string) service {
	s := startEngine(t, dir, config)
	s.must("POST /roster", roster("fire", 1, 3))
	s.must("POST /roster", roster("police", 11, 1))
	return s
}

const inFire = `, "agency": "fire"`

func TestAnAgencyCannotReachBeyondItself(t *testing.T) {
	s := twoAgencies(t, t.TempDir(), "")
	chief := s.as("agency-admin", inFire)
	chief.refused(403, "not your agency's", "PUT /users/user-1/devices/"+imsi(11))
	chief.refused(403, "not your agency's", "PATCH /devices/"+imsi(11), `{}`)
	chief.refused(422, "line 2", "POST /roster", "user_id,imsi\nnew,"+imsi(11))
	chief.refused(409, "taken", "PUT /users/user-11", `{"user_id": "user-11", "agency": "fire"}`)
	chief.refused(403, "your agency", "PATCH /users/user-1", `{"agency": "police"}`)
	chief.refused(403, "your agency", "PUT /applications/all", `{"id": "all", "type": "voice"}`)
	chief.refused(422, "no user", "PATCH /groups/g", `{"application": "voice", "members": ["user-11"]}`)
	chief.refused(422, "no user", "POST /incidents", `{"severity": 1, "assignments": [{"user_id": "user-11"}]}`)
	chief.refused(403, "jurisdiction", "PATCH /agencies/fire", `{"jurisdiction": {"sites": ["all"]}}`)
	chief.refused(403, "every agency", "POST /tokens", `{"name": "x", "role": "network-admin"}`)
	chief.refused(403, "every agency", "POST /tokens", `{"name": "x", "role": "dispatcher", "all_agencies": true}`)
	chief.refused(422, "no user", "POST /tokens", `{"name": "x", "role": "responder", "user_id": "user-11"}`)

	responder := s.as("responder", `, "user_id": "user-1"`)
	responder.refused(403, "no device", "PUT /users/user-1/devices/"+imsi(99))
	responder.must("PUT /users/user-1/devices/"+imsi(2), `{"address": "10.45.0.9"}`)

	s.as("dispatcher", `, "all_agencies": true`).must("POST /incidents", `{"id": "aid", "agency": "fire", "severity": 1, "assignments": [{"user_id": "user-11"}]}`)
	chief.must("POST /incidents/aid/assignments", `{"assignments": [{"user_id": "user-1"}]}`)
}

func TestAgenciesChooseWhoStartsAndClears(t *testing.T) {
	s := twoAgencies(t, t.TempDir(), "")
	self, mate, dispatcher := s.as("responder", `, "user_id": "user-1"`), s.as("responder", `, "user_id": "user-2"`), s.as("dispatcher", inFire)
	s.must("PATCH /agencies/fire", `{"emergency": {"start": ["self", "responder"], "clear": ["dispatcher"]}, "peril": {"disabled": true}}`)
	dispatcher.refused(403, "start", "PUT /users/user-1/emergency")
	equal(t, "started by", mate.must("PUT /users/user-1/emergency").at("result.by"), "a responder")
	self.refused(403, "clear", "DELETE /users/user-1/emergency")
	equal(t, "cleared", dispatcher.must("DELETE /users/user-1/emergency").at("changed"), true)
	self.refused(403, "disabled", "PUT /users/user-1/peril", `{"applications": ["voice"]}`)
}

func TestTokensAreHashedAndEnd(t *testing.T) {
	dir := t.TempDir()
	s := twoAgencies(t, dir, "")
	brief, responder := s.as("dispatcher", inFire+`, "seconds": 1`), s.as("responder", `, "user_id": "user-1"`)
	keyed := s.with("Idempotency-Key", "k")
	secret := keyed.must("POST /tokens", `{"name": "x", "role": "network-admin"}`).at("result.token")
	equal(t, "a retry's secret", keyed.must("POST /tokens", `{"name": "x", "role": "network-admin"}`).at("result.token"), "")
	found := map[string]bool{}
	lab.Must(t, filepath.WalkDir(dir, func(path string, _ os.DirEntry, err error) error {
		content, _ := os.ReadFile(path)
		for _, part := range strings.Split(secret, "_")[1:] {
			found[part] = found[part] || strings.Contains(string(content), part)
		}
		return err
	}))
	parts := strings.Split(secret, "_")
	equal(t, "whether the ID and the secret are on disk", []bool{found[parts[1]], found[parts[2]]}, []bool{true, false})

	responder.must("GET /me")
	s.must("DELETE /users/user-1")
	s.must("POST /roster", roster("fire", 1, 1))
	responder.refused(401, "revoked", "GET /me")
	eventually(t, "the token expires", func() bool { return brief.try("GET /me").status == http.StatusUnauthorized })
}

func TestRetriesAreSafe(t *testing.T) {
	dir := t.TempDir()
	s := twoAgencies(t, dir, "")
	const uplift = `{"users": ["user-1"], "seconds": 600}`
	first := s.with("Idempotency-Key", "one").must("POST /uplifts", uplift)
	s.with("Idempotency-Key", "two").must("PUT /users/user-1/emergency")
	equal(t, "a second start is a change", s.must("PUT /users/user-1/emergency").at("changed"), false)
	s.must("DELETE /users/user-1/emergency")
	s.stop()

	s = startEngine(t, dir, "")
	equal(t, "the retried uplift", s.with("Idempotency-Key", "one").must("POST /uplifts", uplift).at("result.id"), first.at("result.id"))
	equal(t, "uplifts", s.must("GET /uplifts").at("items.#"), 1)
	s.with("Idempotency-Key", "two").must("PUT /users/user-1/emergency")
	equal(t, "emergencies after a late retry", s.must("GET /emergencies").at("items.#"), 0)
	s.with("Idempotency-Key", "one").refused(422, "another request", "POST /uplifts", `{"users": ["user-2"], "seconds": 600}`)
	s.as("dispatcher", inFire).with("Idempotency-Key", "one").must("POST /uplifts", uplift)
	equal(t, "uplifts once another token has used the key", s.must("GET /uplifts").at("items.#"), 2)
}

func TestLimitsHoldAndAnEmergencyIsNeverThrottled(t *testing.T) {
	s := twoAgencies(t, t.TempDir(), "")
	dispatcher := s.as("dispatcher", inFire)
	dispatcher.refused(422, "limit", "GET /users?limit=1001")
	s.refused(413, "too large", "PATCH /users/user-1", `{"alias": "`+strings.Repeat("x", 2<<20)+`"}`)
	throttled := 0
	for requests := 0; throttled < 50; requests++ {
		if requests == 20_000 {
			t.Fatal("nothing was throttled")
		}
		if got := dispatcher.try("GET /me"); got.status == http.StatusTooManyRequests {
			throttled++
			equal(t, "Retry-After", got.header.Get("Retry-After"), 1)
			dispatcher.must("PUT /users/user-1/emergency")
		}
	}
	s.as("dispatcher", inFire).must("GET /me")
}

func TestBadInputChangesNothing(t *testing.T) {
	s := twoAgencies(t, t.TempDir(), "")
	s.must("POST /incidents", `{"id": "i", "severity": 3}`)
	before := s.must("GET /history").body
	s.refused(422, "crew.csv: line 3", "POST /roster?name=crew.csv", "user_id,imsi\ngood,001010000000500\nbad,1.01E+12\n")
	s.refused(422, "p.yaml:2", "PUT /policy?name=p.yaml", "version: 1\nrulez: []\n")
	s.refused(422, "nobody", "POST /incidents/i/assignments", `{"assignments": [{"user_id": "user-1"}, {"user_id": "nobody"}]}`)
	s.refused(422, "control character", "PATCH /incidents/i", `{"name": "a\u001b[2J"}`)
	s.refused(422, "alais", "PATCH /users/user-1", `{"alais": "x"}`)
	s.refused(422, "the path names", "PATCH /users/user-1", `{"user_id": "user-2"}`)
	s.refused(422, "nothing", "PUT /users/user-1/peril", `{"applications": ["nothing"]}`)
	s.refused(422, "type of event", "GET /history?type=emergancy")
	s.refused(422, "event's ID", "GET /events?after=x")
	s.refused(409, "backup", "GET /events?after=999")
	s.refused(409, "still named", "DELETE /agencies/fire")
	s.must("POST /roster?dry_run=true", roster("ems", 20, 1))
	equal(t, "the history", s.must("GET /history").body, before)
	equal(t, "assignments", s.must("GET /incidents/i").at("assignments"), "")
}

func TestListsArePagedAndSearched(t *testing.T) {
	s := twoAgencies(t, t.TempDir(), "")
	s.must("PATCH /users/a%2Fb%20%3F", `{"alias": "Jo Exämple", "role": "chief"}`)
	equal(t, "users", s.all("/users?", "user_id", 2), []string{"a/b ?", "user-1", "user-11", "user-2", "user-3"})
	equal(t, "by words", s.all("/users?q=CHIEF+EX%C3%84M", "user_id", 2), []string{"a/b ?"})
	equal(t, "by IMSI", s.all("/users?q="+imsi(11), "user_id", 2), []string{"user-11"})
	s.must("PUT /users/user-1", s.must("GET /users/user-1").body)

	for number := range 150 {
		s.must("PATCH /users/user-2", fmt.Sprintf(`{"alias": "%d"}`, number))
	}
	whole := s.all("/history?", "id", 1000)
	equal(t, "the history in small pages", s.all("/history?", "id", 2), whole)
	aliases := s.all("/history?user_id=user-2&type=user.changed", "after.alias", 7)
	equal(t, "the count, newest and oldest", []any{len(aliases), aliases[0], aliases[len(aliases)-1]}, []int{150, 149, 0})
	equal(t, "events in the future", s.must("GET /history?since="+time.Now().Add(time.Minute).UTC().Format(time.RFC3339)).at("items.#"), 0)
}

func TestUpliftsAndPerilsEndByThemselves(t *testing.T) {
	dir := t.TempDir()
	s := twoAgencies(t, dir, "")
	s.must("POST /uplifts", `{"users": ["user-1", "user-2"], "seconds": 1, "reason": "parade"}`)
	s.must("PUT /users/user-3/peril", `{"applications": ["video"], "seconds": 1}`)
	s.stop()
	s = startEngine(t, dir, "")
	eventually(t, "both have records", func() bool { return s.must("GET /records").at("items.#") == "2" })
	equal(t, "their lengths", s.all("/records?", "seconds", 1), []int{1, 1})
	equal(t, "the uplift's reason", s.all("/records?kind=uplift&user_id=user-2", "reason", 1), []string{"parade"})
	equal(t, "what is left", s.must("GET /uplifts").at("items.#")+s.must("GET /perils").at("items.#"), "00")
}

func TestAfterActionReport(t *testing.T) {
	s := twoAgencies(t, t.TempDir(), "")
	s.must("PUT /users/user-2/emergency") // before the incident, and outlasting it
	s.must("POST /incidents", `{"id": "7", "name": "=HYPERLINK(1);+2", "severity": 2, "assignments": [{"user_id": "user-1"}, {"user_id": "user-2"}]}`)
	s.must("POST /incidents/7/assignments", `{"assignments": [{"user_id": "user-1", "role": "command"}]}`)
	for _, user := range []string{"user-1", "user-3"} {
		s.must("PUT /users/" + user + "/emergency")
		s.must("DELETE /users/" + user + "/emergency")
	}
	s.must("POST /incidents/7/close")
	s.refused(409, "closed", "POST /incidents/7/assignments", `{"assignments": [{"user_id": "user-3"}]}`)
	equal(t, "user-1's incidents", s.must("GET /users/user-1").at("status.incidents"), "")

	report := s.must("GET /incidents/7/report")
	equal(t, "participants", []string{report.at("participants.#"), report.at("participants.2.user_id"), report.at("participants.2.role")}, "[3 user-1 command]")
	equal(t, "when the first role ended", report.at("participants.0.released"), report.at("participants.2.assigned"))
	equal(t, "when the last did", report.at("participants.2.released"), report.at("incident.closed"))
	equal(t, "records", []string{report.at("records.#"), report.at("records.0.subject"), report.at("records.0.ended"), report.at("records.1.subject")}, "[2 user-2  user-1]")

	for _, path := range []string{"/incidents/7/report", "/history", "/records", "/usage"} {
		text := s.must("GET " + path + "?format=csv").body
		rows, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(text, "\ufeff"))).ReadAll()
		lab.Must(t, err)
		if path == "/incidents/7/report" {
			equal(t, "the name's cell", rows[1][1], "'=HYPERLINK(1);'+2")
		}
		if slices.ContainsFunc(slices.Concat(rows...), func(cell string) bool { return strings.HasPrefix(cell, "=") }) {
			t.Errorf("%s has a formula:\n%s", path, text)
		}
	}
}
