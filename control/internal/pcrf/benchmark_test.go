package pcrf_test

import (
	"flag"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"

	"github.com/firelane-lte/firelane/internal/lab"
)

var (
	heldSessions = flag.Int("pcrf.sessions", 100_000, "sessions that the benchmark holds")
	duration     = flag.Duration("pcrf.duration", 30*time.Second, "how long the benchmark starts more")
)

// BenchmarkSessionStarts offers 2,000 starts a second to an engine that holds 100,000 sessions of known
// users, and ends as many, so that the store is compacted meanwhile. A start's delay counts from when it was due.
func BenchmarkSessionStarts(b *testing.B) {
	const rate, window = 2000, 500
	held, starts := *heldSessions, int(duration.Seconds()*rate)
	r := newRig(b, "", "")
	r.observe = nil
	imsi := func(i int) string { return fmt.Sprintf("00102%010d", i%held) }
	var roster strings.Builder
	roster.WriteString("user_id,imsi\n")
	for i := range held {
		fmt.Fprintf(&roster, "user-%d,%s\n", i, imsi(i))
	}
	r.do(http.MethodPost, "/v1/roster", roster.String())
	gateway := r.connectAs(smf, open5GS, 1)
	exchange := func(request []byte) {
		if answer, err := gateway.Exchange(request); err != nil || answer.Result() != diam.Success {
			b.Errorf("result %d: %v", answer.Result(), err)
		}
	}
	session := func(i int) string { return fmt.Sprintf("smf.localdomain;1700000000;%d;app_gx", i) }
	start := func(i int) {
		exchange(gateway.Attach(session(i), imsi(i), netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)})))
	}

	var all sync.WaitGroup
	began := time.Now()
	for lane := range window {
		all.Go(func() {
			for i := lane; i < held; i += window {
				start(i)
			}
		})
	}
	all.Wait()
	filling := time.Since(began)

	delays := make([]time.Duration, starts)
	began = time.Now()
	for i := range delays {
		due := began.Add(time.Duration(i) * time.Second / rate)
		time.Sleep(time.Until(due))
		all.Go(func() {
			start(held + i)
			delays[i] = time.Since(due)
			exchange(gateway.CreditControl(session(i), 3))
		})
	}
	all.Wait()
	b.ReportMetric(float64(starts)/time.Since(began).Seconds(), "starts/s")
	b.ReportMetric(float64(held)/filling.Seconds(), "unpaced-starts/s")
	slices.Sort(delays)
	for name, at := range map[string]int{"p50-ms": starts / 2, "p99-ms": starts * 99 / 100, "max-ms": starts - 1} {
		b.ReportMetric(delays[at].Seconds()*1000, name)
	}

	lab.Must(b, gateway.Conn.Close())
	r.stop()
	began = time.Now()
	r.start()
	b.ReportMetric(time.Since(began).Seconds(), "restart-s")
	expect(b, "sessions after a restart", r.status().PCRF.Sessions, held)
}
