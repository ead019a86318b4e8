package learn_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn"
	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// BenchmarkMessage times decoding and the table, without the tap and the agent, as random UEs go idle and come back.
func BenchmarkMessage(b *testing.B) {
	for _, bearers := range []uint32{1000, 100_000, 1_000_000} {
		b.Run(fmt.Sprint("bearers=", bearers), func(b *testing.B) {
			wire, now, before := &script.Wire{}, script.Start, heapInUse()
			editor := sessions.NewEditor(sessions.NewTable(int(bearers)), sessions.PassiveHost{}, sessions.EditorOptions{Role: qos.RoleSGW, CacheSize: 8192})
			learner := learn.New(editor, nil)
			deliver := func() {
				for _, frame := range wire.Take() {
					now = now.Add(time.Second / 20_000)
					learner.Frame(now, layers.LinkTypeEthernet, frame)
				}
			}
			for n := range bearers {
				session, data := wire.Subscriber(n + 1)
				session.Attach(data)
				deliver()
			}
			held := heapInUse() - before
			const batch, messagesEach = 1000, 4
			for b.Loop() {
				b.StopTimer()
				for range batch {
					session, data := wire.Subscriber(rand.Uint32N(bearers) + 1)
					session.Release()
					session.Connect(data)
				}
				b.StartTimer()
				deliver()
			}
			if size, counters := learner.Size(), learner.Counters(); size.Flows != int(bearers) || counters.Unmatched+counters.Repeated > 0 {
				b.Fatalf("%+v, %+v", size, counters)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*batch*messagesEach), "ns/message")
			b.ReportMetric(float64(held)/float64(bearers), "B/bearer")
		})
	}
}
