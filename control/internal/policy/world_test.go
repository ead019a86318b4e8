package policy_test

import (
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

var (
	noon    = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	here    = policy.Setting{Now: noon}
	lowest  = qos.ARP{Level: 15, Preemptable: true}
	highest = qos.ARP{Level: 1, MayPreempt: true}
	classes = qos.StandardClasses()
)

const (
	radio  = "001010000000001"
	tablet = "001010000000002"
	modem  = "001010000000003"
)

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// world is an engine's model and an agent's view, which hears only of the documents that the model names.
type world struct {
	t     failer
	model *policy.Evaluator
	view  *policy.View
	sent  map[string]string
}

func newWorld(t failer, records ...model.Record) *world {
	t.Helper()
	w := &world{t, policy.NewEvaluator(), policy.NewView(), map[string]string{}}
	w.send(w.model.DocumentKeys())
	w.put(&model.Agency{ID: "fire"}, &model.Agency{ID: "police"})
	w.put(records...)
	return w
}

func (w *world) put(records ...model.Record) {
	w.t.Helper()
	for _, record := range records {
		if err := w.model.Check(record); err != nil {
			w.t.Fatalf("%s %s: %v", record.Kind(), record.Key(), err)
		}
		w.send(w.model.Put(record))
	}
}

func (w *world) delete(kind model.Kind, key string) { w.send(w.model.Delete(kind, key)) }

func (w *world) send(keys []string) {
	w.t.Helper()
	for _, key := range keys {
		data := w.model.Document(key)
		update, err := policy.ReadDocument(key, data)
		if err != nil {
			w.t.Fatalf("%v", err)
		}
		w.view.Put(update)
		if w.sent[key] = string(data); data == nil {
			delete(w.sent, key)
		}
	}
}

// bearer returns a bearer with the lowest ARP, and rates if its QCI is GBR.
func bearer(qci qos.QCI) qos.Bearer {
	b := qos.Bearer{APN: "internet", EBI: 5, QCI: qci, ARP: lowest}
	if classes.Of(qci).GBR {
		b.Downlink.GBR, b.Downlink.MBR = qos.Mbit, 4*qos.Mbit
	}
	return b
}

func (w *world) treatAt(imsi string, b qos.Bearer, at policy.Setting) policy.Treatment {
	return w.view.Subscriber(imsi).Treat(&b, at)
}

func (w *world) treat(imsi string, qci qos.QCI) policy.Treatment {
	return w.treatAt(imsi, bearer(qci), here)
}

func responder(id string, imsis ...string) *model.User {
	user := &model.User{ID: id, Agency: "fire"}
	for _, imsi := range imsis {
		user.SignIns = append(user.SignIns, api.SignIn{IMSI: imsi})
	}
	return user
}

func with[R any](record *R, change func(*R)) *R {
	changed := *record
	change(&changed)
	return &changed
}

func incident(severity api.Severity, role api.IncidentRole, users ...string) *model.Incident {
	made := &model.Incident{ID: "incident", Agency: "fire", Severity: severity}
	for _, user := range users {
		made.Assignments = append(made.Assignments, api.Assignment{User: user, Role: role})
	}
	return made
}

func application(id string, typ api.AppType, port string) *model.Application {
	return &model.Application{ID: id, Agency: "fire", Type: typ, Flows: []api.FlowMatch{{Protocol: "udp", RemotePorts: port}}}
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %+v, want %+v", what, got, want)
	}
}
