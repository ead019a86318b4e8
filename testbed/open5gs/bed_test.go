// Package open5gs_test runs Firelane beside an installed Open5GS. Nothing is loaded by hand:
// every bearer is learned from S11.
package open5gs_test

import (
	"context"
	"encoding/json"
	"slices"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
	"github.com/firelane-lte/firelane/testbed/internal/figure"
	"github.com/firelane-lte/firelane/testbed/internal/mme"
	"github.com/firelane-lte/firelane/testbed/internal/open5gs"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

const (
	imsi       = "001010000000001"
	offered    = 50 * qos.Mbit
	packetSize = 1400

	// A run is measured once the buckets' first burst is spent.
	warmUp   = time.Second
	measured = 4 * time.Second
	drain    = 300 * time.Millisecond
)

// class is one of the UE's two bearers, in the order of their EBIs.
type class struct {
	name  string
	port  uint16
	limit qos.Rate
	mark  qos.DSCP
}

var (
	classes    = [2]class{{"APN-AMBR", 9000, 10 * qos.Mbit, qos.AF21}, {"MBR", 5004, 2 * qos.Mbit, qos.AF41}}
	directions = []qos.Direction{qos.Downlink, qos.Uplink}
)

func policy(ambr qos.Rate) open5gs.Policy {
	data, video := qos.Leg{APNAMBR: ambr}, qos.Leg{GBR: qos.Mbit, MBR: classes[1].limit}
	return open5gs.Policy{
		FirstIMSI: imsi, LastIMSI: imsi,
		// QCI 9 would not do: its mark, 0, is also that of a packet that nobody marked.
		Default: qos.Bearer{QCI: 6, ARP: qos.ARP{Level: 8, Preemptable: true}, Uplink: data, Downlink: data},
		Rules: []open5gs.Rule{{
			Port:   classes[1].port,
			Bearer: qos.Bearer{QCI: 2, ARP: qos.ARP{Level: 3, MayPreempt: true}, Uplink: video, Downlink: video},
		}},
	}
}

// bed is a core with one attached UE.
type bed struct {
	*open5gs.Core
	t     testing.TB
	sheet *figure.Sheet
	ue    *mme.UE
	// agent is nil without Firelane.
	agent *lab.Agent
}

func newCore(t testing.TB, loopback bool, ambr qos.Rate) *open5gs.Core {
	return open5gs.New(t, open5gs.Options{Loopback: loopback, Policies: []open5gs.Policy{policy(ambr)}})
}

// attach starts the core and, given a config, Firelane. It returns when the UE's bearers are learned.
func attach(t testing.TB, core *open5gs.Core, config string) *bed {
	b := &bed{Core: core, t: t, sheet: figure.NewSheet(t)}
	core.Start(t)
	if config != "" {
		b.agent = lab.StartAgent(t, core.Host, config)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	var err error
	b.ue, err = core.MME.Attach(ctx, mme.Subscription{IMSI: imsi}, core.Cells[0])
	lab.Must(t, err)
	_, err = b.ue.AwaitBearer(ctx, 2)
	lab.Must(t, err)
	time.Sleep(100 * time.Millisecond) // the core finishes the bearer after the MME's response
	if b.agent != nil {
		b.awaitLearned()
	}
	return b
}

// awaitLearned fails the test unless Firelane comes to hold exactly the MME's rows.
func (b *bed) awaitLearned() {
	b.t.Helper()
	for deadline := time.Now().Add(5 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		rows, err := lab.Rows[qos.Bearer](b.agent, "bearers")
		lab.Must(b.t, err)
		slices.SortFunc(rows, func(x, y qos.Bearer) int { return int(x.EBI) - int(y.EBI) })
		if slices.Equal(rows, b.ue.Bearers()) {
			return
		}
		if time.Now().After(deadline) {
			held, _ := json.Marshal(rows)
			want, _ := json.Marshal(b.ue.Bearers())
			b.t.Fatalf("Firelane holds\n%s\nand the MME\n%s", held, want)
		}
	}
}

// rows returns Firelane's row for each class.
func (b *bed) rows() (byClass [2]wire.Bearer) {
	rows, err := lab.Rows[wire.Bearer](b.agent, "bearers")
	lab.Must(b.t, err)
	for _, row := range rows {
		byClass[row.EBI-b.ue.Bearers()[0].EBI] = row
	}
	return byClass
}

func (b *bed) stream(class int, direction qos.Direction) open5gs.Stream {
	return open5gs.Stream{
		UE: b.ue, Bearer: b.ue.Bearers()[class], Port: classes[class].port, Direction: direction, Size: packetSize,
	}
}

// outcome is what became of one flow: in the measured window, and from its start to its end.
type outcome struct {
	steady, whole traffic.Report
	// seconds is the measured window's length.
	seconds float64
}

// offer floods one class in one direction, and calls meanwhile for the measured window.
func (b *bed) offer(class int, direction qos.Direction, meanwhile func()) outcome {
	flow := b.Flow(b.t, b.stream(class, direction), offered)
	start := time.Now()
	run := b.Meter.Start(flow)
	defer run.Stop()
	time.Sleep(warmUp)
	steady := traffic.Window{From: time.Now()}
	meanwhile()
	steady.To = time.Now()
	run.Stop()
	time.Sleep(drain)
	return outcome{steady.Report(flow), traffic.Window{From: start, To: time.Now()}.Report(flow), steady.Seconds()}
}

func steadily() { time.Sleep(measured) }

func megabits[R qos.Rate | float64](rate R) float64 { return float64(rate) / float64(qos.Mbit) }
