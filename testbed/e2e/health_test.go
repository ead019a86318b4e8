package e2e

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
	"github.com/firelane-lte/firelane/testbed/internal/network"
)

// awaitHealth waits until a site has a state and exactly the reasons whose codes follow it, and returns its health.
func (b *bed) awaitHealth(name, want string) *wire.SiteHealth {
	b.t.Helper()
	for deadline := time.Now().Add(25 * time.Second); ; time.Sleep(200 * time.Millisecond) {
		sites, err := lab.Rows[wire.Site](b.agent, "sites", "--site", name)
		lab.Must(b.t, err)
		words := []string{sites[0].Health.State}
		for _, reason := range sites[0].Health.Reasons {
			words = append(words, reason.Code)
		}
		if strings.Join(words, " ") == want {
			return sites[0].Health
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("%s never became %q:\n%s", name, want, b.cli("sites"))
		}
	}
}

func (b *bed) wantOutput(want string, args ...string) {
	b.t.Helper()
	if output := b.cli(args...); !strings.Contains(output, want) {
		b.t.Errorf("%v does not say %q:\n%s", args, want, output)
	}
}

// bedOnLink has a gateway with one site, whose link really has the configured capacity.
func bedOnLink(t *trial, capacity qos.Rate) *bed {
	link := network.LinkOptions{Name: network.SiteName(0), Downlink: capacity, Uplink: capacity}
	b := prepareBedOn(t, qos.RoleSGW, network.Options{Sites: 1, Links: []network.LinkOptions{link}},
		func(n *network.Network) string { return n.Config(qos.RoleSGW, capacity) })
	lab.Must(t, b.agent.Start(t.Context()))
	return b
}

func TestAReportedFadeIsFollowedAcrossARestart(t *testing.T) {
	light(t)
	const capacity, faded, rate = 20 * qos.Mbit, 8 * qos.Mbit, 4 * qos.Mbit
	scenario(t, func(t *trial) {
		b, site := bedOnLink(t, capacity), network.SiteName(0)
		voice, urgent, routine, crowd := b.voice(0), b.video(0, rate, 3), b.video(0, rate, 12), b.data(0, 9)
		b.load(voice, urgent, routine, crowd)
		b.awaitHealth(site, "assumed")

		lab.Must(t, b.Link(site).SetRate(qos.Downlink, faded+faded/20))
		b.wantOutput("has 8Mbit of downlink, until the next report", "sites", "capacity", site, "--downlink", "8Mbit")
		b.wantAdmission(routine, "preempted")
		b.wantOutput("1 GBR bearer lacks its guarantee", "status")
		b.agent.Kill()
		lab.Must(t, b.agent.Start(t.Context()))
		b.cli("reload")
		voiceFlow, videoFlow, flood, control := b.use(voice), b.use(urgent), b.offer(crowd, capacity), b.control()
		window := b.send(time.Second, voiceFlow, videoFlow, flood, control)
		t.whole("voice", window.Report(voiceFlow))
		t.whole("the video that kept its guarantee", window.Report(videoFlow))
		t.prompt("voice", window.Report(voiceFlow), 10, control)
		t.timed("carried, % of the reported rate", percent(wireRate(window.Report(voiceFlow, videoFlow, flood)), faded), between(95, 102), between(88, 104))
		if health := b.awaitHealth(site, "degraded guarantees_lost"); health.Capacity != faded || health.Source != "reported" {
			t.Errorf("the health is %+v", health)
		}

		lab.Must(t, b.Link(site).SetRate(qos.Downlink, capacity))
		b.cli("sites", "capacity", site, "--downlink", "9Mbit", "--for", "1s")
		b.awaitHealth(site, "assumed")
		b.awaitGuarantee(routine)
		b.wantAdmission(routine, "guaranteed")
		flood = b.offer(crowd, 2*capacity)
		t.timed("carried once the report is over, % of the capacity", percent(wireRate(b.send(time.Second, flood).Report(flood)), capacity), atLeast(95), atLeast(85))
	})
}

func TestAFullUplinkThatNobodyQueuesIsWarnedOf(t *testing.T) {
	light(t)
	const capacity = 5 * qos.Mbit
	scenario(t, func(t *trial) {
		b, site := bedOnLink(t, capacity), network.SiteName(0)
		crowd := b.data(0, 9)
		b.load(crowd)
		stop := b.start(b.Flow(crowd, qos.Uplink, 2*capacity, dataSize))
		b.awaitHealth(site, "degraded arriving_congested")
		b.wantOutput("the uplink is full at about 5Mbit", "status")
		b.cli("sites", "set", site, "--far-end-queues")
		b.awaitHealth(site, "assumed")
		b.cli("reload")
		b.awaitHealth(site, "degraded arriving_congested")
		stop()

		// Two thirds of the link is no congestion.
		defer b.start(b.Flow(crowd, qos.Uplink, 2*capacity/3, dataSize))()
		b.awaitHealth(site, "assumed")
	})
}

func TestAHopThatStopsAnsweringDegradesTheSiteBehindIt(t *testing.T) {
	light(t)
	scenario(t, func(t *trial) {
		site := network.SiteName(0)
		links := []network.LinkOptions{{Name: "ridge", Delay: 10 * time.Millisecond}, {Name: site, Parent: "ridge"}}
		b := prepareBedOn(t, qos.RoleSGW, network.Options{Sites: 1, Links: links}, func(n *network.Network) string {
			return n.Config(qos.RoleSGW, 10*qos.Mbit) + "    parent: ridge\n" +
				"  - {name: ridge, downlink: 10Mbit, sense: true, probe: " + n.Link("ridge").Address.String() + "}\n"
		})
		lab.Must(t, b.agent.Start(t.Context()))
		crowd := b.data(0, 9)
		b.load(crowd)
		defer b.start(b.offer(crowd, qos.Mbit))()
		if health := b.awaitHealth("ridge", "ok"); health.Source != "sensed" || health.Probe.BaseDelayMS < 10 {
			t.Errorf("the health is %+v, with the probe %+v", health, health.Probe)
		}
		b.awaitHealth(site, "assumed")

		lab.Must(t, b.Link("ridge").DropEchoes(qos.Uplink, 100))
		if health := b.awaitHealth("ridge", "degraded probe_unanswered"); health.Probe.Loss == 0 {
			t.Errorf("the probe is %+v", health.Probe)
		}
		b.awaitHealth(site, "degraded hop")
		lab.Must(t, b.Link("ridge").DropEchoes(qos.Uplink, 0))
		b.awaitHealth(site, "assumed")
	})
}

func TestDroppedSignallingDegradesASiteAndAFloodDoesNot(t *testing.T) {
	light(t)
	const capacity = 5 * qos.Mbit
	scenario(t, func(t *trial) {
		b, site := newBed(t, qos.RoleSGW, 1, capacity), network.SiteName(0)
		greedy, ims, crowd := b.video(0, qos.Mbit, 9), b.data(0, 5), b.data(0, 9)
		b.load(greedy, ims, crowd)
		b.send(time.Second, b.offer(crowd, 3*capacity), b.offer(greedy, 2*qos.Mbit))
		if output := b.cli("sites", "--json"); !strings.Contains(output, `"reasons":[]`) {
			t.Errorf("a flood, and video above its guarantee, gave %s", output)
		}
		defer b.start(b.offer(ims, capacity))()
		health := b.awaitHealth(site, "degraded priority_dropped")
		if !slices.Contains(health.Explanations(), "signalling traffic was dropped in the last 10 seconds") {
			t.Errorf("the health is %+v", health)
		}
	})
}

func TestASensedRateOutlastsARestartButNotSensingItself(t *testing.T) {
	light(t)
	const capacity, faded, rate = 20 * qos.Mbit, 8 * qos.Mbit, 4 * qos.Mbit
	scenario(t, func(t *trial) {
		b, site := bedOnLink(t, capacity), network.SiteName(0)
		b.cli("sites", "set", site, "--sense")
		urgent, routine, crowd := b.video(0, rate, 3), b.video(0, rate, 12), b.data(0, 9)
		b.load(urgent, routine, crowd)
		b.awaitHealth(site, "ok")
		lab.Must(t, b.Link(site).SetRate(qos.Downlink, faded))
		stop := b.start(b.offer(crowd, capacity))
		b.awaitHealth(site, "degraded guarantees_lost")
		time.Sleep(2 * time.Second) // the sensor drains the link before it settles
		stop()

		lab.Must(t, b.agent.Stop())
		lab.Must(t, b.agent.Start(t.Context()))
		time.Sleep(1500 * time.Millisecond) // a guarantee that the start gave back would be in force by now
		b.wantAdmission(routine, "preempted")
		b.wantAdmission(urgent, "guaranteed")
		kept := b.awaitHealth(site, "degraded guarantees_lost").Capacity
		t.timed("the capacity after a restart, % of the link's", percent(float64(kept), faded), between(85, 105), between(70, 125))

		lab.Must(t, b.Link(site).SetRate(qos.Downlink, capacity))
		b.cli("reload")
		b.awaitHealth(site, "assumed")
		flood := b.offer(crowd, 2*capacity)
		t.timed("carried without sensing, % of the capacity", percent(wireRate(b.send(time.Second, flood).Report(flood)), capacity), atLeast(95), atLeast(85))
		b.wantAdmission(routine, "guaranteed")
	})
}
