package e2e

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

const (
	// warmUp empties a bucket 500 ms deep at three times its rate, and fills any queue.
	warmUp = 600 * time.Millisecond
	// drain lets the queues deliver what they hold once the senders have stopped.
	drain = 350 * time.Millisecond

	voiceSize, dataSize = 80, 1400
	voiceRate           = 32 * qos.Kbit // 50 packets a second
	roomy               = 40 * qos.Gbit // a site that never fills
)

// span returns how long to measure: as given in a test, and five times that at full length.
func span(short time.Duration) time.Duration {
	if *full {
		return 5 * short
	}
	return short
}

// watch lets the warm-up pass, and returns the window that follows when it is over.
func watch(warmUp, length time.Duration) traffic.Window {
	time.Sleep(warmUp)
	from := time.Now()
	time.Sleep(length)
	return traffic.Window{From: from, To: time.Now()}
}

// everything returns a window that holds a whole run. Its counts mean something, and its rates do not.
func everything() traffic.Window {
	return traffic.Window{From: time.Now().Add(-time.Hour), To: time.Now()}
}

// sender starts flows for a trial.
type sender struct {
	t              *trial
	meter          *traffic.Meter
	awaitReceivers func()
	drain          time.Duration
}

func newSender(t *trial, meter *traffic.Meter, awaitReceivers func()) sender {
	t.Cleanup(func() { t.stalled += meter.Stalled() })
	return sender{t, meter, awaitReceivers, drain}
}

// start sends the flows until stop is called, which returns when their last packets have arrived.
func (s sender) start(flows ...*traffic.Flow) (stop func()) {
	run := s.meter.Start(flows...)
	s.t.Cleanup(func() {
		run.Stop()
		s.t.overruns += uint64(everything().Report(flows...).Refused)
	})
	return func() {
		run.Stop()
		time.Sleep(s.drain)
		s.awaitReceivers()
	}
}

// send runs the flows and returns a window in which they were steady.
func (s sender) send(length time.Duration, flows ...*traffic.Flow) traffic.Window {
	defer s.start(flows...)()
	return watch(warmUp, span(length))
}

// bed is a network with Firelane on one of its hosts, unless agent is nil.
type bed struct {
	*network.Network
	sender
	agent *lab.Agent
	// leaving is the direction that Firelane queues and marks.
	leaving qos.Direction
}

// plainBed returns a bed with no Firelane.
func plainBed(t *trial, role qos.Role, options network.Options) *bed {
	n, err := network.New(options)
	lab.Must(t, err)
	t.Cleanup(func() {
		defer n.Close()
		overruns, err := n.Overruns()
		lab.Must(t, err)
		t.overruns += overruns
	})
	b := &bed{Network: n, sender: newSender(t, &n.Meter, func() { n.AwaitReceivers() }), leaving: role.Leaving()}
	if len(options.Links) > 0 {
		t.emulatesLink = true
		b.drain += longestPath(options.Links)
		lab.Must(t, n.KeepOrder(n.Sender(b.leaving)))
	}
	return b
}

// longestPath returns how long a packet can take to cross links whose FIFOs are full.
func longestPath(links []network.LinkOptions) (longest time.Duration) {
	paths := map[string]time.Duration{}
	for _, link := range links {
		paths[link.Name] = paths[link.Parent] + cmp.Or(link.Buffer, network.DefaultBuffer) + link.Delay + link.Jitter
		longest = max(longest, paths[link.Name])
	}
	return longest
}

// prepareBedOn leaves the agent to be started.
func prepareBedOn(t *trial, role qos.Role, options network.Options, config func(*network.Network) string) *bed {
	b := plainBed(t, role, options)
	b.agent = lab.PrepareAgent(t, b.Host(role), config(b.Network))
	return b
}

// prepareBed is prepareBedOn for sites whose links are limited by Firelane alone.
func prepareBed(t *trial, role qos.Role, sites int, capacity qos.Rate) *bed {
	b := prepareBedOn(t, role, network.Options{Sites: sites}, func(n *network.Network) string { return n.Config(role, capacity) })
	if capacity != roomy {
		lab.Must(t, b.KeepOrder(b.Sender(b.leaving)))
	}
	return b
}

func newBed(t *trial, role qos.Role, sites int, capacity qos.Rate) *bed {
	b := prepareBed(t, role, sites, capacity)
	lab.Must(t, b.agent.Start(t.Context()))
	return b
}

func (b *bed) cli(args ...string) string {
	b.t.Helper()
	output, err := b.agent.CLI(args...)
	lab.Must(b.t, err)
	return output
}

func (b *bed) load(bearers ...qos.Bearer) {
	b.t.Helper()
	if b.agent != nil {
		lab.Must(b.t, b.agent.Load(bearers...))
	}
}

// table is the output of `firelane bearers`, by uplink TEID.
type table map[uint32]wire.Bearer

func (b *bed) table() table {
	b.t.Helper()
	rows, err := lab.Rows[wire.Bearer](b.agent, "bearers")
	lab.Must(b.t, err)
	byTEID := table{}
	for _, row := range rows {
		byTEID[row.Uplink.TEID] = row
	}
	return byTEID
}

func (rows table) leg(bearer qos.Bearer, direction qos.Direction) wire.BearerLeg {
	if direction == qos.Uplink {
		return rows[bearer.Uplink.TEID].Uplink
	}
	return rows[bearer.Uplink.TEID].Downlink
}

// miscounted returns by how much the counters of a bearer differ from what its only flow sent and delivered.
func (rows table) miscounted(bearer qos.Bearer, direction qos.Direction, flow *traffic.Flow) int {
	leg, report := rows.leg(bearer, direction), everything().Report(flow)
	arrived := report.Sent - report.Lost
	distance := func(counted uint64, seen int) int { return max(int(counted)-seen, seen-int(counted)) }
	return distance(leg.Packets, arrived) + distance(leg.Dropped, report.Lost) + distance(leg.Bytes, arrived*len(flow.Packet))
}

func (b *bed) wantAdmission(bearer qos.Bearer, want string) {
	b.t.Helper()
	if got := b.table()[bearer.Uplink.TEID].Admission; got != want {
		b.t.Errorf("the bearer of %s at ARP %d is %q, want %q", bearer.IMSI, bearer.ARP.Level, got, want)
	}
}

// awaitGuarantee returns how many seconds pass until a bearer is guaranteed.
func (b *bed) awaitGuarantee(bearer qos.Bearer) float64 {
	start := time.Now()
	for b.table()[bearer.Uplink.TEID].Admission != "guaranteed" && time.Since(start) < 6*time.Second {
		time.Sleep(50 * time.Millisecond)
	}
	return time.Since(start).Seconds()
}

// voice returns a new UE's push-to-talk bearer.
func (b *bed) voice(site int) qos.Bearer {
	return network.Guaranteed(b.NewUE(site), 65, voiceRate, 2*voiceRate)
}

// video returns a new UE's video bearer, which may pre-empt and be pre-empted.
func (b *bed) video(site int, rate qos.Rate, level uint8) qos.Bearer {
	bearer := network.Guaranteed(b.NewUE(site), 2, rate, 2*rate)
	bearer.ARP = qos.ARP{Level: level, MayPreempt: true, Preemptable: true}
	return bearer
}

// data returns a new UE's default bearer.
func (b *bed) data(site int, qci qos.QCI) qos.Bearer {
	bearer := b.NewUE(site)
	bearer.QCI = qci
	return bearer
}

// offer returns a flow of full packets in the direction that is queued.
func (b *bed) offer(bearer qos.Bearer, rate qos.Rate) *traffic.Flow {
	return b.Flow(bearer, b.leaving, rate, dataSize)
}

// use returns a flow at exactly a bearer's guarantee.
func (b *bed) use(bearer qos.Bearer) *traffic.Flow {
	if bearer.QCI == 65 {
		return b.Flow(bearer, b.leaving, voiceRate, voiceSize)
	}
	return b.offer(bearer, bearer.Leg(b.leaving).GBR)
}

// control returns a flow that Firelane does not queue, so that its delay is the machine's own.
func (b *bed) control() *traffic.Flow {
	lab.Must(b.t, b.KeepOrder(b.Sender(1-b.leaving))) // so that it waits for the same CPU
	return b.Flow(b.NewUE(0), 1-b.leaving, 10*voiceRate, voiceSize)
}

// prompt records the 98th percentile of a delay. A noisy machine may add what it added to the control flow.
func (t *trial) prompt(name string, report traffic.Report, milliseconds float64, control *traffic.Flow) {
	machine := everything().Report(control)
	t.timed(fmt.Sprintf("%s, p98 in ms (not queued: %.2f)", name, machine.Delay(98)),
		report.Delay(98), atMost(milliseconds), atMost(2*milliseconds+machine.Delay(99.5)))
}

// percent returns a measured bit rate as a percentage of a stated one.
func percent(measured float64, of qos.Rate) float64 { return 100 * measured / float64(of) }

// wireRate returns the bit/s of the frames that arrived.
func wireRate(report traffic.Report) float64 {
	return report.Rate + report.PacketRate*network.FrameOverhead*8
}

// atLimit records a rate that a limit should have set.
func (t *trial) atLimit(name string, report traffic.Report, limit qos.Rate) {
	t.timed(name+", % of "+limit.String(), percent(report.Rate, limit), between(98, 102), between(95, 105))
}

// marked records that every packet that arrived had the mark.
func (t *trial) marked(name string, report traffic.Report, dscp qos.DSCP) {
	t.exact(name+", % marked "+dscp.String(), report.Marked(dscp), exactly(100))
}

// whole records that packets were sent and all of them arrived.
func (t *trial) whole(name string, report traffic.Report) {
	t.exact(name+", % lost", report.Loss(), exactly(0))
	if report.Refused > 0 {
		t.Logf("%s: the sender's socket refused %d of the %d packets lost", name, report.Refused, report.Lost)
	}
}

// inOrder records that no packet of a run was reordered or duplicated.
func (t *trial) inOrder(flows ...[]*traffic.Flow) {
	report := everything().Report(slices.Concat(flows...)...)
	t.none("packets reordered or duplicated", report.Reordered+report.Duplicated)
}
