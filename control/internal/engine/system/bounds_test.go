package system

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync/atomic"
	"testing"
	"time"
)

func TestWhoMayNotClearCanAddToAnAlarmButNotTakeFromIt(t *testing.T) {
	s := twoAgencies(t, t.TempDir(), "")
	s.must("PATCH /agencies/fire", `{"emergency": {"clear": ["dispatcher"]}, "peril": {"clear": ["dispatcher"]}}`)
	self, device := s.as("responder", `, "user_id": "user-1"`), "/users/user-1/devices/"+imsi(1)

	self.must("PUT /users/user-1/emergency")
	self.refused(403, "off a device", "DELETE "+device)
	self.refused(403, "off a device", "PUT "+device, `{"address": "192.0.2.1"}`)
	s.as("application", inFire).refused(403, "off a device", "DELETE "+device)
	self.must("PUT /users/user-1/devices/" + imsi(2))
	s.as("dispatcher", inFire).must("DELETE /users/user-1/devices/" + imsi(2))
	s.must("DELETE /users/user-1/emergency")

	self.must("PUT /users/user-1/peril", `{"applications": ["voice"], "seconds": 600}`)
	self.must("PUT /users/user-1/peril", `{"applications": ["voice"], "seconds": 900}`)
	self.must("PUT /users/user-1/peril", `{"applications": ["video", "voice"]}`)
	self.refused(403, "clear", "PUT /users/user-1/peril", `{"applications": ["video"]}`)
	self.refused(403, "clear", "PUT /users/user-1/peril", `{"applications": ["video", "voice"], "seconds": 1}`)
	self.refused(403, "off a device", "DELETE "+device)
}

func TestADeviceStaysItsAgencys(t *testing.T) {
	s := twoAgencies(t, t.TempDir(), "")
	self, police := s.as("responder", `, "user_id": "user-1"`), s.as("agency-admin", `, "agency": "police"`)
	self.must("DELETE /users/user-1/devices/" + imsi(1))
	police.refused(403, "not your agency's", "PUT /users/user-11/devices/"+imsi(1))
	self.must("PUT /users/user-1/devices/" + imsi(1))

	s.must("PUT /users/user-11/devices/" + imsi(2))
	police.refused(403, "not your agency's", "PATCH /devices/"+imsi(2), `{"name": "ours now"}`)
}

func TestAReusedIDDoesNotOpenAnotherAgencysPast(t *testing.T) {
	s := twoAgencies(t, t.TempDir(), "")
	s.must("PUT /users/user-1/emergency")
	s.must("DELETE /users/user-1/emergency")
	s.must("DELETE /users/user-1")
	time.Sleep(2 * time.Millisecond) // events are timed to the millisecond
	s.as("agency-admin", `, "agency": "police"`).must("PATCH /users/user-1", `{"alias": "new"}`)
	radio := s.as("responder", `, "user_id": "user-1"`).follow("after=0")
	first := radio()
	equal(t, "the first event", first.at("agency")+" "+first.at("type"), "police user.created")
	s.must("POST /incidents", `{"agency": "fire", "severity": 2, "assignments": [{"user_id": "user-1"}]}`)
	equal(t, "mutual aid", radio().at("type"), "incident.assigned")
}

func TestOneRefusedEventDoesNotHoldBackTheRestOfItsStep(t *testing.T) {
	var told atomic.Bool
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var event struct{ Type string }
		body, _ := io.ReadAll(r.Body)
		if json.Unmarshal(body, &event) != nil || event.Type != "incident.assigned" {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		told.Store(true)
	}))
	defer receiver.Close()
	s := twoAgencies(t, t.TempDir(), "")
	s.must("POST /webhooks", `{"url": "`+receiver.URL+`", "types": ["incident"]}`)
	s.must("POST /incidents", `{"severity": 2, "assignments": [{"user_id": "user-1"}]}`)
	eventually(t, "the assignment is delivered", told.Load)
}

func TestEveryImportedIDCanHaveAnEmergency(t *testing.T) {
	s := startEngine(t, t.TempDir(), "")
	for number, id := range []string{"sip:a@b.example", "a//b/../c/", "50%25 + ?#x", "消防 1", "Zoe\u0308", "Engine\u00a07"} {
		s.must("POST /roster", "user_id,imsi\n"+id+","+imsi(number))
		path := "/users/" + url.PathEscape(id) + "/emergency"
		changed := s.must("PUT "+path).at("changed") + s.must("PUT "+path).at("changed") + s.must("DELETE "+path).at("changed")
		equal(t, "whether a start, a repeat and a clear changed "+id, changed, "truefalsetrue")
	}
	s.refused(422, "cannot be an ID", "POST /roster", "user_id,imsi\n/,"+imsi(9))
}

func TestAnImportWarnsOfAnAgencySpeltAnotherWay(t *testing.T) {
	s := twoAgencies(t, t.TempDir(), "")
	equal(t, "the warning", s.must("POST /roster", roster("Fire", 4, 2)).at("warnings.1"), `line 2: "Fire" is a new agency, and not the same as "fire"`)
	equal(t, "one for another name", s.must("POST /roster", roster("ambulance", 6, 1)).at("warnings.1"), "")
}
