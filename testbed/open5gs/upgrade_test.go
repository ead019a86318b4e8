package open5gs_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
	"github.com/firelane-lte/firelane/testbed/internal/figure"
	"github.com/firelane-lte/firelane/testbed/internal/mme"
	"github.com/firelane-lte/firelane/testbed/internal/open5gs"
)

var twoEngines = []open5gs.GxPeer{
	{Host: "pcrf1.localdomain", Address: netip.MustParseAddrPort("127.0.0.9:3868")},
	{Host: "pcrf2.localdomain", Address: netip.MustParseAddrPort("127.0.0.19:3868")},
}

// startStore runs a NATS server that syncs every write, and returns its address in the namespace.
func startStore(t *testing.T, host *lab.Namespace) string {
	store, err := server.NewServer(&server.Options{DontListen: true, NoSigs: true, JetStream: true, SyncAlways: true, StoreDir: t.TempDir()})
	lab.Must(t, err)
	store.Start()
	t.Cleanup(store.Shutdown)
	listener, err := host.Listen("127.0.0.1:0")
	lab.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	relay := func(from, to net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	go func() {
		for outer, err := listener.Accept(); err == nil; outer, err = listener.Accept() {
			if inner, err := store.InProcessConn(); err == nil {
				go relay(outer, inner)
				go relay(inner, outer)
			}
		}
	}()
	return listener.Addr().String()
}

func TestPCRFUpgradeOfTwoEnginesRejectsNoAttach(t *testing.T) {
	core := open5gs.New(t, open5gs.Options{GxPeers: twoEngines})
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	b := &radioBed{bed{Core: core, t: t, sheet: figure.NewSheet(t)}, ctx}
	store := fmt.Sprintf("store: {servers: [\"nats://%s\"]}\n", startStore(t, core.Host))
	var engines []*lab.Agent
	for _, peer := range twoEngines {
		engine := lab.PrepareAgent(t, core.Host, store+pcrfConfig(peer))
		engine.Command = "engine"
		lab.Must(t, engine.Start(ctx))
		engines = append(engines, engine)
	}
	b.agent = engines[1]
	b.enrol(engines[0])
	core.Start(t)
	for _, peer := range twoEngines {
		lab.Must(t, core.AwaitGx(ctx, peer.Host, 1))
	}
	b.attach()
	b.cli("emergency", "start", responder)
	b.awaitClasses("9/8", "70/1")

	var attaches sync.WaitGroup
	var tried, rejected atomic.Int32
	attaching, stop := context.WithCancel(ctx)
	defer attaches.Wait()
	defer stop()
	attaches.Go(func() {
		for tick := time.Tick(100 * time.Millisecond); attaching.Err() == nil; <-tick {
			subscription := mme.Subscription{IMSI: fmt.Sprintf("00101900000%04d", tried.Add(1))}
			attaches.Go(func() {
				if _, err := core.MME.Attach(ctx, subscription, core.Cells[0]); err != nil {
					rejected.Add(1)
					t.Log(err)
				}
			})
		}
	})
	for round := range 2 {
		for i, engine := range engines {
			time.Sleep(time.Second)
			lab.Must(t, engine.Stop())
			time.Sleep(time.Second)
			lab.Must(t, engine.Start(ctx))
			lab.Must(t, core.AwaitGx(ctx, twoEngines[i].Host, round+2))
		}
	}
	stop()
	attaches.Wait()
	b.sheet.Check("attaches through four restarts", float64(tried.Load()), figure.AtLeast(80))
	b.sheet.Check("rejected", float64(rejected.Load()), figure.Exactly(0))
	for i, engine := range engines {
		status, err := lab.Rows[wire.Status](engine, "status")
		lab.Must(t, err)
		b.sheet.Check(fmt.Sprintf("sessions that engine %d holds", i+1), float64(status[0].PCRF.Sessions), figure.Exactly(float64(tried.Load()+1)))
	}

	engines[0].Kill() // the older, which sends the requests
	b.cli("emergency", "clear", responder)
	b.awaitClasses("9/8")
	b.sheet.Check("bearer requests for one emergency", float64(len(core.MME.Requests())), figure.Exactly(2))
	lab.Must(t, b.ue.Detach(ctx))
}
