// Package sgw plays an S-GW's end of S11, for tests that need signalling and no real core.
package sgw

import (
	"net"
	"net/netip"
	"sync"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
)

// A bearer's uplink TEID is one of these plus its UE's control TEID, which is the same at both ends.
const defaultTEIDs, dedicatedTEIDs = 0x100000, 0x200000

// SGW accepts every request of one MME. It is safe for concurrent use.
type SGW struct {
	conn      *net.UDPConn
	userPlane netip.Addr

	mu  sync.Mutex
	mme netip.AddrPort
	// latest is the control TEID of the UE that attached last.
	latest uint32
}

// New serves S11 until the socket is closed. It signals userPlane as its S1-U address.
func New(conn *net.UDPConn, userPlane netip.Addr) *SGW {
	g := &SGW{conn: conn, userPlane: userPlane}
	go func() {
		for buffer := make([]byte, 2048); ; {
			size, from, err := conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			if request, err := gtpc.Parse(buffer[:size]); err == nil && request.Type != gtpc.CreateBearerResponse {
				_, _ = conn.WriteToUDPAddrPort(g.answer(request, from).Bytes(), from) // the MME asks again
			}
		}
	}()
	return g
}

func (g *SGW) answer(request gtpc.Message, from netip.AddrPort) gtpc.Message {
	g.mu.Lock()
	defer g.mu.Unlock()
	accepted := gtpc.Cause(gtpc.Accepted)
	response := gtpc.Message{Type: request.Type + 1, TEID: request.TEID, Sequence: request.Sequence, IEs: gtpc.IEs{accepted}}
	switch request.Type {
	case gtpc.CreateSessionRequest:
		g.mme, g.latest = from, request.IEs.Tunnel(gtpc.S11MME).TEID
		response.TEID = g.latest
		control := qos.Tunnel{Address: g.conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr(), TEID: g.latest}
		response.IEs = append(response.IEs, gtpc.FTEID(gtpc.S11SGW, control),
			gtpc.PAA(netip.AddrFrom4([4]byte{10, 46, 0, byte(g.latest)})), gtpc.BearerContext(gtpc.EBI(5), accepted, g.uplink(defaultTEIDs)))
	case gtpc.ModifyBearerRequest:
		for _, bearer := range request.IEs.All(gtpc.TypeBearerContext) {
			response.IEs = append(response.IEs, gtpc.BearerContext(bearer.Members().Find(gtpc.TypeEBI, 0), accepted))
		}
	}
	return response
}

func (g *SGW) uplink(base uint32) gtpc.IE {
	return gtpc.FTEID(gtpc.S1USGW, qos.Tunnel{Address: g.userPlane, TEID: base + g.latest})
}

// Dedicate asks for a dedicated bearer for the UE that attached last.
func (g *SGW) Dedicate(bearer qos.Bearer) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	request := gtpc.Message{Type: gtpc.CreateBearerRequest, TEID: g.latest, Sequence: g.latest, IEs: gtpc.IEs{
		gtpc.EBI(5), gtpc.BearerContext(gtpc.EBI(0), g.uplink(dedicatedTEIDs), gtpc.BearerQoS(bearer)),
	}}
	_, err := g.conn.WriteToUDPAddrPort(request.Bytes(), g.mme)
	return err
}
