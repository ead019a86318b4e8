package agent

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// idlePlane takes no time, so that the benchmarks show the agent's own cost.
type idlePlane struct{ strictPlane }

func (*idlePlane) Apply(_, _ []dataplane.Bearer) error { return nil }

func startIdle(b *testing.B, dir string) *Agent {
	a, err := Open((&rig{t: b, dir: dir, yaml: "max_bearers: 2000000\n" + twoSites}).settings(), slog.New(slog.DiscardHandler))
	must(b, err)
	must(b, a.Start(&idlePlane{strictPlane{reserved: map[dataplane.SiteID]qos.Rate{}}}))
	return a
}

func manyRows(count int) io.Reader {
	reader, writer := io.Pipe()
	go func() {
		rows := bufio.NewWriter(writer)
		for number := 1; number <= count; number++ {
			fmt.Fprintf(rows, `{"imsi": "00101%010d", "apn": "internet", "ebi": 5, "qci": 9, "arp": {"level": 8}, `+
				`"uplink": {"address": "10.10.0.1", "teid": %[1]d, "apn_ambr": 10000000}, `+
				`"downlink": {"address": "10.10.0.2", "teid": %[1]d, "apn_ambr": 20000000}}`+"\n", number)
		}
		writer.CloseWithError(rows.Flush())
	}()
	return reader
}

// BenchmarkSignallingDuringALoad times a learned UE's change, once a millisecond, while a million rows are loaded.
func BenchmarkSignallingDuringALoad(b *testing.B) {
	var waits []time.Duration
	for b.Loop() {
		a, done := startIdle(b, b.TempDir()), make(chan error, 1)
		go func() {
			_, err := a.Load("rows", manyRows(1_000_000))
			done <- err
		}()
		for number := uint32(2_000_000); len(done) == 0; number++ {
			start := time.Now()
			must(b, a.learningHost.put(signalledUE(uint64(number), data(number))))
			waits = append(waits, time.Since(start))
			time.Sleep(time.Millisecond)
		}
		must(b, <-done)
		must(b, a.Close())
	}
	slices.Sort(waits)
	b.ReportMetric(waits[len(waits)*99/100].Seconds()*1000, "p99-ms")
}

func BenchmarkRestartWithAMillion(b *testing.B) {
	dir := b.TempDir()
	a := startIdle(b, dir)
	_, err := a.Load("rows", manyRows(1_000_000))
	must(b, err)
	for b.Loop() {
		must(b, a.Close())
		a = startIdle(b, dir)
	}
	expect(b, "bearers", a.table.Flows(), 1_000_000)
}
