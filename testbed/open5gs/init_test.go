package open5gs_test

import (
	"os"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/figure"
	"github.com/firelane-lte/firelane/testbed/internal/mme"
)

// The core is running, and has neither a UE nor an eNodeB yet.
func TestInitAndRunEnforceTheFirstBearer(t *testing.T) {
	for name, loopback := range map[string]bool{"as installed": true, "eNodeBs on a network": false} {
		t.Run(name, func(t *testing.T) {
			core := newCore(t, loopback, classes[0].limit)
			core.Start(t)
			agent := lab.PrepareAgent(t, core.Host, "")
			lab.Must(t, os.Remove(agent.ConfigPath))
			printed, err := agent.CLI("init", "--downlink", "30Mbit", "--uplink", "30Mbit", "--wait", "200ms", "--state-dir", agent.StateDir)
			lab.Must(t, err)
			t.Logf("init printed:\n%s", printed)
			lab.Must(t, agent.Confine())
			lab.Must(t, agent.Start(t.Context()))

			b := &bed{Core: core, t: t, sheet: figure.NewSheet(t), agent: agent}
			b.ue, err = core.MME.Attach(t.Context(), mme.Subscription{IMSI: imsi}, core.Cells[0])
			lab.Must(t, err)
			_, err = b.ue.AwaitBearer(t.Context(), 2)
			lab.Must(t, err)
			b.awaitLearned()
			got := b.offer(0, qos.Downlink, func() { time.Sleep(measured / 2) })
			b.sheet.Check("downlink in Mbit/s", megabits(got.steady.Rate), figure.Near(megabits(classes[0].limit), 5))
			b.sheet.Check("% marked", got.whole.Marked(classes[0].mark), figure.Exactly(100))
			if row := b.rows()[0]; row.Site == "" {
				t.Errorf("the bearer is at no site: %+v", row)
			}
		})
	}
}
