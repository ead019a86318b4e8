package main

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
)

type lineCounter int

func (c *lineCounter) Write(text []byte) (int, error) {
	*c += lineCounter(bytes.Count(text, []byte("\n")))
	return len(text), nil
}

// BenchmarkFourMillion fills the real binary to a max_bearers of four million, all at one site, and tries to go past it.
// It takes minutes and 3 GiB. Run it with -benchtime 1x.
func BenchmarkFourMillion(b *testing.B) {
	for b.Loop() {
		measureFull(b, 4, 1_000_000)
	}
}

func measureFull(b *testing.B, loads, each int) {
	bearers := loads * each
	agent := loneAgent(b, fmt.Sprintf("interface: s1u\nrole: sgw\nmax_bearers: %d\n"+
		"sites: [{name: all, addresses: [10.20.0.1], downlink: 400Gbit, uplink: 400Gbit}]\n", bearers))
	agent.Command = "run"
	expectFull := func() {
		status, err := lab.Rows[wire.Status](agent, "status")
		if lab.Must(b, err); status[0].Agent.Bearers != bearers || status[0].Agent.Tunnels != 2*bearers {
			b.Fatalf("%+v", status[0].Agent)
		}
	}
	expectRefusal := func(input string, args ...string) {
		if _, err := agent.CLIInput(input, args...); err == nil || !strings.Contains(err.Error(), "max_bearers") {
			b.Fatalf("past max_bearers: %v", err)
		}
	}

	lab.Must(b, agent.Start(b.Context()))
	for load := range loads {
		path := writeRows(b, agent, load*each, each, 1, 9)
		before := agent.Process.CPUTime(b)
		timed(b, fmt.Sprintf("load%d-s", load+1), func() { succeeds(b, agent, "", "bearers", "load", path) })
		b.ReportMetric((agent.Process.CPUTime(b) - before).Seconds(), fmt.Sprintf("load%d-cpu-s", load+1))
	}
	timed(b, "refuse-one-s", func() { expectRefusal(scaleRow(bearers, 1, 9, 10_000_000), "bearers", "load", "-") })
	path := writeRows(b, agent, bearers, each, 1, 9)
	timed(b, "refuse-load-s", func() { expectRefusal("", "bearers", "load", path) })
	expectFull()
	timed(b, "change-s", func() { succeeds(b, agent, scaleRow(bearers-1, 1, 9, 5_000_000), "bearers", "load", "-") })
	timed(b, "list-s", func() {
		list, listed := agent.Cmd("bearers", "--json"), lineCounter(0)
		list.Stdout = &listed
		if lab.Must(b, list.Run()); int(listed) != bearers {
			b.Fatalf("%d bearers are listed", listed)
		}
	})
	peak := agent.Process.MemoryMiB(b, "VmHWM")

	agent.Kill()
	timed(b, "restart-s", func() { lab.Must(b, agent.Start(b.Context())) })
	b.ReportMetric(agent.Process.CPUTime(b).Seconds(), "restart-cpu-s")
	expectFull()
	expectCounted(b, agent, fmt.Sprintf("00101%010d", bearers-1))
	b.ReportMetric(max(peak, agent.Process.MemoryMiB(b, "VmHWM")), "peak-rss-MiB")
	b.ReportMetric(0, "ns/op")
}

// expectCounted sends a packet on the changed bearer, which the tc program counts as it leaves.
func expectCounted(b *testing.B, agent *lab.Agent, imsi string) {
	read := func() wire.Bearer {
		rows, err := lab.Rows[wire.Bearer](agent, "bearers", "--imsi", imsi)
		lab.Must(b, err)
		return rows[0]
	}
	link, err := agent.Namespace.PacketSocket("s1u")
	lab.Must(b, err)
	defer link.Close()
	tunnel := read().Downlink.Tunnel
	ip := gtpu.IP{Source: netip.MustParseAddr("10.10.0.1"), Destination: tunnel.Address}
	_, err = link.Write(gtpu.Ethernet{}.Frame(ip.Packet(ip.UDP(gtpu.Port, gtpu.Port, gtpu.Header{TEID: tunnel.TEID}.Append(nil, make([]byte, 64))))))
	lab.Must(b, err)
	if got := read().Downlink; got.Packets != 1 || got.APNAMBR != 5*qos.Mbit {
		b.Fatalf("the last bearer has %+v", got)
	}
}
