package main

import (
	"net"
	"net/netip"
	"sync"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
)

var (
	mmeAddress = netip.MustParseAddr("127.0.0.2")
	sgwAddress = netip.MustParseAddr("127.0.0.3")
)

// gateway is an S-GW's end of S11 that accepts everything. It never uses a TEID twice, so that
// whatever Firelane fails to forget piles up.
type gateway struct {
	conn      *net.UDPConn
	userPlane netip.Addr

	mu       sync.Mutex
	lastTEID uint32
	// mmeTEIDs holds the MME's TEID of each session by ours, and latest that of the newest.
	mmeTEIDs map[uint32]uint32
	latest   uint32
}

func (g *gateway) serve() {
	for buffer := make([]byte, 2048); ; {
		size, from, err := g.conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		if request, err := gtpc.Parse(buffer[:size]); err == nil && request.Type != gtpc.CreateBearerRequest+1 {
			_, _ = g.conn.WriteToUDPAddrPort(g.answer(request).Bytes(), from) // the MME asks again
		}
	}
}

func (g *gateway) answer(request gtpc.Message) gtpc.Message {
	g.mu.Lock()
	defer g.mu.Unlock()
	accepted := gtpc.Cause(gtpc.Accepted)
	response := gtpc.Message{Type: request.Type + 1, TEID: g.mmeTEIDs[request.TEID], Sequence: request.Sequence, IEs: gtpc.IEs{accepted}}
	switch request.Type {
	case gtpc.CreateSessionRequest:
		g.lastTEID++
		g.latest = request.IEs.Tunnel(gtpc.S11MME).TEID
		g.mmeTEIDs[g.lastTEID], response.TEID = g.latest, g.latest
		response.IEs = append(response.IEs, gtpc.FTEID(gtpc.S11SGW, qos.Tunnel{Address: sgwAddress, TEID: g.lastTEID}),
			gtpc.BearerContext(gtpc.EBI(5), accepted, g.uplink()))
	case gtpc.ModifyBearerRequest:
		for _, bearer := range request.IEs.All(gtpc.TypeBearerContext) {
			response.IEs = append(response.IEs, gtpc.BearerContext(bearer.Members().Find(gtpc.TypeEBI, 0), accepted))
		}
	case gtpc.DeleteSessionRequest:
		delete(g.mmeTEIDs, request.TEID)
	}
	return response
}

func (g *gateway) uplink() gtpc.IE {
	return gtpc.FTEID(gtpc.S1USGW, qos.Tunnel{Address: g.userPlane, TEID: g.lastTEID})
}

// dedicate asks for a dedicated bearer for the UE that attached last.
func (g *gateway) dedicate(bearer qos.Bearer) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.lastTEID++
	request := gtpc.Message{Type: gtpc.CreateBearerRequest, TEID: g.latest, Sequence: g.lastTEID, IEs: gtpc.IEs{
		gtpc.EBI(5), gtpc.BearerContext(gtpc.EBI(0), g.uplink(), gtpc.BearerQoS(bearer)),
	}}
	_, err := g.conn.WriteToUDPAddrPort(request.Bytes(), netip.AddrPortFrom(mmeAddress, gtpc.Port))
	return err
}
