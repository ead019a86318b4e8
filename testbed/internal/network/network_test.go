package network

import (
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

func build(t *testing.T, options Options) *Network {
	t.Helper()
	lab.NeedKernel(t)
	n, err := New(options)
	lab.Must(t, err)
	t.Cleanup(n.Close)
	return n
}

func send(n *Network, flows ...*traffic.Flow) traffic.Window {
	run := n.Meter.Start(flows...)
	time.Sleep(300 * time.Millisecond)
	from := time.Now()
	time.Sleep(700 * time.Millisecond)
	window := traffic.Window{From: from, To: time.Now()}
	run.Stop()
	time.Sleep(400 * time.Millisecond)
	n.AwaitReceivers()
	return window
}

// The other tests blame Firelane for whatever happens to a packet, so the network must do nothing to it.
func TestNetworkAloneLosesNothing(t *testing.T) {
	n := build(t, Options{Sites: 2})
	var flows []*traffic.Flow
	for site := range n.ENodeBs {
		bearer := n.NewUE(site)
		flows = append(flows, n.Flow(bearer, qos.Uplink, 10*qos.Mbit, 1400), n.Flow(bearer, qos.Downlink, 100*qos.Mbit, 1400))
	}
	report := send(n, flows...).Report(flows...)
	t.Logf("offered %.1f Mbit/s, p98 %.3f ms, stalled %s", report.Offered/1e6, report.Delay(98), n.Meter.Stalled())
	if report.Sent < 1000 || report.Lost+report.Duplicated > 0 || report.Marked(qos.DefaultDSCP) != 100 {
		t.Errorf("of %d packets %d were lost and %d duplicated, with the marks %v",
			report.Sent, report.Lost, report.Duplicated, report.Marks)
	}
}

func TestBottleneckDrownsVoiceInAFlood(t *testing.T) {
	const capacity = 10 * qos.Mbit
	n := build(t, Options{Sites: 1, Bottleneck: capacity})
	voice := n.Flow(n.NewUE(0), qos.Downlink, 200*qos.Kbit, 100)
	flood := n.Flow(n.NewUE(0), qos.Downlink, 5*capacity, 1400)
	window := send(n, voice, flood)
	if report := window.Report(voice); !(report.Loss() > 20) || report.Refused > 0 {
		t.Errorf("voice lost %.0f%%, %d packets of them at the sender; want much, and all on the link", report.Loss(), report.Refused)
	}
	if share := window.Report(voice, flood).Rate / float64(capacity); share < 0.5 || share > 1.3 {
		t.Errorf("the link carried %.2f of its capacity", share)
	}
}

func TestTCPCrossesTheTunnels(t *testing.T) {
	n := build(t, Options{Sites: 2})
	for site, direction := range []qos.Direction{qos.Uplink, qos.Downlink} {
		transfer, err := n.Connect(n.NewUE(site), direction, 2)
		lab.Must(t, err)
		transfer.Start()
		for deadline := time.Now().Add(10 * time.Second); transfer.Received() < 1e6 && time.Now().Before(deadline); {
			time.Sleep(10 * time.Millisecond)
		}
		transfer.Close()
		if transfer.Received() < 1e6 {
			t.Errorf("the %s carried %d bytes in 10 s", direction, transfer.Received())
		}
	}
}
