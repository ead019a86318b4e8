// Package open5gs runs an installed Open5GS in namespaces, for tests: its SGW-C, SGW-U, SMF, UPF
// and PCRF on their stock loopback addresses, with the testbed's own MME and eNodeBs.
//
// The daemons are looked for in $OPEN5GS_BIN, or else on PATH. No database is needed.
package open5gs

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/mme"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// The addresses that Open5GS ships with.
var (
	mmeAddress  = netip.MustParseAddr("127.0.0.2")
	sgwcAddress = netip.MustParseAddr("127.0.0.3")
	smfAddress  = netip.MustParseAddr("127.0.0.4")

	// Server is the core's address on the UEs' network, at which their traffic starts and ends.
	Server = netip.MustParseAddr("10.45.0.1")
	// StockPCRF is the one Gx peer of a stock SMF.
	StockPCRF = GxPeer{"pcrf.localdomain", netip.MustParseAddrPort("127.0.0.9:3868")}
)

// GxPeer is a PCRF that the SMF, smf.localdomain, connects to over TCP.
type GxPeer struct {
	Host    string
	Address netip.AddrPort
}

// Options choose the layout and the policy.
type Options struct {
	// Loopback leaves S1-U on lo, as in a stock installation. Otherwise it crosses the veth s1u.
	Loopback bool
	// Policies are given to Open5GS's own PCRF, which runs only if there are some.
	Policies []Policy
	// GxPeers replace [StockPCRF] in the SMF's configuration.
	GxPeers []GxPeer
}

// Policy is the PCRF's answer for some subscribers on the APN "internet".
type Policy struct {
	FirstIMSI, LastIMSI string
	// Default gives the default bearer's QCI, ARP and APN-AMBR.
	Default qos.Bearer
	Rules   []Rule
}

// Rule is a dedicated bearer that is set up at attach.
type Rule struct {
	// Bearer gives its QCI, ARP, GBR and MBR.
	Bearer qos.Bearer
	// Port is the UDP port at [Server] whose traffic it carries.
	Port uint16
}

// Core is an Open5GS and the radio network around it.
type Core struct {
	// Host holds the daemons and the MME. Firelane runs here.
	Host *lab.Namespace
	// Radio holds the eNodeBs' addresses. It is Host under [Options.Loopback].
	Radio *lab.Namespace
	// Interface is Host's link that carries S1-U, and Gateway the SGW-U's address there.
	Interface string
	Gateway   netip.Addr
	// Cells belong to two eNodeBs.
	Cells [2]mme.Cell
	MME   *mme.MME
	// Meter starts the flows that [Core.Flow] returns.
	Meter traffic.Meter

	options Options
	install installation
	dir     string
	daemons map[string]*lab.Process
	ends    trafficEnds
}

// New lays out the network and starts the MME, but not yet the daemons: see [Core.Start].
// It skips the test where Open5GS is not installed, or fails it if FIRELANE_REQUIRE_PEERS is 1.
func New(t lab.T, options Options) *Core {
	t.Helper()
	install, err := findInstallation()
	if err != nil && os.Getenv("FIRELANE_REQUIRE_PEERS") != "1" {
		t.Skipf("%v", err)
	}
	lab.Must(t, err)
	if len(options.GxPeers) == 0 {
		options.GxPeers = []GxPeer{StockPCRF}
	}
	c := &Core{Host: lab.Host(t), options: options, install: install, daemons: map[string]*lab.Process{}}
	if options.Loopback {
		c.Radio = c.Host
		c.place("lo", "127.0.0.6", "127.0.1.1", "127.0.1.2")
	} else {
		c.Radio = lab.Host(t)
		c.place("s1u", "10.10.0.1", "10.10.0.2", "10.10.0.3")
		lab.Must(t, lab.Veth(
			lab.End{Namespace: c.Host, Name: c.Interface, Addresses: []string{"10.10.0.1/24"}},
			lab.End{Namespace: c.Radio, Name: "backhaul", Addresses: []string{"10.10.0.2/24", "10.10.0.3/24"}},
			lab.VethOptions{}))
	}
	conn, err := c.Host.ListenUDP(netip.AddrPortFrom(mmeAddress, gtpc.Port).String())
	lab.Must(t, err)
	c.MME = mme.New(conn, sgwcAddress, smfAddress)
	t.Cleanup(c.MME.Close)
	c.startENodeBs(t)
	return c
}

func (c *Core) place(link, gateway string, eNodeBs ...string) {
	c.Interface, c.Gateway = link, netip.MustParseAddr(gateway)
	for i, address := range eNodeBs {
		c.Cells[i] = mme.Cell{ID: uint32(i+1)<<8 | 1, ENodeB: netip.MustParseAddr(address)}
	}
}

// AgentConfig returns a config for a Firelane on Host that learns from S11. Its sites, "site-1" and
// "site-2", hold one cell each and have the given capacity both ways, by default 1 Gbit/s.
func (c *Core) AgentConfig(capacity qos.Rate) string {
	config := fmt.Sprintf("interface: %s\nrole: sgw\nlearn: [lo]\nsites:\n", c.Interface)
	for i, cell := range c.Cells {
		config += fmt.Sprintf("  - {name: site-%d, addresses: [%s], downlink: %s, uplink: %[3]s}\n",
			i+1, cell.ENodeB, cmp.Or(capacity, qos.Gbit))
	}
	return config
}
