package release

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam/avp"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

func TestUpgradeUnderTraffic(t *testing.T) {
	forEachRelease(t, func(t *testing.T, released, current build) {
		h, s := newHost(t), &stored{}
		h.start(released)
		h.token = h.cli("tokens create gate --role network-admin")
		h.fillSites()
		h.fillLoadedBearers(s)
		h.fillLearnedBearers(s)
		h.fillRecords(s)
		load := h.startTraffic(s)
		events := h.cli("events --json")
		// A release reports its usage when it stops, so it is restarted once. The snapshot then holds the only copy.
		h.start(released)
		h.fillSnapshot()
		lab.Must(t, s.leaving.Handover(t.Context(), s.cells[1]))
		h.awaitLearned(s.leaving)
		h.fillPCRF(s)
		state, routes, metrics := h.state(), h.routes(), h.metrics()

		upgraded := time.Now()
		h.start(current)
		wantKept(t, state, h.state(), running, fmt.Sprintf("bearers[teid %d].downlink.packets", s.quiet.Uplink.TEID))
		nowRoutes := h.routes()
		wantNoNewDemands(t, routes, nowRoutes)
		wantKept(t, routes, nowRoutes, tolerance{}, "PUT /v1/users/{id}/emergency for dispatcher", "GET /v1/users 200 application/json.items[].user_id")

		// What the upgrade wrote must open too, even after a crash.
		h.agent.Kill()
		h.start(current)
		wantKept(t, state, h.state(), running)
		h.wantEnforcedThroughout(s, load, upgraded)

		h.wantLearningToGoOn(s)
		h.wantAdmissionToGoOn(s, events)
		h.wantSecretsToHold(s)
		h.wantPCRFToGoOn(s)
		wantKept(t, metrics, h.metrics(), tolerance{}, documentedMetrics(t, released)...)
	})
}

// documentedMetrics returns the names in a release's manual, all of which the test must make it show.
func documentedMetrics(t *testing.T, b build) []string {
	page, err := os.ReadFile(filepath.Join(b.source, "docs", "metrics.md"))
	lab.Must(t, err)
	return regexp.MustCompile(`firelane_\w+`).FindAllString(string(page), -1)
}

// voiceAdmit is the mark that the config gives to a call in a peril.
const voiceAdmit qos.DSCP = 44

// load is the traffic that runs through the upgrade.
type load struct {
	voiceDown, voiceUp, learnedVoice, cappedDown, cappedUp, flood, quiet *traffic.Flow
	run                                                                  *traffic.Run
}

func (h *host) startTraffic(s *stored) *load {
	l := &load{
		voiceDown: h.Flow(s.voice, qos.Downlink, voiceRate, voiceSize), voiceUp: h.Flow(s.voice, qos.Uplink, voiceRate, voiceSize),
		cappedDown: h.Flow(s.capped, qos.Downlink, 4*cappedRate, 1000), cappedUp: h.Flow(s.capped, qos.Uplink, 4*cappedRate, 1000),
		flood: h.Flow(s.flood, qos.Downlink, 4*qos.Mbit, 1400), quiet: h.Flow(s.quiet, qos.Downlink, voiceRate, voiceSize),
		learnedVoice: h.learnedFlow(s.learnedVoice),
	}
	l.run = h.Meter.Start(l.voiceDown, l.voiceUp, l.learnedVoice, l.cappedDown, l.cappedUp, l.flood)
	h.t.Cleanup(l.run.Stop)
	defer h.Meter.Start(l.quiet).Stop()
	h.await("the flood overflows its lane", func() bool { return h.bearers(s.flood.IMSI)[s.flood.Uplink.TEID].Downlink.Dropped > 0 })
	return l
}

// wantEnforcedThroughout stops the traffic, and compares what arrived with the limits and the counters.
func (h *host) wantEnforcedThroughout(s *stored, l *load, upgraded time.Time) {
	l.run.Stop()
	whole, since := traffic.Window{From: upgraded.Add(-time.Hour), To: time.Now()}, traffic.Window{From: upgraded, To: time.Now()}
	time.Sleep(time.Second) // for the queues to empty
	h.AwaitReceivers()
	for _, c := range []struct {
		name      string
		flow      *traffic.Flow
		bearer    qos.Bearer
		direction qos.Direction
		// limit is 0 for a flow that must lose nothing.
		limit qos.Rate
		mark  qos.DSCP
	}{
		{"voice down", l.voiceDown, s.voice, qos.Downlink, 0, qos.EF},
		{"voice up", l.voiceUp, s.voice, qos.Uplink, 0, 0},
		{"learned voice", l.learnedVoice, s.learnedVoice, qos.Downlink, 0, voiceAdmit},
		{"the quiet UE", l.quiet, s.quiet, qos.Downlink, 0, qos.AF21},
		{"the capped UE down", l.cappedDown, s.capped, qos.Downlink, cappedRate, 0},
		{"the capped UE up", l.cappedUp, s.capped, qos.Uplink, cappedRate, 0},
		{"the flood", l.flood, s.flood, qos.Downlink, 2 * qos.Mbit, 0},
	} {
		all, row := whole.Report(c.flow), h.bearers(c.bearer.IMSI)[c.bearer.Uplink.TEID]
		counted := row.Downlink
		if c.direction == qos.Uplink {
			counted = row.Uplink
		}
		h.t.Logf("%s: %d packets sent and %d lost", c.name, all.Sent, all.Lost)
		if all.Sent == 0 || c.limit == 0 && all.Lost > 0 || all.Marked(c.mark) != 100 {
			h.t.Errorf("%s lost %d of %d packets, and the rest had the marks %v instead of %d", c.name, all.Lost, all.Sent, all.Marks, c.mark)
		}
		// A new bucket may start full, which adds half a second's worth at each of the two starts.
		if rate := since.Report(c.flow).Rate; c.limit > 0 && (rate > float64(c.limit)*(1.05+1/since.Seconds()) || rate < float64(c.limit)/2) {
			h.t.Errorf("%s got %.0f bit/s under a limit of %s", c.name, rate, c.limit)
		}
		if counted.Packets+counted.Dropped != all.Sent {
			h.t.Errorf("%s sent %d packets, and its counters have %d passed and %d dropped", c.name, all.Sent, counted.Packets, counted.Dropped)
		}
	}
}

// wantLearningToGoOn sends messages that name a UE only by the control TEIDs that the release saw.
func (h *host) wantLearningToGoOn(s *stored) {
	lab.Must(h.t, s.idle.ServiceRequest(h.t.Context()))
	lab.Must(h.t, s.connected.Handover(h.t.Context(), s.cells[2]))
	lab.Must(h.t, s.leaving.Detach(h.t.Context()))
	h.awaitLearned(s.idle, s.connected)
	h.await("the UE that detached is gone", func() bool { return len(h.bearers(s.leaving.IMSI)) == 0 })
}

// wantAdmissionToGoOn has a guarantee restored and taken again. Admission events are not stored, but their IDs only rise.
func (h *host) wantAdmissionToGoOn(s *stored, releasedEvents string) {
	admission := func() string { return h.bearers(s.preempted.IMSI)[s.preempted.Uplink.TEID].Admission }
	if got := admission(); got != "preempted" {
		h.t.Errorf("the pre-empted bearer is %q", got)
	}
	h.cli("bearers remove %s", s.holder.IMSI)
	h.await("the pre-empted bearer has its guarantee again", func() bool { return admission() == "guaranteed" })
	lab.Must(h.t, h.agent.Load(s.holder))
	preemption := func(events string) facts {
		f := facts{}
		lab.Must(h.t, f.addJSON("a pre-emption", regexp.MustCompile(`.*"preempted".*`).FindString(events)))
		return f
	}
	wantKept(h.t, preemption(releasedEvents), preemption(h.cli("events --json")),
		tolerance{growing: regexp.MustCompile(`\.id$`), changing: regexp.MustCompile(`\.(time|reason)$`)}, "a pre-emption[0].for.imsi")
}

// wantSecretsToHold uses what is stored and never listed: tokens, idempotency keys and a webhook's key.
func (h *host) wantSecretsToHold(s *stored) {
	if status, _ := h.request(s.revoked, "GET /v1/me"); status != http.StatusUnauthorized {
		h.t.Errorf("a revoked token got %d", status)
	}
	listener, err := h.Gateway.Host.Listen(webhookAddress)
	lab.Must(h.t, err)
	key, err := base64.StdEncoding.DecodeString(s.webhookKey)
	lab.Must(h.t, err)
	signed := make(chan string, 16)
	server := &http.Server{Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		event, _ := io.ReadAll(r.Body) // an event that is cut short fails the signature
		mac := hmac.New(sha256.New, key)
		fmt.Fprintf(mac, "%s.%s.%s", r.Header.Get("Webhook-Id"), r.Header.Get("Webhook-Timestamp"), event)
		if r.Header.Get("Webhook-Signature") == "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)) {
			signed <- string(event)
		}
	})}
	go func() { _ = server.Serve(listener) }()
	h.t.Cleanup(func() { _ = server.Close() })

	if status, text := h.request(s.dispatcher, "DELETE /v1/users/medic/emergency"); status != http.StatusOK {
		h.t.Errorf("the dispatcher's token got %d: %s", status, text)
	}
	h.await("the webhook is told, under its key", func() bool { return len(signed) > 0 && strings.Contains(<-signed, `"medic"`) })

	wantKept(h.t, s.answers, h.dispatch(s), tolerance{changing: regexp.MustCompile(`\]\.(raised|changed|revision|warnings\.length)$`)},
		"POST /v1/uplifts[0].result.id")
	if strings.Contains(h.cli("emergency --json"), `"medic"`) {
		h.t.Error("a late retry started a cleared emergency again")
	}
}

// wantPCRFToGoOn ends the call and the emergency, whose rules must be removed by the names that the release gave them.
func (h *host) wantPCRFToGoOn(s *stored) {
	gateway, application := connectDiameter(h.t, h.Gateway.Host, "smf.localdomain"), connectDiameter(h.t, h.Gateway.Host, "ptt.localdomain")
	wantRemoved := func(rule string) {
		request := gateway.accept()
		removed, installed := request.Texts(avp.ChargingRuleRemove, avp.ChargingRuleName), request.All(avp.ChargingRuleInstall)
		if rule == "" || !slices.Equal(removed, []string{rule}) || len(installed) > 0 {
			h.t.Errorf("the PCRF removed %q and installed %d rules, instead of only removing %q", removed, len(installed), rule)
		}
	}
	application.ask(application.HangUp("call"))
	wantRemoved(s.callRule)
	h.cli("emergency clear caller")
	wantRemoved(s.emergencyRule)
	gateway.ask(gateway.CreditControl("emergency", 3))
}
