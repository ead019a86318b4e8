package release

import (
	"net/netip"
	"sync"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/diametertest"
	"github.com/firelane-lte/firelane/internal/gtpc"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/mme"
)

var (
	mmeAddress = netip.MustParseAddrPort("127.0.0.2:2123")
	sgwAddress = netip.MustParseAddrPort("127.0.0.3:2123")
)

// sgw is an S-GW's end of S11 that accepts everything. A UE's control TEID is the same at both ends.
type sgw struct {
	userPlane netip.Addr
	send      func(gtpc.Message)

	mu sync.Mutex
	// latest is the control TEID of the UE that attached last.
	latest uint32
}

// Learned bearers' uplink TEIDs are these plus the control TEID.
const defaultTEIDs, dedicatedTEIDs = 0x100000, 0x200000

// startCore runs an MME and an S-GW on the host's loopback.
func startCore(t *testing.T, host *lab.Namespace, userPlane netip.Addr) (*mme.MME, *sgw) {
	mmeConn, err := host.ListenUDP(mmeAddress.String())
	lab.Must(t, err)
	m := mme.New(mmeConn, sgwAddress.Addr(), sgwAddress.Addr())
	t.Cleanup(m.Close)
	conn, err := host.ListenUDP(sgwAddress.String())
	lab.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	// A message that is not sent shows as the MME's timeout.
	g := &sgw{userPlane: userPlane, send: func(m gtpc.Message) { _, _ = conn.WriteToUDPAddrPort(m.Bytes(), mmeAddress) }}
	go func() {
		buffer := make([]byte, 2048)
		for size, err := conn.Read(buffer); err == nil; size, err = conn.Read(buffer) {
			if request, err := gtpc.Parse(buffer[:size]); err == nil && request.Type != gtpc.CreateBearerResponse {
				g.send(g.answer(request))
			}
		}
	}()
	return m, g
}

func (g *sgw) answer(request gtpc.Message) gtpc.Message {
	g.mu.Lock()
	defer g.mu.Unlock()
	accepted := gtpc.Cause(gtpc.Accepted)
	response := gtpc.Message{Type: request.Type + 1, TEID: request.TEID, Sequence: request.Sequence, IEs: gtpc.IEs{accepted}}
	switch request.Type {
	case gtpc.CreateSessionRequest:
		g.latest = request.IEs.Tunnel(gtpc.S11MME).TEID
		response.TEID = g.latest
		response.IEs = append(response.IEs, gtpc.FTEID(gtpc.S11SGW, qos.Tunnel{Address: sgwAddress.Addr(), TEID: g.latest}),
			gtpc.PAA(netip.AddrFrom4([4]byte{10, 46, 0, byte(g.latest)})), gtpc.BearerContext(gtpc.EBI(5), accepted, g.uplink(defaultTEIDs)))
	case gtpc.ModifyBearerRequest:
		for _, bearer := range request.IEs.All(gtpc.TypeBearerContext) {
			response.IEs = append(response.IEs, gtpc.BearerContext(bearer.Members().Find(gtpc.TypeEBI, 0), accepted))
		}
	}
	return response
}

func (g *sgw) uplink(base uint32) gtpc.IE {
	return gtpc.FTEID(gtpc.S1USGW, qos.Tunnel{Address: g.userPlane, TEID: base + g.latest})
}

// dedicate asks for a dedicated bearer for the UE that attached last.
func (g *sgw) dedicate(bearer qos.Bearer) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.send(gtpc.Message{Type: gtpc.CreateBearerRequest, TEID: g.latest, Sequence: g.latest, IEs: gtpc.IEs{
		gtpc.EBI(5), gtpc.BearerContext(gtpc.EBI(0), g.uplink(dedicatedTEIDs), gtpc.BearerQoS(bearer)),
	}})
}

// diameterPeer is a gateway or an application that is connected to the PCRF.
type diameterPeer struct {
	*diametertest.Peer
	t *testing.T
}

func connectDiameter(t *testing.T, host *lab.Namespace, name string) diameterPeer {
	conn, err := host.DialContext(t.Context(), "tcp", pcrfAddress)
	lab.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	p := diameterPeer{diametertest.New(conn, name, nil), t}
	p.ask(p.Hello("test", 1))
	return p
}

// ask sends a request that must succeed.
func (p diameterPeer) ask(request []byte) {
	p.t.Helper()
	answer, err := p.Exchange(request)
	lab.Must(p.t, err)
	if answer.Result() != diam.Success {
		p.t.Fatalf("the PCRF answered %s with %d", p.Host, answer.Result())
	}
}

// accept answers the PCRF's next request with success, and returns it.
func (p diameterPeer) accept() diametertest.Message {
	p.t.Helper()
	request, err := p.Next()
	lab.Must(p.t, err)
	lab.Must(p.t, p.Answer(request, diam.Success))
	return request
}
