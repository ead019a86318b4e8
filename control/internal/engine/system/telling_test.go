package system

import (
	"bufio"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/internal/lab"
)

// follow returns a function that reads the stream's next event. Its body is empty once the stream has ended.
func (c caller) follow(query string) func() answer {
	ctx, cancel := context.WithTimeout(c.t.Context(), time.Minute)
	response, err := c.open(ctx, "GET /events?"+query, "")
	lab.Must(c.t, err)
	c.t.Cleanup(func() {
		cancel()
		response.Body.Close()
	})
	lines := bufio.NewScanner(response.Body)
	return func() answer {
		for lines.Scan() {
			if data, is := strings.CutPrefix(lines.Text(), "data: "); is {
				return answer{body: data}
			}
		}
		lab.Must(c.t, ctx.Err())
		return answer{}
	}
}

func TestTheStreamResumesAndShowsEachTheirOwn(t *testing.T) {
	dir := t.TempDir()
	s := twoAgencies(t, dir, "")
	dispatcher, responder := s.as("dispatcher", inFire), s.as("responder", `, "user_id": "user-2"`)
	console, radio := dispatcher.follow(""), responder.follow("")
	s.must("PUT /users/user-11/emergency")
	s.as("application", inFire)
	s.must("PUT /users/user-1/emergency")
	s.must("POST /incidents", `{"severity": 2, "assignments": [{"user_id": "user-1"}, {"user_id": "user-2"}]}`)
	equal(t, "the console's first", console().at("summary"), "emergency of user-1 started")
	opened := console()
	equal(t, "its second", opened.at("type"), "incident.opened")
	if assigned := radio(); assigned.at("type") != "incident.assigned" || strings.Contains(assigned.body, "user-1") {
		t.Errorf("the radio's first event is %s", assigned.body)
	}
	s.must("DELETE /tokens/" + responder.must("GET /me").at("id"))
	equal(t, "what a revoked token is still sent", radio().body, "")

	const more = 300 // past what the engine keeps in memory
	for number := range more {
		s.must("PATCH /users/user-3", fmt.Sprintf(`{"alias": "%d"}`, number))
	}
	s.stop()
	s = startEngine(t, dir, "")
	dispatcher.base = s.network.base
	console = dispatcher.with("Last-Event-ID", opened.at("id")).follow("")
	equal(t, "the rest of the step it was in", console().at("type"), "incident.assigned")
	s.must("DELETE /users/user-1/emergency")
	for number := range more {
		equal(t, "a missed change", console().at("after.alias"), number)
	}
	equal(t, "and then the live one", console().at("type"), "emergency.cleared")
}

func TestWebhooksAreSignedAndRetriedAcrossARestart(t *testing.T) {
	var (
		mu        sync.Mutex
		secret    string
		ids       = map[string]int{}
		delivered []string
		healthy   atomic.Bool
	)
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		mu.Lock()
		defer mu.Unlock()
		key, _ := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_"))
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(r.Header.Get("webhook-id") + "." + r.Header.Get("webhook-timestamp") + "." + string(body)))
		equal(t, "the signature", r.Header.Get("webhook-signature"), "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
		if ids[r.Header.Get("webhook-id")]++; !healthy.Load() {
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
			return
		}
		delivered = append(delivered, answer{body: string(body)}.at("summary"))
	}))
	defer receiver.Close()
	dir := t.TempDir()
	s := twoAgencies(t, dir, "")
	mu.Lock()
	secret = s.must("POST /webhooks", `{"url": "`+receiver.URL+`", "agency": "fire", "types": ["emergency"]}`).at("result.secret")
	mu.Unlock()
	s.must("PUT /users/user-11/emergency")
	s.must("PATCH /users/user-1", `{"alias": "x"}`)
	s.must("PUT /users/user-1/emergency")
	eventually(t, "a delivery has failed", func() bool { return strings.Contains(s.must("GET /webhooks").at("items.0.last_delivery.error"), "307") })
	if listed := s.must("GET /webhooks").body + s.must("GET /history").body; strings.Contains(listed, "whsec_") {
		t.Errorf("the key is shown again: %s", listed)
	}
	s.stop()
	healthy.Store(true)
	startEngine(t, dir, "")
	eventually(t, "it is delivered", func() bool {
		mu.Lock()
		defer mu.Unlock()
		return len(delivered) > 0
	})
	mu.Lock()
	defer mu.Unlock()
	equal(t, "deliveries", delivered, []string{"emergency of user-1 started"})
	equal(t, "IDs among all attempts", len(ids), 1)
}

func TestAnAgencysWebhookStaysOutOfPrivateNetworks(t *testing.T) {
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the receiver was reached") }))
	defer receiver.Close()
	s := twoAgencies(t, t.TempDir(), "")
	chief := s.as("agency-admin", inFire)
	chief.refused(422, "webhooks.allow", "POST /webhooks", `{"url": "`+receiver.URL+`"}`)
	chief.refused(422, "http", "POST /webhooks", `{"url": "no URL"}`)
	chief.must("POST /webhooks", `{"url": "`+strings.Replace(receiver.URL, "127.0.0.1", "localhost", 1)+`"}`)
	s.must("PUT /users/user-1/emergency")
	eventually(t, "the name's address is refused", func() bool {
		return strings.Contains(chief.must("GET /webhooks").at("items.0.last_delivery.error"), "is private")
	})
}
