package e2e

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/client"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// call makes a request of the engine's API, such as "PUT /groups/crew". The body may be empty.
func (b *bed) call(request, body string) {
	b.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	var in any
	if body != "" {
		in = json.RawMessage(body)
	}
	var answer json.RawMessage
	if err := client.New(b.agent.StateDir).Do(b.t.Context(), method, "/v1"+path, in, &answer); err != nil {
		b.t.Fatalf("%s: %v", request, err)
	}
}

// enrol signs a user in to the devices of some bearers. The attributes are the roster's agency and type.
func (b *bed) enrol(user, attributes string, bearers ...qos.Bearer) {
	b.t.Helper()
	roster := "user_id,imsi,agency,type\n"
	for _, bearer := range bearers {
		roster += fmt.Sprintf("%s,%s,%s\n", user, bearer.IMSI, attributes)
	}
	_, err := b.agent.CLIInput(roster, "users", "import", "/dev/stdin")
	lab.Must(b.t, err)
}

// define adds an application of the whole network, known by one flow.
func (b *bed) define(id, applicationType, flow string) {
	b.t.Helper()
	b.call("PUT /applications/"+id, fmt.Sprintf(`{"id": %q, "type": %q, "flows": [%s]}`, id, applicationType, flow))
}

// assign opens the incident "fire" with one user in it.
func (b *bed) assign(user string, severity int, role string) {
	b.t.Helper()
	b.call("POST /incidents", fmt.Sprintf(`{"id": "fire", "severity": %d, "assignments": [{"user_id": %q, "role": %q}]}`, severity, user, role))
}

// inner describes the packets of one application inside a bearer.
type inner struct {
	device, server string
	port           uint16
	dscp           qos.DSCP
}

// carry returns a downlink flow of such packets.
func (b *bed) carry(bearer qos.Bearer, rate qos.Rate, packets inner) *traffic.Flow {
	address := func(stated, otherwise string) netip.Addr {
		if stated == "" {
			stated = otherwise
		}
		return netip.MustParseAddr(stated)
	}
	ip := gtpu.IP{Source: address(packets.server, "192.0.2.1"), Destination: address(packets.device, "10.45.0.2"), TrafficClass: uint8(packets.dscp) << 2}
	flow := b.offer(bearer, rate)
	flow.Packet = ip.Packet(ip.UDP(packets.port, 40000, make([]byte, dataSize-48)))
	return flow
}

// glance returns a window that follows a change, once the queues have caught up with it.
func glance() traffic.Window { return watch(settle, span(400*time.Millisecond)) }

// drowned records that a flood took much of some traffic.
func (t *trial) drowned(name string, report traffic.Report) {
	t.timed(name+", % lost", report.Loss(), atLeast(30), atLeast(20))
}

// spared records that a flood took none of some traffic that has no guarantee. Its lane's queue is
// short, so a machine that stalls can cost it a packet.
func (t *trial) spared(name string, report traffic.Report) {
	t.timed(name+", % lost", report.Loss(), exactly(0), atMost(2))
}
