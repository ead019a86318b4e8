package main

import (
	"bufio"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/internal/client"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
)

// scaleRow is a UE of its own, with sparse TEIDs. A default bearer has both AMBRs, and a GBR bearer fills its site.
func scaleRow(number, sites, qci, rate int) string {
	limits := fmt.Sprintf(`"gbr": 0, "mbr": 0, "apn_ambr": %d, "ue_ambr": %d`, rate, 2*rate)
	if qci != 9 {
		limits = fmt.Sprintf(`"gbr": %d, "mbr": %d, "apn_ambr": 0, "ue_ambr": 0`, rate/10, rate)
	}
	teid, site := uint32(number+1)*2654435761, number%sites
	return fmt.Sprintf(`{"imsi": "00101%010d", "apn": "internet", "ebi": 5, "qci": %d, "arp": {"level": %d, "may_preempt": true, "preemptable": true}, `+
		`"uplink": {"address": "10.10.0.1", "teid": %d, %s}, "downlink": {"address": "10.20.%d.%d", "teid": %[4]d, %[5]s}}`+"\n",
		number, qci, 2+number/sites%13, teid, limits, site/250, 1+site%250)
}

// writeRows returns the path of a file of count rows.
func writeRows(b *testing.B, agent *lab.Agent, first, count, sites, qci int) string {
	file, err := os.Create(filepath.Join(agent.Dir, "rows.jsonl"))
	lab.Must(b, err)
	defer file.Close()
	rows := bufio.NewWriter(file)
	for number := range count {
		_, _ = rows.WriteString(scaleRow(first+number, sites, qci, 10_000_000)) // Flush tells
	}
	lab.Must(b, rows.Flush())
	return file.Name()
}

func timed(b *testing.B, unit string, work func()) {
	start := time.Now()
	work()
	b.ReportMetric(time.Since(start).Seconds(), unit)
}

// BenchmarkScale drives the real binary. Run it with -benchtime 1x.
func BenchmarkScale(b *testing.B) {
	for _, size := range []struct{ bearers, sites, qci int }{
		{100_000, 200, 9}, {1_000_000, 200, 9}, {100_000, 2000, 9}, {1_000_000, 200, 2},
	} {
		b.Run(fmt.Sprintf("bearers=%d/sites=%d/qci=%d", size.bearers, size.sites, size.qci), func(b *testing.B) {
			for b.Loop() {
				measureScale(b, size.bearers, size.sites, size.qci)
			}
		})
	}
}

func measureScale(b *testing.B, bearers, sites, qci int) {
	config := fmt.Appendf(nil, "interface: s1u\nrole: sgw\nmax_bearers: %d\nsites:\n", bearers)
	for site := range sites {
		config = fmt.Appendf(config, "  - {name: site-%d, addresses: [10.20.%d.%d], downlink: 1Gbit, uplink: 1Gbit}\n", site, site/250, 1+site%250)
	}
	agent := loneAgent(b, string(config))
	agent.Command = "run"
	rows := writeRows(b, agent, 0, bearers, sites, qci)
	api := client.New(agent.StateDir)

	timed(b, "start-s", func() { lab.Must(b, agent.Start(b.Context())) })
	timed(b, "load-s", func() { succeeds(b, agent, "", "bearers", "load", rows) })
	changes := make([]time.Duration, 201)
	for index := range changes {
		start := time.Now()
		lab.Must(b, api.Do(b.Context(), http.MethodPost, "/v1/bearers", strings.NewReader(scaleRow(index*397, sites, qci, 5_000_000)), nil))
		changes[index] = time.Since(start)
	}
	slices.Sort(changes)
	b.ReportMetric(changes[len(changes)/2].Seconds()*1000, "change-ms")
	peak := agent.Process.MemoryMiB(b, "VmHWM")

	b.ReportMetric(agent.Process.MemoryMiB(b, "VmRSS")-agent.Process.MemoryMiB(b, "RssAnon"), "rss-of-maps-and-code-MiB")
	agent.Kill()
	timed(b, "restart-s", func() { lab.Must(b, agent.Start(b.Context())) })
	b.ReportMetric(agent.Process.CPUTime(b).Seconds(), "restart-cpu-s")
	var status wire.Status
	lab.Must(b, api.Get(b.Context(), "/v1/status", &status))
	if status.Agent.Bearers != bearers || status.Agent.Tunnels != 2*bearers {
		b.Fatalf("after the restart: %+v", status.Agent)
	}
	b.ReportMetric(max(peak, agent.Process.MemoryMiB(b, "VmHWM")), "peak-rss-MiB")
	b.ReportMetric(float64(status.Agent.MapBytes)/(1<<20), "maps-MiB")
	b.ReportMetric(0, "ns/op")
}
