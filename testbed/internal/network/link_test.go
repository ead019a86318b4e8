package network

import (
	"net"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

func within(t *testing.T, name string, got, low, high float64) {
	t.Helper()
	t.Logf("%s: %.4g", name, got)
	if !(got >= low && got <= high) {
		t.Errorf("%s is %.4g, want %.4g to %.4g", name, got, low, high)
	}
}

func megabits(report traffic.Report) float64 {
	return (report.Rate + report.PacketRate*FrameOverhead*8) / 1e6
}

func TestLinkQueuesAtItsRateAndFades(t *testing.T) {
	t.Parallel()
	n := build(t, Options{Sites: 1, Links: []LinkOptions{
		{Name: SiteName(0), Downlink: 10 * qos.Mbit, Uplink: 2 * qos.Mbit, Buffer: 100 * time.Millisecond},
	}})
	flood := func(direction qos.Direction) *traffic.Flow { return n.Flow(n.NewUE(0), direction, 20*qos.Mbit, 1400) }
	down, up := flood(qos.Downlink), flood(qos.Uplink)
	window := send(n, down, up)
	within(t, "the downlink's rate", megabits(window.Report(down)), 7, 10.2)
	within(t, "the uplink's rate", megabits(window.Report(up)), 1.4, 2.1)
	within(t, "the median delay", window.Report(down, up).Delay(50), 90, 140)

	lab.Must(t, n.Link(SiteName(0)).SetRate(qos.Downlink, 4*qos.Mbit))
	faded := flood(qos.Downlink)
	report := send(n, faded).Report(faded)
	within(t, "the faded rate", megabits(report), 2.8, 4.1)
	within(t, "the faded median delay", report.Delay(50), 90, 140)
}

func TestNestedHopsAreShared(t *testing.T) {
	t.Parallel()
	n := build(t, Options{Sites: 3, Links: []LinkOptions{
		{Name: "ridge", Downlink: 6 * qos.Mbit},
		{Name: "valley", Parent: "ridge"},
		{Name: SiteName(0), Parent: "ridge"},
		{Name: SiteName(1), Parent: "valley"},
	}})
	var flows []*traffic.Flow
	for site := range n.ENodeBs {
		flows = append(flows, n.Flow(n.NewUE(site), qos.Downlink, 8*qos.Mbit, 1400))
	}
	up := n.Flow(n.NewUE(1), qos.Uplink, qos.Mbit, 1400)
	window := send(n, append(flows, up)...)
	within(t, "the rate behind the hop", megabits(window.Report(flows[:2]...)), 4.2, 6.2)
	within(t, "the farthest site's rate", megabits(window.Report(flows[1])), 1, 5)
	within(t, "the loss beside the hop and against the flood", window.Report(flows[2], up).Loss(), 0, 0)
}

func TestLinkDelaysInOrder(t *testing.T) {
	t.Parallel()
	n := build(t, Options{Sites: 1, Links: []LinkOptions{{Name: SiteName(0), Delay: 40 * time.Millisecond}}})
	lab.Must(t, n.KeepOrder(n.Gateway))
	lab.Must(t, n.Link(SiteName(0)).SetDelay(qos.Downlink, 100*time.Millisecond, 30*time.Millisecond))
	down, up := n.Flow(n.NewUE(0), qos.Downlink, 10*qos.Mbit, 1400), n.Flow(n.NewUE(0), qos.Uplink, qos.Mbit, 1400)
	window := send(n, down, up)
	report := window.Report(down)
	within(t, "the uplink's least delay", window.Report(up).Delay(0), 40, 50)
	within(t, "the downlink's least delay", report.Delay(0), 100, 115)
	within(t, "the downlink's jitter", report.Delay(95)-report.Delay(0), 10, 100)
	within(t, "packets lost or reordered", float64(report.Lost+report.Reordered), 0, 0)
}

func TestLinkDelaysAndDropsEchoes(t *testing.T) {
	t.Parallel()
	n := build(t, Options{Sites: 1, Links: []LinkOptions{{Name: SiteName(0), Delay: 20 * time.Millisecond}}})
	var conn net.Conn
	lab.Must(t, n.Gateway.Host.Do(func() (err error) {
		conn, err = net.Dial("ip4:icmp", n.ENodeBs[0].Address.String())
		return err
	}))
	defer conn.Close()
	ping := func() (time.Duration, error) {
		request, start := []byte{icmpEchoRequest, 0, 0xf7, 0xff, 0, 0, 0, 0}, time.Now()
		_, err := conn.Write(request)
		lab.Must(t, err)
		lab.Must(t, conn.SetReadDeadline(start.Add(time.Second)))
		_, err = conn.Read(make([]byte, 100))
		return time.Since(start), err
	}
	if took, err := ping(); err != nil || took < 40*time.Millisecond {
		t.Errorf("a ping took %s with the error %v, want a reply after 40 ms", took, err)
	}
	lab.Must(t, n.Link(SiteName(0)).DropEchoes(qos.Uplink, 100))
	if _, err := ping(); err == nil {
		t.Error("a reply crossed a link that drops them all")
	}
}

func TestBurstsQueueAndOverflow(t *testing.T) {
	t.Parallel()
	n := build(t, Options{Sites: 2, Links: []LinkOptions{
		{Name: SiteName(0), Downlink: 10 * qos.Mbit},
		{Name: SiteName(1), Downlink: 10 * qos.Mbit, Buffer: 20 * time.Millisecond},
	}})
	once, frames := n.Bursts(n.NewUE(0), qos.Downlink, 100_000, 1000, 0), n.Bursts(n.NewUE(1), qos.Downlink, 100_000, 1000, 400*time.Millisecond)
	start := time.Now()
	window := traffic.Window{From: start, To: send(n, once, frames).To}
	report := window.Report(once)
	if report.Sent != 100 || report.Bursts != 1 || report.WholeBursts != 1 {
		t.Errorf("one burst of 100 packets was reported as %d packets in %d bursts, %d of them whole", report.Sent, report.Bursts, report.WholeBursts)
	}
	within(t, "the milliseconds until the burst had arrived", report.LastArrival.Sub(start).Seconds()*1000, 80, 400)
	if report := window.Report(frames); report.Bursts < 2 || report.WholeBursts > 0 {
		t.Errorf("%d of %d bursts fitted into a buffer a quarter their size", report.WholeBursts, report.Bursts)
	}
}

func TestDownloadTakesItsRoundTrips(t *testing.T) {
	t.Parallel()
	n := build(t, Options{Sites: 1, Links: []LinkOptions{{Name: SiteName(0), Downlink: 30 * qos.Mbit, Delay: 25 * time.Millisecond}}})
	for _, options := range [][]Inner{nil, {IPv6, ECN}} {
		took, err := n.Download(n.NewUE(0), 200_000, options...)
		lab.Must(t, err)
		within(t, "the seconds for 200 KB", took.Seconds(), 0.2, 1)
	}
}

func TestFlowsReportInnerMarksAndDamage(t *testing.T) {
	t.Parallel()
	n := build(t, Options{Sites: 1})
	flow := func(options ...Inner) *traffic.Flow {
		return n.Flow(n.NewUE(0), qos.Downlink, qos.Mbit, 1400, options...)
	}
	untouched, v4, v6 := flow(ECN), flow(ECN), flow(ECN, IPv6)
	v4.Packet[1] |= gtpu.ECT1 // without mending the checksum
	v6.Packet[1] |= gtpu.ECT1 << 4
	window := send(n, untouched, v4, v6)
	for flow, want := range map[*traffic.Flow][2]int{untouched: {0, 0}, v4: {1, 1}, v6: {1, 0}} {
		if r := window.Report(flow); r.Sent == 0 || r.CE != want[0]*r.Sent || r.BadChecksums != want[1]*r.Sent {
			t.Errorf("of %d packets that begin % x, %d had CE and %d a bad checksum", r.Sent, flow.Packet[:2], r.CE, r.BadChecksums)
		}
	}
}
