package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// Some hosts and links deliver a packet's last fragment first, before anything tells its bearer. If those
// of a policed flood pass alone, they fill the receiver's reassembly memory, which every bearer needs.
func TestLastFirstFragments(t *testing.T) {
	for name, options := range map[string]lab.VethOptions{"XDP": {}, "tc": {MTU: 9000}} {
		t.Run(name, func(t *testing.T) {
			scenario(t, func(t *trial) { sendLastFirst(t, byVeth(options)) })
		})
	}
}

func sendLastFirst(t *trial, join joiner) {
	// Two fragments each, so that a flood's would fill the kernel's 4 MiB in about a second.
	const size, floodFactor = 2800, 15
	var meter traffic.Meter
	var bearers []qos.Bearer
	offer := func(l link, f form, percentOfLimit qos.Rate) []formFlow {
		f.size, f.raw = size, true
		more, flows := f.flows(t, l, &meter, len(bearers)+1)
		bearers = append(bearers, more...)
		for _, flow := range flows {
			flow.Rate = flow.bearer.Leg(flow.direction).MBR * percentOfLimit / 100
		}
		return flows
	}
	offerAll := func(l link) (floods, bystanders []formFlow) {
		for outer, family := range []string{"IPv4", "IPv6"} {
			floods = append(floods, offer(l, form{name: family + " flood", outer: outer, lastFirst: true}, 100*floodFactor)...)
			bystanders = slices.Concat(bystanders,
				offer(l, form{name: family + " bystander", outer: outer, lastFirst: true}, 50),
				offer(l, form{name: family + " bystander in order", outer: outer}, 50))
		}
		return floods, bystanders
	}
	l, plain := newLink(t, join, &meter), newLink(t, join, &meter)
	floods, bystanders := offerAll(l)
	lab.Must(t, lab.StartAgent(t, l[qos.Uplink].host, linkConfig).Load(bearers...))
	plainFloods, plainBystanders := offerAll(plain)
	var flows []*traffic.Flow
	for _, flow := range slices.Concat(floods, bystanders, plainFloods, plainBystanders) {
		flows = append(flows, flow.Flow)
	}
	window := newSender(t, &meter, func() { l.awaitReceivers(); plain.awaitReceivers() }).send(2500*time.Millisecond, flows...)

	for i, flood := range floods {
		limit := flood.bearer.Leg(flood.direction).MBR
		t.atLimit(flood.name, window.Report(flood.Flow), limit)
		t.beside(throughFIFO, percent(window.Report(plainFloods[i].Flow).Rate, limit))
	}
	for i, bystander := range bystanders {
		t.whole(bystander.name, everything().Report(bystander.Flow))
		t.beside(throughFIFO, everything().Report(plainBystanders[i].Flow).Loss())
	}
	for direction, end := range l {
		t.beside(fmt.Sprintf("%s packets that wait for reassembly", qos.Direction(direction)), float64(end.partialPackets(t)))
	}
}

// If a last fragment waited as best effort while its first took a better lane, the receiver would give up on the packet.
func TestLastFirstFragmentsOnAFullSite(t *testing.T) {
	const size, capacity = 2800, 20 * qos.Mbit
	scenario(t, func(t *trial) {
		var meter traffic.Meter
		l := newLink(t, byVeth(lab.VethOptions{}), &meter)
		var bearers []qos.Bearer
		downlink := func(outer int, rate qos.Rate, change func(*qos.Bearer)) *traffic.Flow {
			more, flows := form{outer: outer, size: size, raw: true, lastFirst: true}.flows(t, l, &meter, len(bearers)+1)
			change(&more[0])
			bearers = append(bearers, more[0])
			flow := flows[slices.IndexFunc(flows, func(f formFlow) bool { return f.direction == qos.Downlink })].Flow
			flow.Rate = rate
			return flow
		}
		guaranteed := func(*qos.Bearer) {}
		bestEffort := func(b *qos.Bearer) {
			b.QCI, b.Uplink.GBR, b.Uplink.MBR, b.Downlink.GBR, b.Downlink.MBR = 9, 0, 0, 0, 0
		}
		var floods, videos, modests []*traffic.Flow
		for outer := range 2 {
			floods = append(floods, downlink(outer, capacity, bestEffort))
			videos = append(videos, downlink(outer, qos.Mbit, guaranteed))
			modests = append(modests, downlink(outer, qos.Mbit/2, bestEffort))
		}
		config := strings.ReplaceAll(linkConfig, "1Gbit", capacity.String())
		lab.Must(t, lab.StartAgent(t, l[qos.Uplink].host, config).Load(bearers...))
		window := newSender(t, &meter, l.awaitReceivers).send(time.Second, slices.Concat(floods, videos, modests)...)

		t.whole("guaranteed video", everything().Report(videos...))
		t.whole("light best-effort bearers", everything().Report(modests...))
		t.timed("% of the capacity carried", percent(window.Report(slices.Concat(floods, videos, modests)...).Rate, capacity), between(90, 100), between(80, 101))
	})
}
