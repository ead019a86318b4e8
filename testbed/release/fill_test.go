package release

import (
	"encoding/binary"
	"fmt"
	"net/http"
	"net/netip"
	"strings"

	"github.com/fiorix/go-diameter/v4/diam/avp"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/diametertest"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/mme"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

const (
	voiceRate, voiceSize = 32 * qos.Kbit, 80
	cappedRate           = 256 * qos.Kbit
	callerIMSI           = "001019000000009"
)

var callerAddress = netip.MustParseAddr("10.45.0.2")

// stored is what the release was given, as far as the test needs it after the upgrade.
type stored struct {
	// The first three carry traffic throughout. The quiet one carries some only before the upgrade.
	voice, capped, flood, quiet qos.Bearer
	// Of these videos, the holder has pre-empted the other.
	holder, preempted qos.Bearer

	cells                    []mme.Cell
	connected, idle, leaving *mme.UE
	learnedVoice             qos.Bearer

	dispatcher, revoked, webhookKey string
	callRule, emergencyRule         string
	answers                         facts
}

// fillSites changes each kind of thing that can be changed about a site at run time.
func (h *host) fillSites() {
	h.cli("sites set resized --downlink 4Mbit --uplink 5Mbit --overhead 4")
	h.cli("sites set added --addresses %s --downlink 8Mbit --uplink 2Mbit --police-uplink", h.ENodeBs[2].Address)
	h.cli("sites remove removed")
}

func (h *host) fillLoadedBearers(s *stored) {
	video := func(level uint8) qos.Bearer {
		b := network.Guaranteed(h.NewUE(1), 2, 2*qos.Mbit, 3*qos.Mbit)
		b.ARP = qos.ARP{Level: level, MayPreempt: true, Preemptable: true}
		return b
	}
	s.voice = network.Guaranteed(h.NewUE(0), 65, voiceRate, 2*voiceRate)
	s.capped, s.flood, s.quiet = h.NewUE(2), h.NewUE(0), h.NewUE(2)
	s.capped.Uplink.APNAMBR, s.capped.Downlink.UEAMBR = cappedRate, cappedRate
	s.preempted, s.holder = video(12), video(7)
	idle, nameless, ipv6 := h.NewSibling(s.quiet), h.NewUE(1), network.Guaranteed(h.NewUE(1), 128, 64*qos.Kbit, 0)
	idle.APN, idle.Downlink.Tunnel = "ims", qos.Tunnel{}
	nameless.IMSI = ""
	ipv6.Uplink.Address, ipv6.Downlink.Address = netip.MustParseAddr("fd00:1::1"), netip.MustParseAddr("fd00:10::2")
	removed := h.NewUE(1)
	lab.Must(h.t, h.agent.Load(s.voice, s.capped, s.flood, s.quiet, idle, nameless, ipv6, removed, s.preempted))
	h.cliInput(fmt.Sprintf("user_id,imsi,agency\ncamera,%s,fire\n", s.preempted.IMSI), "users import -")
	lab.Must(h.t, h.agent.Load(s.holder, video(14)))
	h.cli("bearers remove %s", removed.IMSI)
}

func (h *host) fillLearnedBearers(s *stored) {
	core, gateway := startCore(h.t, h.Gateway.Host, h.Gateway.Address)
	for i, eNodeB := range h.ENodeBs {
		s.cells = append(s.cells, mme.Cell{ID: uint32(0x100 + i), ENodeB: eNodeB.Address})
	}
	attach := func(imsi string, cell int) (*mme.UE, qos.Bearer) {
		ue, err := core.Attach(h.t.Context(), mme.Subscription{IMSI: imsi, Uplink: qos.Mbit, Downlink: 2 * qos.Mbit}, s.cells[cell])
		lab.Must(h.t, err)
		lab.Must(h.t, gateway.Dedicate(network.Guaranteed(qos.Bearer{ARP: qos.ARP{Level: 3}}, 1, voiceRate, 2*voiceRate)))
		dedicated, err := ue.AwaitBearer(h.t.Context(), 1)
		lab.Must(h.t, err)
		return ue, dedicated
	}
	s.connected, s.learnedVoice = attach("001019000000001", 0)
	s.idle, _ = attach("001019000000002", 1)
	s.leaving, _ = attach("001019000000003", 2)
	lab.Must(h.t, s.idle.Idle(h.t.Context()))
	h.awaitLearned(s.connected, s.idle, s.leaving)
}

// awaitLearned returns once the agent lists the tunnels that the MME has for each UE.
func (h *host) awaitLearned(ues ...*mme.UE) {
	h.t.Helper()
	for _, ue := range ues {
		h.await("the agent has the MME's bearers of "+ue.IMSI, func() bool {
			rows := h.bearers(ue.IMSI)
			for _, want := range ue.Bearers() {
				if row, found := rows[want.Uplink.TEID]; !found || row.Downlink.TEID != int(want.Downlink.TEID) {
					return false
				}
			}
			return len(rows) == len(ue.Bearers())
		})
	}
}

// fillRecords makes every kind of record in the engine, in each state that it can be in.
func (h *host) fillRecords(s *stored) {
	// These lines add the keys that the default policy does not use.
	h.cliInput(h.cli("policy")+`
  - name: hazmat
    when: {agency: utility, incident_type: hazmat}
    give: {gbr_qci: 2, guarantee: {uplink: 1Mbit}, limit: {downlink: 4Mbit}, data_limit: {downlink: 2Mbit}}
radio_qcis: [1, 2, 5, 6, 7, 8, 9, 65, 67, 69, 70]
`, "policy apply -")
	h.cliInput(fmt.Sprintf("user_id,imsi,agency,type,role,duty,alias\nmedic,%s,fire,primary,captain,on,Médico 1\n"+
		"driver,%s,fire,secondary,,off,\nchief,%s,fire,primary,chief,on,\ncaller,%s,ambulance,,,,\nofficer,%s,police,,,,\n",
		s.voice.IMSI, s.quiet.IMSI, s.connected.IMSI, callerIMSI, s.idle.IMSI), "users import -")
	for line := range strings.Lines(`agencies set fire --name Fire --sites flooded,resized,added --cells 001-01-256 --emergency-start self,dispatcher --emergency-clear dispatcher --peril-start self,responder --peril-clear self
		profiles set modest --name Modest --limit-downlink 5Mbit --limit-uplink 1Mbit
		templates set crew --agency fire --name Crew --profile modest --role crew --type primary
		applications set talk --agency fire --name Talk --type mission-critical-voice --bearer qci=65
		applications set helmet --agency fire --type video --flow remote=192.0.2.0/24,remote-ports=5000-5010,protocol=udp --guarantee-uplink 64kbit --guarantee-downlink 64kbit --limit-uplink 1Mbit --limit-downlink 1Mbit
		agencies set police --emergency-applications voice --peril-disabled yes
		devices set 001019000000020 --agency fire --name Modem
		users set rider --agency fire --template crew --alias Rider --functional-alias Engine7 --duty on
		users sign-in rider 001019000000020 --address 192.168.7.0/28
		users influence driver helmet high
		users set former --agency fire
		users remove former
		groups set ladder --agency fire --name Ladder --application talk --members medic,rider --type primary
		incidents open past chief driver --agency fire --name Past --severity 4 --type drill
		emergency start driver
		emergency clear driver
		peril start rider voice
		peril clear rider
		incidents close past
		incidents open blaze chief --agency fire --name Blaze --severity 2 --type structure-fire --role command
		incidents assign blaze driver rider officer --role logistics
		incidents release blaze rider
		peril start chief helmet voice --for 2h
		uplift start driver --groups ladder --agency fire --for 3h --reason storm`) {
		h.cli("%s", line)
	}
	_, s.webhookKey, _ = strings.Cut(h.cli("webhooks add http://%s/events --agency fire --type emergency.cleared", webhookAddress), "whsec_")
	h.cli("tokens create radio --role responder --user medic --agency fire --for 7d")
	s.dispatcher = h.cli("tokens create console --role dispatcher --agency fire")
	s.revoked = h.cli("tokens create lost --role agency-admin --agency fire")
	_, me := h.request(s.revoked, "GET /v1/me")
	h.cli("tokens revoke %s", field(h.t, me, "id"))
	s.answers = h.dispatch(s)
}

// dispatch makes a dispatcher's changes, each with an idempotency key, and returns the answers.
// The stored key has a fingerprint of the request, which a later build must work out alike.
func (h *host) dispatch(s *stored) facts {
	answers := facts{}
	for _, call := range []string{
		`PUT /v1/users/medic/emergency`,
		`PUT /v1/users/rider/duty {"duty": "off"}`,
		`PUT /v1/users/rider/influence/talk {"influence": "low"}`,
		`PUT /v1/users/rider/devices/001019000000020 {"address": "192.168.7.16/28"}`,
		`POST /v1/uplifts {"users": ["rider"], "groups": ["ladder"], "agency": "fire", "seconds": 3600, "reason": "flood"}`,
		`POST /v1/incidents {"id": "flood", "agency": "fire", "name": "Flood", "type": "flood", "severity": 5}`,
		`POST /v1/incidents/flood/assignments {"assignments": [{"user_id": "rider", "role": "finance"}]}`,
		`PATCH /v1/incidents/flood {"severity": 4}`,
	} {
		status, answer := h.request(s.dispatcher, call)
		if status != http.StatusOK {
			h.t.Errorf("%s gave %d: %s", call, status, answer)
		}
		lab.Must(h.t, answers.addJSON(strings.Join(strings.Fields(call)[:2], " "), answer))
	}
	return answers
}

// fillSnapshot changes a large roster until the engine's log is long enough for a snapshot, and waits for that.
func (h *host) fillSnapshot() {
	for round := range 24 {
		roster := []string{"user_id,imsi,agency,role"}
		for user := range 2000 {
			roster = append(roster, fmt.Sprintf("meter-%d,00102%010d,utility,round-%d", user, user, round))
		}
		h.cliInput(strings.Join(roster, "\n"), "users import -")
	}
	h.await("the engine has taken a snapshot", func() bool {
		_, err := run(h.agent.StateDir, "grep", "-rqs", "--include=*.blk", `"name":"snapshot`, "engine")
		return err == nil
	})
	h.cli("users remove meter-7")
}

// fillPCRF leaves two Gx sessions with a rule each: one for an emergency, and one for a call on Rx.
func (h *host) fillPCRF(s *stored) {
	gateway, application := connectDiameter(h.t, h.Gateway.Host, "smf.localdomain"), connectDiameter(h.t, h.Gateway.Host, "ptt.localdomain")
	installed := func() string {
		return gateway.accept().Text(avp.ChargingRuleInstall, avp.ChargingRuleDefinition, avp.ChargingRuleName)
	}
	gateway.ask(gateway.Attach("emergency", callerIMSI, callerAddress.Next()))
	gateway.ask(gateway.Attach("talk", "001019000000010", callerAddress))
	h.cli("emergency start caller")
	s.emergencyRule = installed()
	application.ask(application.Call("call", callerAddress, diametertest.PushToTalk(),
		diametertest.Media(1, 0, callerAddress, netip.MustParseAddr("192.0.2.7"), 5004, 64000)))
	s.callRule = installed()
	gateway.ask(gateway.CreditControl("talk", 2)) // the answers above have been read once this is answered
	_ = gateway.Conn.Close()
	_ = application.Conn.Close()
}

// learnedFlow returns a downlink flow on a bearer whose tunnels the MME chose.
func (h *host) learnedFlow(b qos.Bearer) *traffic.Flow {
	conn, err := h.Gateway.Host.ListenUDP(netip.AddrPortFrom(h.Gateway.Address, 0).String())
	lab.Must(h.t, err)
	h.t.Cleanup(func() { _ = conn.Close() })
	return &traffic.Flow{Rate: voiceRate, Packet: network.InnerPacket(callerAddress, callerAddress.Next(), voiceSize), Send: func(packet []byte) error {
		header := []byte{0x30, 0xff, 0, byte(len(packet))} // a G-PDU with no options
		_, err := conn.WriteToUDPAddrPort(append(binary.BigEndian.AppendUint32(header, b.Downlink.TEID), packet...), netip.AddrPortFrom(b.Downlink.Address, 2152))
		return err
	}}
}
