package release

import (
	"net/netip"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"

	"github.com/firelane-lte/firelane/internal/diametertest"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/mme"
	"github.com/firelane-lte/firelane/testbed/internal/sgw"
)

var (
	mmeAddress = netip.MustParseAddrPort("127.0.0.2:2123")
	sgwAddress = netip.MustParseAddrPort("127.0.0.3:2123")
)

// startCore runs an MME and an S-GW on the host's loopback.
func startCore(t *testing.T, host *lab.Namespace, userPlane netip.Addr) (*mme.MME, *sgw.SGW) {
	mmeConn, err := host.ListenUDP(mmeAddress.String())
	lab.Must(t, err)
	m := mme.New(mmeConn, sgwAddress.Addr(), sgwAddress.Addr())
	t.Cleanup(m.Close)
	conn, err := host.ListenUDP(sgwAddress.String())
	lab.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return m, sgw.New(conn, userPlane)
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
