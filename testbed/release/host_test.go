package release

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
)

// These are on the gateway's own loopback.
const apiAddress, pcrfAddress, webhookAddress = "127.0.0.1:8420", "127.0.0.9:3868", "127.0.0.1:8421"

// host is a gateway with Firelane on it. It is driven only as a user would, and by the released
// contract, so that it shares no type with the code under test.
type host struct {
	*network.Network
	t     *testing.T
	agent *lab.Agent
	// token is a network administrator's, made by the release.
	token string
}

func newHost(t *testing.T) *host {
	lab.NeedKernel(t)
	n, err := network.New(network.Options{Sites: 3})
	lab.Must(t, err)
	t.Cleanup(n.Close)
	config := fmt.Sprintf(`
name: gateway
interface: %s
role: sgw
learn: [lo]
signalling: {peers: [127.0.0.0/8], expiry: 7d}
max_bearers: 5000
listen: %s
store: {keep_days: 30}
webhooks: {allow: [127.0.0.0/8]}
pcrf: {listen: %q, host: pcrf.localdomain, realm: localdomain, peers: [smf.localdomain, ptt.localdomain], watchdog: 30s}
guarantee_share: 60%%
dscp: {"70": AF41}
dscp_by_arp: [{arp: 1-2, qci: [1], dscp: VA}]
qcis: {128: {gbr: true, priority: 2.5, delay_budget: 80ms, lane: 3, dscp: AF42}}
sites:
  - {name: flooded, addresses: [%s], downlink: 2Mbit, uplink: 2Mbit, overhead: 24, police_uplink: true}
  - {name: resized, addresses: [%s, "fd00:10::/64"], downlink: 10Mbit, uplink: 10Mbit, floor: 4%%, signalling_cap: 8%%}
  - {name: removed, addresses: [192.0.2.0/24], downlink: 1Mbit}
`, network.Interface, apiAddress, pcrfAddress, n.ENodeBs[0].Address, n.ENodeBs[1].Address)
	return &host{Network: n, t: t, agent: lab.PrepareAgent(t, n.Gateway.Host, config)}
}

// start runs a build, after stopping the one that runs.
func (h *host) start(b build) {
	h.t.Helper()
	lab.Must(h.t, h.agent.Stop())
	h.agent.Binary = b.binary
	lab.Must(h.t, h.agent.Start(h.t.Context()))
}

// cli runs a command line, whose words hold no spaces, and returns what it printed.
func (h *host) cli(format string, args ...any) string {
	h.t.Helper()
	return h.cliInput("", fmt.Sprintf(format, args...))
}

func (h *host) cliInput(input, line string) string {
	h.t.Helper()
	output, err := h.agent.CLIInput(input, strings.Fields(line)...)
	lab.Must(h.t, err)
	return strings.TrimSpace(output)
}

// request calls the API. The call is a method, a path and any JSON body, with a space between them.
// A change is its own idempotency key, so sending it again is a retry.
func (h *host) request(token, call string) (status int, text string) {
	h.t.Helper()
	method, rest, _ := strings.Cut(call, " ")
	path, body, _ := strings.Cut(rest, " ")
	request, err := http.NewRequestWithContext(h.t.Context(), method, "http://"+apiAddress+path, strings.NewReader(body))
	lab.Must(h.t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", "application/json")
	if method != http.MethodGet {
		request.Header.Set("Idempotency-Key", method+path)
	}
	client := http.Client{Timeout: patience, Transport: &http.Transport{DialContext: h.Gateway.Host.DialContext, DisableKeepAlives: true}}
	response, err := client.Do(request)
	lab.Must(h.t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	lab.Must(h.t, err)
	return response.StatusCode, string(data)
}

func (h *host) get(path string) string {
	h.t.Helper()
	status, text := h.request(h.token, "GET "+path)
	if status != http.StatusOK {
		h.t.Fatalf("GET %s gave %d: %s", path, status, text)
	}
	return text
}

// bearer is what the test reads of a listed bearer.
type bearer struct {
	Site, Admission  string
	Uplink, Downlink struct{ TEID, Packets, Dropped int }
}

// bearers returns a UE's bearers by their uplink TEIDs.
func (h *host) bearers(imsi string) map[uint32]bearer {
	h.t.Helper()
	rows := map[uint32]bearer{}
	for line := range strings.Lines(h.get("/v1/bearers?imsi=" + imsi)) {
		var row bearer
		lab.Must(h.t, json.Unmarshal([]byte(line), &row))
		rows[uint32(row.Uplink.TEID)] = row
	}
	return rows
}

const patience = 20 * time.Second

func (h *host) await(what string, done func() bool) {
	h.t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			h.t.Fatalf("waited in vain until %s", what)
		}
	}
}
