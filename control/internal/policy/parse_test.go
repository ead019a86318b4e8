package policy_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

func TestFaultyPolicyIsRefusedWithLineAndCause(t *testing.T) {
	rule := func(text string) string {
		return "version: 1\nreserved_arp: {emergency-call: 5}\nrules:\n  - name: a\n    " + text
	}
	for text, want := range map[string]string{
		"":                               "p.yaml:1: version: this key is required",
		"version: 2":                     "p.yaml:1: version: this release reads version 1",
		"version: 1\nrule: []":           "p.yaml:2: rule: unknown key",
		"version: 1\nrules: [":           "p.yaml:2: this is not valid YAML",
		"version: 1\nradio_qcis: []":     "p.yaml:2: radio_qcis: the list is empty",
		"version: 1\nperil: {arp: 0}":    "p.yaml:2: peril.arp: an ARP level is from 1",
		rule("give: {arp: 16}"):          "p.yaml:5: rules[0].give.arp: an ARP level is from 1",
		rule("give: {arp: 5}"):           "p.yaml:5: rules[0].give.arp: level 5 is reserved for emergency-call",
		rule("give: {qci: 65}"):          "p.yaml:5: rules[0].give.qci: QCI 65 is a GBR class",
		rule("give: {gbr_qci: 9}"):       "QCI 9 is not a GBR class",
		rule("give: {qci: 12}"):          "12 is not a QCI",
		rule("give: {preemptable: yes}"): "needs even_if_worse",
		rule("when: {duty: off}"):        "p.yaml:4: rules[0].give: this key is required",

		rule("give: {}\n    when: {user: first}"):                                  `p.yaml:6: rules[0].when.user[0]: "first" is not one of primary,`,
		rule("give: {}\n    when:\n      user:"):                                   "p.yaml:7: rules[0].when.user: the list is empty",
		rule("give: {}\n    when: {severity: 6}"):                                  "a severity is from 1",
		rule("give: {}\n    when: {severity: 1, incident: no}"):                    "a user at no incident",
		rule("give: {}\n    when: {application: mission-critical-vioce}"):          `p.yaml:6: rules[0].when.application: "mission-critical-vioce" is neither`,
		rule("give: {}\n  - {name: b, give: {}}"):                                  "p.yaml:6: rules[1]: this rule can never decide, because the one on line 4",
		rule("give: {}\n  - {name: a, give: {}}"):                                  "line 4 has the same name",
		rule("give: {guarantee: {uplink: 2Mbit}, limit: {uplink: 1Mbit}}"):         "the guarantee is above the limit",
		"version: 1\nreserved_arp: {emergency-call: 1}":                            "emergency.arp: level 1 is reserved",
		"version: 1\nreserved_arp: {emergency-call: 3, national-security: 3}":      "level 3 is reserved for emergency-call",
		"version: 1\napplications: {voice: {signalled: 1}, video: {signalled: 1}}": "QCI 1 is already video",
		strings.Repeat("#", policy.MaxSourceBytes+1):                               "128 KiB at most",
	} {
		_, err := policy.NewEvaluator().Parse("p.yaml", []byte(text))
		if !errors.Is(err, model.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.200q gave %v, want %q", text, err, want)
		}
	}
}

func TestPolicyReadsAlikeHoweverItIsSaved(t *testing.T) {
	text := "\ufeff" + strings.NewReplacer("\n", "\r\n", "location: away", "Location: AWAY", `"off"`, "off").Replace(policy.DefaultSource)
	parsed, err := policy.Parse("p.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	expect(t, "the edits", strings.Join(policy.NewEvaluator().Diff(parsed, slices.Values([]*model.User{}), noon).Edits, "; "), "")
}

func TestEmergencyWorksUnderAnEmptyPolicy(t *testing.T) {
	treatment := newWorld(t, &model.Source{YAML: "version: 1"}, responder("ann", radio), &model.Emergency{User: "ann"}).treat(radio, 9)
	expect(t, "the ARP", treatment.ARP, highest)
	expect(t, "the lane", treatment.Lane, 4)
}

func FuzzParse(f *testing.F) {
	f.Add(policy.DefaultSource)
	f.Add("version: 1\nrules: [{name: a, give: {qci: 130, arp: 15, limit: {uplink: 1k}, even_if_worse: true}}]")
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := policy.Parse("p.yaml", []byte(text)); err != nil {
			if !errors.Is(err, model.ErrInvalid) || !strings.HasPrefix(err.Error(), "p.yaml:") {
				t.Fatalf("the error does not name the file: %v", err)
			}
			return
		}
		w := newWorld(t, responder("ann", radio), &model.Emergency{User: "ann"})
		w.model.Put(&model.Source{YAML: text})
		b := bearer(9)
		if got := w.model.Subscriber(radio).Treat(&b, here); got.Lane > 4 || got.ARP.Preemptable || !got.ARP.MayPreempt {
			t.Fatalf("an emergency has %+v", got)
		}
	})
}

func FuzzReadDocument(f *testing.F) {
	w := newWorld(f, application("maps", api.Data, "443"), behind("ann", "10.0.0.1"), &model.Emergency{User: "ann"})
	for key, data := range w.sent {
		f.Add(key, []byte(data))
	}
	f.Fuzz(func(t *testing.T, key string, data []byte) {
		update, err := policy.ReadDocument(key, data)
		if err != nil {
			return
		}
		w := newWorld(t, responder("ann", modem))
		w.view.Put(update)
		if got := w.treat(modem, 9); !got.Lane.Valid() || got.Lane.Reserved() {
			t.Fatalf("a default bearer has lane %d", got.Lane)
		}
	})
}

func TestDocumentOfANewerReleaseIsRefused(t *testing.T) {
	_, err := policy.ReadDocument(radio, []byte(`{"version": 2, "users": "anew"}`))
	if err == nil || !strings.Contains(err.Error(), "upgrade Firelane") {
		t.Errorf("got %v", err)
	}
}
