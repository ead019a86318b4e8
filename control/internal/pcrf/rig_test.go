package pcrf_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"

	"github.com/firelane-lte/firelane/control"
	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/internal/client"
	dt "github.com/firelane-lte/firelane/internal/diametertest"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
)

const (
	medic, medicIMSI = "medic", "001010000000001"
	chief, chiefIMSI = "chief", "001010000000002"
	strangerIMSI     = "001019999999999"

	smf, otherSMF, ptt = "smf.localdomain", "smf2.localdomain", "ptt.localdomain"
	open5GS            = "freediameter"

	audio, video = 0, 1

	// These are missing from go-diameter.
	chargingRuleReport, pccRuleStatus, ruleFailureCode = 1018, 1019, 1031
)

var (
	device  = netip.MustParseAddr("10.45.0.2")
	device2 = netip.MustParseAddr("10.45.0.3")
	remote  = netip.MustParseAddr("192.0.2.7")
)

// rig is an engine with a PCRF, in this process.
type rig struct {
	t       testing.TB
	dir     string
	api     *client.Client
	address string
	stop    func()
	// observe gets every message that the PCRF sends.
	observe func([]byte)
}

// newRig starts an engine that knows two users. The arguments are more keys of pcrf, and of the whole file.
func newRig(t testing.TB, pcrfKeys, keys string) *rig {
	r := &rig{t: t, dir: t.TempDir(), observe: sent.add}
	config := fmt.Sprintf("state_dir: state\n%s\npcrf: {listen: '127.0.0.1:0', host: pcrf.localdomain, realm: localdomain, peers: [%s, %s, %s]%s}\n",
		keys, smf, otherSMF, ptt, pcrfKeys)
	lab.Must(t, os.WriteFile(filepath.Join(r.dir, "firelane.yaml"), []byte(config), 0o600))
	r.start()
	r.do(http.MethodPost, "/v1/roster", fmt.Sprintf("user_id,imsi,role\n%s,%s,\n%s,%s,chief\n", medic, medicIMSI, chief, chiefIMSI))
	return r
}

func (r *rig) start() {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() {
		done <- control.Run(ctx, control.Options{ConfigFile: filepath.Join(r.dir, "firelane.yaml"), Engine: true, Log: slog.New(slog.DiscardHandler)})
	}()
	r.stop = sync.OnceFunc(func() {
		cancel()
		lab.Must(r.t, <-done)
	})
	r.t.Cleanup(r.stop)
	r.api = client.New(filepath.Join(r.dir, "state"))
	var status wire.Status
	eventually(r.t, "the engine is ready", func() bool { status = r.status(); return status.Ready })
	for _, component := range status.Components {
		if component.Name == "pcrf" {
			r.address, _, _ = strings.Cut(component.Detail, " ")
		}
	}
}

// crashed returns a new engine on what this one has on disk now, which is what kill -9 would leave.
func (r *rig) crashed() *rig {
	after := &rig{t: r.t, dir: r.t.TempDir(), observe: r.observe}
	config, err := os.ReadFile(filepath.Join(r.dir, "firelane.yaml"))
	lab.Must(r.t, err)
	lab.Must(r.t, os.WriteFile(filepath.Join(after.dir, "firelane.yaml"), config, 0o600))
	eventually(r.t, "the store is copied with no temporary file vanishing meanwhile", func() bool {
		store := filepath.Join(after.dir, "state", "engine")
		lab.Must(r.t, os.RemoveAll(store))
		return os.CopyFS(store, os.DirFS(filepath.Join(r.dir, "state", "engine"))) == nil
	})
	after.start()
	return after
}

func (r *rig) status() (status wire.Status) {
	_ = r.api.Get(context.Background(), "/v1/status", &status) // one that does not answer is not ready
	return status
}

func (r *rig) do(method, path, body string) {
	r.t.Helper()
	var in any
	if strings.HasPrefix(body, "{") {
		in = json.RawMessage(body)
	} else if body != "" {
		in = bytes.NewReader([]byte(body))
	}
	lab.Must(r.t, r.api.Do(context.Background(), method, path, in, nil))
}

func (r *rig) emergency(user string) { r.do(http.MethodPut, "/v1/users/"+user+"/emergency", "") }
func (r *rig) clear(user string)     { r.do(http.MethodDelete, "/v1/users/"+user+"/emergency", "") }

func (r *rig) awaitReach(user, reach, why string) {
	r.t.Helper()
	eventually(r.t, "explain says "+why, func() bool { return r.explains(user, reach, why) })
}

func (r *rig) explains(user, reach, why string) bool {
	var explained struct{ Lines []api.Line }
	lab.Must(r.t, r.api.Get(context.Background(), "/v1/users/"+user+"/explanation", &explained))
	return slices.ContainsFunc(explained.Lines, func(l api.Line) bool { return l.Reach == reach && strings.Contains(l.ReachWhy, why) })
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came about that %s", what)
		}
	}
}

func expect(t testing.TB, what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

type peer struct {
	*dt.Peer
	t testing.TB
}

func (r *rig) dial(host string) peer {
	conn, err := net.Dial("tcp", r.address)
	lab.Must(r.t, err)
	r.t.Cleanup(func() { _ = conn.Close() })
	return peer{dt.New(conn, host, r.observe), r.t}
}

func (r *rig) connectAs(host, product string, state uint32) peer {
	p := r.dial(host)
	p.ask(p.Hello(product, state), diam.Success)
	return p
}

func (r *rig) connect(host string) peer { return r.connectAs(host, "test", 1) }

func (p peer) ask(request []byte, result int) dt.Message {
	p.t.Helper()
	answer, err := p.Exchange(request)
	if lab.Must(p.t, err); answer.Result() != result {
		p.t.Fatalf("the result is %d (%s), want %d", answer.Result(), answer.Text(avp.ErrorMessage), result)
	}
	return answer
}

func (p peer) next(command uint32) dt.Message {
	p.t.Helper()
	request, err := p.Next()
	if lab.Must(p.t, err); request.CommandCode != command {
		p.t.Fatalf("command %d came, want %d", request.CommandCode, command)
	}
	return request
}

// accept answers the next request with success.
func (p peer) accept(command uint32) dt.Message {
	p.t.Helper()
	request := p.next(command)
	lab.Must(p.t, p.Answer(request, diam.Success))
	return request
}

// installs accepts a push of one rule, which must be as described, and returns that rule.
func (p peer) installs(want string) dt.Group {
	p.t.Helper()
	push := p.accept(diam.ReAuth)
	rules := push.All(avp.ChargingRuleInstall, avp.ChargingRuleDefinition)
	if len(rules) != 1 || len(push.All(avp.ChargingRuleRemove)) > 0 {
		p.t.Fatalf("the push installs %d rules and removes %q, want only %s", len(rules), push.Texts(avp.ChargingRuleRemove, avp.ChargingRuleName), want)
	}
	expect(p.t, "the rule", describe(rules[0].All(avp.QoSInformation)[0]), want)
	return rules[0]
}

func (p peer) removes(rule dt.Group) {
	p.t.Helper()
	expect(p.t, "what is removed", p.accept(diam.ReAuth).Texts(avp.ChargingRuleRemove, avp.ChargingRuleName), rule.Texts(avp.ChargingRuleName))
}

func (p peer) hearsNothing() {
	p.t.Helper()
	select {
	case request := <-p.Requests:
		p.t.Errorf("command %d came unexpectedly", request.CommandCode)
	case <-time.After(400 * time.Millisecond):
	}
}

// describe returns "QCI/ARP", and the uplink's GBR and MBR if there are any.
func describe(quality dt.Group) string {
	text := fmt.Sprintf("%d/%d", quality.Uint(avp.QoSClassIdentifier), quality.Uint(avp.AllocationRetentionPriority, avp.PriorityLevel))
	if gbr := quality.Uint(avp.GuaranteedBitrateUL); gbr >= 0 {
		text += fmt.Sprintf(" %d-%d", gbr, quality.Uint(avp.MaxRequestedBandwidthUL))
	}
	return text
}

func report(rule dt.Group, status, failure uint32) *diam.AVP {
	return dt.Grouped(chargingRuleReport, dt.Text(avp.ChargingRuleName, rule.Text(avp.ChargingRuleName)), dt.Uint(pccRuleStatus, status), dt.Uint(ruleFailureCode, failure))
}
