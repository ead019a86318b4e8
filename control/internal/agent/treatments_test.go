package agent_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/config"
)

const treatedIMSI = "001010000000001"

// watchedPlane keeps what each Apply gave it.
type watchedPlane struct {
	agent.Plane
	mu      sync.Mutex
	applied [][]dataplane.Bearer
}

func (*watchedPlane) SetSites([]dataplane.Site) error                { return nil }
func (*watchedPlane) Activate() error                                { return nil }
func (*watchedPlane) Reserve(dataplane.SiteID, qos.Rate)             {}
func (*watchedPlane) Counters(_, _ qos.Tunnel) [2]dataplane.Counters { return [2]dataplane.Counters{} }

func (p *watchedPlane) Apply(_, after []dataplane.Bearer) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.applied = append(p.applied, after)
	return nil
}

func (p *watchedPlane) latest() []dataplane.Bearer {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.applied[len(p.applied)-1]
}

// treated is an agent with its treatments, and the model that an engine would keep.
type treated struct {
	t          *testing.T
	agent      *agent.Agent
	treatments *agent.Treatments
	plane      *watchedPlane
	model      *policy.Evaluator
}

// startTreated closes nothing before the test ends, so starting another on the directory is like a restart after kill -9.
func startTreated(t *testing.T, stateDir string) *treated {
	settings, err := config.Parse("firelane.yaml", fmt.Appendf(nil, `{interface: s1u, role: sgw, state_dir: %q, sites: [
		{name: near, addresses: [10.10.1.1], downlink: 30Mbit, uplink: 10Mbit},
		{name: far, addresses: [10.10.2.1], downlink: 30Mbit, uplink: 10Mbit}]}`, stateDir))
	require(t, err)
	r := &treated{t: t, plane: &watchedPlane{}, model: policy.NewEvaluator()}
	r.agent, err = agent.Open(settings, slog.New(slog.DiscardHandler))
	require(t, err)
	r.treatments, err = agent.OpenTreatments(r.agent, stateDir)
	require(t, err)
	t.Cleanup(func() { _, _ = r.treatments.Close(), r.agent.Close() })
	require(t, r.agent.Start(r.plane))
	r.model.Put(&model.User{ID: "ann", Agency: "fire", SignIns: []api.SignIn{{IMSI: treatedIMSI}}})
	return r
}

func (r *treated) documents(records ...model.Record) map[string][]byte {
	for _, record := range records {
		r.model.Put(record)
	}
	documents := map[string][]byte{}
	for _, key := range r.model.DocumentKeys() {
		documents[key] = r.model.Document(key)
	}
	return documents
}

func (r *treated) send(records ...model.Record) {
	r.t.Helper()
	require(r.t, r.treatments.Set(r.documents(records...), true))
}

func (r *treated) load(ebi uint8, eNodeB string, ueAMBR qos.Rate) {
	r.t.Helper()
	row, err := json.Marshal(qos.Bearer{
		IMSI: treatedIMSI, EBI: ebi, QCI: 8, ARP: qos.ARP{Level: 8},
		Uplink:   qos.Leg{Tunnel: qos.Tunnel{Address: netip.MustParseAddr("10.10.0.1"), TEID: uint32(ebi)}},
		Downlink: qos.Leg{Tunnel: qos.Tunnel{Address: netip.MustParseAddr(eNodeB), TEID: uint32(ebi)}, UEAMBR: ueAMBR},
	})
	require(r.t, err)
	_, err = r.agent.Load("rows", bytes.NewReader(row))
	require(r.t, err)
}

func (r *treated) wantLane(when string, want qos.Lane) {
	r.t.Helper()
	for _, b := range r.plane.latest() {
		if b.Lane != want {
			r.t.Errorf("%s: the lane is %s, want %s", when, b.Lane, want)
		}
	}
}

func TestEmergencyOutlastsARestartWithNoEngine(t *testing.T) {
	stateDir := t.TempDir()
	first := startTreated(t, stateDir)
	first.load(5, "10.10.1.1", 0)
	first.send(&model.Emergency{User: "ann"})
	first.load(6, "10.10.1.1", 0)
	first.wantLane("with a bearer that came later", qos.LaneEmergency)

	second := startTreated(t, stateDir)
	second.wantLane("after a restart", qos.LaneEmergency)
	if raised := second.treatments.Raised([]string{treatedIMSI, treatedIMSI, "001010000000002"}); len(raised) != 1 || raised[treatedIMSI] != 2 {
		t.Errorf("raised %v, want two bearers of one device", raised)
	}
	second.send(&model.Emergency{User: "ann"})
	if len(second.plane.applied) != 1 {
		t.Errorf("the kernel was written %d times, and only the first had news", len(second.plane.applied))
	}
	require(t, second.treatments.Set(nil, true))
	second.wantLane("once the engine knows nobody", qos.LanePremium)
	startTreated(t, stateDir).wantLane("after another restart", qos.LanePremium)
}

func TestLocationNeedsNoEngine(t *testing.T) {
	r := startTreated(t, t.TempDir())
	r.send()
	r.load(5, "10.10.2.1", 0)
	r.send(&model.Agency{ID: "fire", Jurisdiction: api.Jurisdiction{Sites: []string{"near"}}})
	r.wantLane("outside the new jurisdiction", qos.LaneBestEffort)
	r.load(5, "10.10.1.1", 0)
	r.wantLane("handed over into it", qos.LanePremium)
}

func TestUpliftEndsWithNoEngine(t *testing.T) {
	r := startTreated(t, t.TempDir())
	r.load(5, "10.10.1.1", 0)
	until := time.Now().Add(time.Second)
	r.send(&model.Uplift{ID: "parade", Users: []string{"ann"}, Until: until})
	if time.Now().Before(until) {
		r.wantLane("during the uplift", qos.LanePreferred)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	var running sync.WaitGroup
	running.Go(func() { r.treatments.Run(ctx) })
	for r.plane.latest()[0].Lane != qos.LanePremium && ctx.Err() == nil {
		time.Sleep(10 * time.Millisecond)
	}
	cancel()
	running.Wait()
	r.wantLane("after it", qos.LanePremium)
	if time.Now().Before(until) {
		t.Error("the uplift ended early")
	}
}

func TestUnreadablePolicyHoldsUpNoEmergency(t *testing.T) {
	stateDir := t.TempDir()
	r := startTreated(t, stateDir)
	r.load(5, "10.10.1.1", 0)
	documents := r.documents(&model.Emergency{User: "ann"})
	documents["policy"] = []byte(`{"version": 99}`)
	if err := r.treatments.Set(documents, true); err == nil || !strings.Contains(err.Error(), "upgrade Firelane") {
		t.Errorf("got %v, want advice to upgrade", err)
	}
	r.wantLane("all the same", qos.LaneEmergency)
	startTreated(t, stateDir).wantLane("after a restart", qos.LaneEmergency)
}

func TestProfileNeverLoosensASiblingsAMBR(t *testing.T) {
	r := startTreated(t, t.TempDir())
	r.load(5, "10.10.1.1", 2*qos.Mbit)
	r.load(6, "10.10.1.1", 0)
	for limit, want := range map[qos.Rate]qos.Rate{5 * qos.Mbit: 2 * qos.Mbit, qos.Mbit: qos.Mbit} {
		r.send(&model.Profile{ID: "basic", Limit: api.Rates{Downlink: limit}},
			&model.User{ID: "ann", Agency: "fire", Profile: "basic", SignIns: []api.SignIn{{IMSI: treatedIMSI}}})
		var inForce qos.Rate
		for _, b := range r.plane.latest() {
			if b.Downlink.UEAMBR != 0 {
				inForce = b.Downlink.UEAMBR
			}
		}
		if inForce != want {
			t.Errorf("under a profile of %s the UE-AMBR is %s, want %s", limit, inForce, want)
		}
	}
}

func require(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (*watchedPlane) Capacity(dataplane.SiteID) qos.Rate { return 0 }
