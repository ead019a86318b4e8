package open5gs_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"

	"github.com/firelane-lte/firelane/dataplane/qos"
	dt "github.com/firelane-lte/firelane/internal/diametertest"
	"github.com/firelane-lte/firelane/internal/gtpc"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
	"github.com/firelane-lte/firelane/testbed/internal/figure"
	"github.com/firelane-lte/firelane/testbed/internal/mme"
	"github.com/firelane-lte/firelane/testbed/internal/open5gs"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

const (
	responder = "medic-1"
	dataPort  = 9000
	voicePort = 5004
)

func pcrfConfig(peer open5gs.GxPeer) string {
	return fmt.Sprintf("pcrf: {listen: %q, host: %s, realm: localdomain, peers: [smf.localdomain, ptt.localdomain]}\n", peer.Address, peer.Host)
}

// radioBed is a core whose PCRF is Firelane, with one responder attached.
type radioBed struct {
	bed
	ctx context.Context
}

func newRadioBed(t *testing.T) *radioBed {
	core := open5gs.New(t, open5gs.Options{})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	b := &radioBed{bed{Core: core, t: t, sheet: figure.NewSheet(t)}, ctx}
	b.agent = lab.StartAgent(t, core.Host, core.AgentConfig(0)+pcrfConfig(open5gs.StockPCRF))
	b.enrol(b.agent)
	core.Start(t)
	lab.Must(t, core.AwaitGx(ctx, open5gs.StockPCRF.Host, 1))
	b.attach()
	return b
}

func (b *radioBed) enrol(engine *lab.Agent) {
	_, err := engine.CLIInput("user_id,imsi\n"+responder+","+imsi+"\n", "users", "import", "-")
	lab.Must(b.t, err)
}

func (b *radioBed) attach() {
	var err error
	b.ue, err = b.MME.Attach(b.ctx, mme.Subscription{IMSI: imsi}, b.Cells[0])
	lab.Must(b.t, err)
}

func (b *radioBed) cli(args ...string) string {
	b.t.Helper()
	output, err := b.agent.CLI(args...)
	lab.Must(b.t, err)
	return output
}

// awaitClasses returns the UE's bearers once they are the given ones, as "QCI/ARP" in any order.
func (b *radioBed) awaitClasses(want ...string) map[string]qos.Bearer {
	b.t.Helper()
	slices.Sort(want)
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		var have []string
		bearers := map[string]qos.Bearer{}
		for _, bearer := range b.ue.Bearers() {
			class := fmt.Sprintf("%d/%d", bearer.QCI, bearer.ARP.Level)
			have, bearers[class] = append(have, class), bearer
		}
		if slices.Sort(have); slices.Equal(have, want) {
			time.Sleep(100 * time.Millisecond) // the core finishes a bearer after the MME's response
			return bearers
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("the UE has bearers %v, want %v\n%s", have, want, b.agent.Log())
		}
	}
}

// checkCarries sends to and from a port, and checks that all of it arrives and that the bearer has the downlink.
func (b *radioBed) checkCarries(name string, bearer qos.Bearer, port uint16) {
	b.t.Helper()
	var flows []*traffic.Flow
	for _, direction := range directions {
		flows = append(flows, b.Flow(b.t, open5gs.Stream{UE: b.ue, Bearer: bearer, Port: port, Direction: direction, Size: 100}, 32*qos.Kbit))
	}
	before, start := b.Delivered(bearer.Downlink.Tunnel), time.Now()
	run := b.Meter.Start(flows...)
	time.Sleep(500 * time.Millisecond)
	run.Stop()
	time.Sleep(drain)
	window := traffic.Window{From: start, To: time.Now()}
	down, up := window.Report(flows[0]), window.Report(flows[1])
	b.sheet.Check(name+": downlink on it, %", 100*float64(b.Delivered(bearer.Downlink.Tunnel)-before)/float64(down.Sent), figure.Exactly(100))
	b.sheet.Check(name+": uplink through it, %", 100*float64(up.Sent-up.Lost)/float64(up.Sent), figure.Exactly(100))
}

// awaitReach waits until explain says of the default bearer's treatment how far it reaches.
func (b *radioBed) awaitReach(reach, why string) {
	b.t.Helper()
	type line struct {
		Reach string `json:"reach"`
		Why   string `json:"reach_why"`
	}
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(100 * time.Millisecond) {
		lines, err := lab.Rows[line](b.agent, "explain", responder)
		lab.Must(b.t, err)
		if lines[0].Reach == reach && strings.Contains(lines[0].Why, why) {
			return
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("want %s and %q, but explain says\n%s", reach, why, b.cli("explain", responder))
		}
	}
}

func (b *radioBed) application() *dt.Peer {
	conn, err := b.Host.DialContext(b.ctx, "tcp", open5gs.StockPCRF.Address.String())
	lab.Must(b.t, err)
	b.t.Cleanup(func() { _ = conn.Close() })
	peer := dt.New(conn, "ptt.localdomain", nil)
	b.ask(peer, peer.Hello("test", 1))
	return peer
}

func (b *radioBed) ask(peer *dt.Peer, request []byte) {
	b.t.Helper()
	answer, err := peer.Exchange(request)
	if lab.Must(b.t, err); answer.Result() != diam.Success {
		b.t.Fatalf("result %d: %s", answer.Result(), answer.Text(avp.ErrorMessage))
	}
}

func (b *radioBed) pushToTalk(peer *dt.Peer, session string, avps ...*diam.AVP) {
	b.ask(peer, peer.Call(session, b.ue.Address, append(avps, dt.PushToTalk(), dt.Media(1, 0, b.ue.Address, open5gs.Server, voicePort, 64000))...))
}

func TestPCRFEmergencyReachesTheRadio(t *testing.T) {
	b := newRadioBed(t)
	var delays []float64
	for round := range 10 {
		start := time.Now()
		b.cli("emergency", "start", responder)
		request, err := b.MME.AwaitRequest(b.ctx, func(r mme.Request) bool { return r.Type == gtpc.CreateBearerRequest && r.Time.After(start) })
		lab.Must(t, err)
		delays = append(delays, request.Time.Sub(start).Seconds()*1000)
		if bearers := b.awaitClasses("9/8", "70/1"); round == 0 || round == 9 {
			b.checkCarries("emergency bearer", bearers["70/1"], dataPort)
			b.awaitLearned()
			b.awaitReach("radio", "dedicated bearer 6")
		}
		b.cli("emergency", "clear", responder)
		b.awaitClasses("9/8")
	}
	slices.Sort(delays)
	b.sheet.Check("command to Create Bearer Request, median of 10, ms", delays[5], figure.AtMost(200))
	b.sheet.Check("command to Create Bearer Request, slowest of 10, ms", delays[9], figure.AtMost(200))
	b.sheet.Check("bearer requests", float64(len(b.MME.Requests())), figure.Exactly(20))
	b.checkCarries("default bearer afterwards", b.ue.Bearers()[0], dataPort)
}

func TestPCRFEmergencyIsThereAtAttachAndSurvivesHaste(t *testing.T) {
	b := newRadioBed(t)
	for range 10 {
		b.cli("emergency", "start", responder)
		b.cli("emergency", "clear", responder)
	}
	b.cli("emergency", "start", responder)
	time.Sleep(time.Second)
	b.checkCarries("after ten quick changes", b.awaitClasses("9/8", "70/1")["70/1"], dataPort)
	lab.Must(t, b.ue.Detach(b.ctx))
	b.attach()
	b.checkCarries("after a new attach", b.awaitClasses("9/8", "70/1")["70/1"], dataPort)
	b.cli("emergency", "clear", responder)
	b.awaitClasses("9/8")
}

func TestPCRFPushToTalkGetsItsBearer(t *testing.T) {
	b := newRadioBed(t)
	server := b.application()
	b.pushToTalk(server, "call")
	voice := b.awaitClasses("9/8", "65/6")["65/6"]
	b.sheet.Check("QCI 65: uplink GBR, bit/s", float64(voice.Uplink.GBR), figure.Exactly(64000))
	b.sheet.Check("QCI 65: downlink GBR, bit/s", float64(voice.Downlink.GBR), figure.Exactly(64000))
	b.checkCarries("call", voice, voicePort)
	b.ask(server, server.HangUp("call"))
	b.awaitClasses("9/8")

	// An emergency's bearer, though the older, must leave a call's packets to the call's.
	b.cli("emergency", "start", responder)
	b.awaitClasses("9/8", "70/1")
	b.pushToTalk(server, "urgent call")
	time.Sleep(time.Second)
	bearers := b.awaitClasses("9/8", "70/1", "65/1")
	b.checkCarries("call in an emergency", bearers["65/1"], voicePort)
	b.checkCarries("data in an emergency", bearers["70/1"], dataPort)
	b.cli("emergency", "clear", responder)
	b.checkCarries("call after the emergency", b.awaitClasses("9/8", "65/6")["65/6"], voicePort)
}

func TestPCRFScannedCallIsNotRaisedAgainOnTheBackhaul(t *testing.T) {
	b := newRadioBed(t)
	b.pushToTalk(b.application(), "scan", dt.Uint(avp.ReservationPriority, 1))
	b.awaitClasses("9/8", "65/10")
	b.awaitLearned()
	rows, err := lab.Rows[wire.Bearer](b.agent, "bearers")
	lab.Must(t, err)
	call := rows[slices.IndexFunc(rows, func(row wire.Bearer) bool { return row.QCI == 65 })]
	b.sheet.Check("its ARP on the backhaul", float64(call.Effective.ARP.Level), figure.Exactly(10))
}

func TestPCRFNoticesWhatTheRadioRefuses(t *testing.T) {
	b := newRadioBed(t)
	b.MME.RefuseBearers(gtpc.NoResources)
	server := b.application()
	b.pushToTalk(server, "call", dt.Uint(avp.SpecificAction, 9))
	b.cli("emergency", "start", responder)
	notice, err := server.Next()
	lab.Must(t, err)
	b.sheet.Check("Specific-Action told to the caller", float64(notice.Uint(avp.SpecificAction)), figure.Exactly(9))
	lab.Must(t, server.Answer(notice, diam.Success))
	b.awaitReach("backhaul", "no bearer was set up")
	b.sheet.Check("ARP on the backhaul meanwhile", float64(b.rows()[0].Effective.ARP.Level), figure.Exactly(1))
	b.ask(server, server.HangUp("call"))
	b.MME.RefuseBearers(0)
	b.awaitClasses("9/8", "70/1")
	b.awaitReach("radio", "dedicated bearer")
}

func TestPCRFEmergencyOutlastsAKilledEngine(t *testing.T) {
	b := newRadioBed(t)
	b.cli("emergency", "start", responder)
	bearer := b.awaitClasses("9/8", "70/1")["70/1"]
	b.agent.Kill()
	b.checkCarries("while the engine is dead", bearer, dataPort)
	lab.Must(t, b.agent.Start(b.ctx))
	lab.Must(t, b.AwaitGx(b.ctx, open5gs.StockPCRF.Host, 2))
	time.Sleep(time.Second)
	b.sheet.Check("bearer requests until after the restart", float64(len(b.MME.Requests())), figure.Exactly(1))
	b.cli("emergency", "clear", responder)
	b.awaitClasses("9/8")
	b.sheet.Check("bearer requests once cleared", float64(len(b.MME.Requests())), figure.Exactly(2))
}
