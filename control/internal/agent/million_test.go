package agent

import (
	"bytes"
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn"
	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/client"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
)

var (
	population = flag.Uint("learned.bearers", 1_000_000, "UEs in BenchmarkLearned")
	overTheTap = flag.Bool("learned.live", false, "have the running agent learn them, which takes minutes")
	churnFor   = flag.Duration("learned.churn", 4*time.Second, "how long they then go idle and come back")
)

const cells = 200

// crowd is UEs with one bearer each and sparse TEIDs, spread over eNodeBs that are each a site.
type crowd struct {
	script.Wire
	links [cells]*script.Link
}

func cellAddress(cell uint32) netip.Addr { return netip.AddrFrom4([4]byte{10, 20, 0, byte(1 + cell)}) }

// teidOf is sparse. Like eNodeBIDOf it has one length when stored, whatever the UE.
func teidOf(n uint32) uint32 { return 0xf<<28 | n*2654435761 }

func eNodeBIDOf(n uint32) uint32 { return 1<<23 | n }

func (c *crowd) member(n uint32) (*script.Session, script.Connection, qos.Bearer) {
	cell, teid := n%cells, teidOf(n)
	if c.links[cell] == nil {
		c.links[cell] = c.Link(cellAddress(cell), uint16(40000+cell))
	}
	session, b := c.Subscriber(n)
	session.MME.TEID, session.SGW.TEID, b.Uplink.TEID, b.Downlink.Tunnel = teid, teid, teid, qos.Tunnel{Address: cellAddress(cell), TEID: teid}
	b.Uplink.UEAMBR, b.Downlink.UEAMBR = 30*qos.Mbit, 60*qos.Mbit
	return session, script.Connection{Link: c.links[cell], MMEID: teid, ENodeBID: eNodeBIDOf(n)}, b
}

// attach leaves a UE connected, and known by its IMSI, its TMSI, its control tunnel and its S1 connection.
func (c *crowd) attach(n uint32) {
	session, connection, b := c.member(n)
	session.Create(b)
	connection.Resume(teidOf(n), b)
}

func (c *crowd) idleAndBack(n uint32) {
	session, connection, b := c.member(n)
	session.Release()
	connection.Release(false)
	connection.Resume(teidOf(n), b)
	session.Connect(b)
}

// recorder keeps the last UE that changed.
type recorder struct {
	sessions.PassiveHost
	editor *sessions.Editor
	last   *sessions.UE
}

func (r *recorder) Apply(ue *sessions.UEContext) { r.last = r.editor.Export(ue).Normalised() }

// learnAlone returns one UE as the agent stores it, if it is the nth that the agent learns.
func learnAlone(n uint32, now time.Time) *sessions.UE {
	c, host := &crowd{}, &recorder{}
	host.editor = sessions.NewEditor(sessions.NewTable(1), host, sessions.EditorOptions{Role: qos.RoleSGW})
	learner := learn.New(host.editor, nil)
	c.attach(n)
	for _, frame := range c.Take() {
		learner.Frame(now, layers.LinkTypeEthernet, frame)
	}
	host.last.ID = uint64(n)
	return host.last
}

// storeLearned writes the store of an agent that has learned the UEs. To save a minute, it learns one
// in each cell and makes the others by replacing what names that one. A sample is checked by learning it.
func storeLearned(b *testing.B, dir string, ues uint32) {
	must(b, os.MkdirAll(dir, 0o700))
	store, err := sessions.OpenStore(filepath.Join(dir, StoreName), sessions.NewTable(0), nil)
	must(b, err)
	names := func(n uint32) [3][]byte {
		// The TMSI too starts with the TEID's first four bytes.
		return [...][]byte{[]byte(imsi(n)), binary.AppendUvarint(nil, uint64(teidOf(n)))[:4], binary.AppendUvarint(nil, uint64(eNodeBIDOf(n)))}
	}
	var models [cells]*sessions.UE
	var modelNames [cells][3][]byte
	now := time.Now()
	for n := uint32(1); n <= ues; n++ {
		if n <= cells {
			models[n%cells], modelNames[n%cells] = learnAlone(n, now), names(n)
		}
		made := models[n%cells].Clone()
		model, context := []byte(made.Context), []byte(made.Context)
		for which, name := range names(n) {
			for rest := model; bytes.Contains(rest, modelNames[n%cells][which]); {
				_, rest, _ = bytes.Cut(rest, modelNames[n%cells][which])
				copy(context[len(context)-len(rest)-len(name):], name)
			}
		}
		made.ID, made.IMSI, made.Context = uint64(n), imsi(n), string(context)
		made.Flows[0].Uplink.TEID, made.Flows[0].Downlink.TEID = teidOf(n), teidOf(n)
		if n%4999 == 0 {
			expect(b, "a UE that was made", made, learnAlone(n, now))
			must(b, store.Sync())
		}
		store.RecordLearned(made)
	}
	must(b, store.Close())
}

// BenchmarkLearned has the real binary hold a million learned bearers, read signalling about them, and restart after kill -9.
// Run it with -benchtime 1x.
func BenchmarkLearned(b *testing.B) {
	for b.Loop() {
		measureLearned(b, uint32(*population))
	}
}

func measureLearned(b *testing.B, ues uint32) {
	config := fmt.Appendf(nil, "interface: s1u\nrole: sgw\nlearn: [lo]\nmax_bearers: %d\nsites:\n", ues)
	for cell := range uint32(cells) {
		config = fmt.Appendf(config, "  - {name: site-%d, addresses: [%s], downlink: 1Gbit, uplink: 1Gbit}\n", cell, cellAddress(cell))
	}
	host := lab.Host(b)
	must(b, lab.Veth(lab.End{Namespace: host, Name: "s1u"}, lab.End{Namespace: lab.Host(b), Name: "s1u"}, lab.VethOptions{}))
	process := lab.PrepareAgent(b, host, string(config))
	api := client.New(process.StateDir)
	loopback, err := host.PacketSocket("lo")
	must(b, err)
	defer loopback.Close()

	c, sent := &crowd{}, uint64(0)
	// deliver waits for the agent to read everything, and returns its status.
	deliver := func() wire.Status {
		for _, frame := range c.Take() {
			_, err := loopback.Write(frame)
			must(b, err)
			sent++
		}
		for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
			var status wire.Status
			must(b, api.Get(b.Context(), "/v1/status", &status))
			if read := status.Learning.Messages["gtpv2c"] + status.Learning.Messages["s1ap"]; read == sent {
				must(b, api.Get(b.Context(), "/v1/status", &status)) // its other parts were read before that count
				return status
			} else if status.Learning.Missed > 0 || time.Now().After(deadline) {
				b.Fatalf("%d messages were sent: %+v", sent, *status.Learning)
			}
		}
	}
	expectBearers := func(when string, want uint32) {
		if status := deliver(); status.Agent.Bearers != int(want) || status.Agent.Tunnels != 2*int(want) || status.Learning.UEs != int(want) {
			b.Fatalf("%s: %+v, %+v", when, *status.Agent, *status.Learning)
		}
	}

	if !*overTheTap {
		storeLearned(b, process.StateDir, ues)
	}
	must(b, process.Start(b.Context()))
	for n := uint32(1); n <= ues && *overTheTap; n++ {
		if c.attach(n); n%2000 == 0 {
			deliver()
		}
	}
	expectBearers("learned", ues)
	start, before := time.Now(), sent
	for time.Since(start) < *churnFor {
		for range 1000 {
			c.idleAndBack(1 + rand.Uint32N(ues))
		}
		expectBearers("after going idle and coming back", ues)
	}
	b.ReportMetric(float64(sent-before)/time.Since(start).Seconds(), "messages/s")
	peak := process.Process.MemoryMiB(b, "VmHWM")

	process.Kill()
	start, sent = time.Now(), 0
	must(b, process.Start(b.Context()))
	b.ReportMetric(time.Since(start).Seconds(), "restart-s")
	b.ReportMetric(process.Process.CPUTime(b).Seconds(), "restart-cpu-s")
	session, _, _ := c.member(ues)
	session.Delete(5)
	expectBearers("one was deleted after the restart", ues-1)
	b.ReportMetric(max(peak, process.Process.MemoryMiB(b, "VmHWM")), "peak-rss-MiB")
	b.ReportMetric(0, "ns/op")
}
