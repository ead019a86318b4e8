package e2e

import (
	"slices"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// settle lets the packets that were sent before a change leave the queues.
const settle = 300 * time.Millisecond

func TestPreemptionAndReturn(t *testing.T) {
	light(t)
	const capacity, rate = 10 * qos.Mbit, 5 * qos.Mbit
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, capacity)
		routine, urgent, crowd := b.video(0, rate, 12), b.video(0, rate, 3), b.data(0, 9)
		b.load(routine, crowd)
		b.wantAdmission(routine, "guaranteed")
		routineFlow, urgentFlow := b.use(routine), b.use(urgent)
		stop := b.start(routineFlow, b.offer(crowd, 3*capacity))
		before := watch(0, span(700*time.Millisecond))
		time.Sleep(settle)

		b.load(urgent)
		stopUrgent := b.start(urgentFlow)
		b.wantAdmission(urgent, "guaranteed")
		b.wantAdmission(routine, "preempted")
		during := watch(settle, span(1500*time.Millisecond))
		stopUrgent()

		b.cli("bearers", "remove", urgent.IMSI)
		t.timed("seconds until ARP 12 is guaranteed again", b.awaitGuarantee(routine), atMost(2), atMost(3))
		after := watch(settle, span(time.Second))
		stop()

		t.whole("ARP 12 alone", before.Report(routineFlow))
		t.whole("ARP 3", everything().Report(urgentFlow))
		t.exact("ARP 12 pre-empted, % of its rate still flowing", percent(during.Report(routineFlow).Rate, rate), between(2, 90))
		t.marked("ARP 12 pre-empted", during.Report(routineFlow), qos.DefaultDSCP)
		t.whole("ARP 12 restored", after.Report(routineFlow))
		t.marked("ARP 12 restored", after.Report(routineFlow), qos.AF41)
	})
}

func TestRefusalDisturbsNobody(t *testing.T) {
	light(t)
	const capacity, rate = 10 * qos.Mbit, 5 * qos.Mbit
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, capacity)
		holder, polite, crowd := b.video(0, rate, 12), b.video(0, rate, 3), b.data(0, 9)
		polite.ARP.MayPreempt = false
		b.load(holder, crowd)
		holderFlow, politeFlow := b.use(holder), b.use(polite)
		stop := b.start(holderFlow, politeFlow, b.offer(crowd, 3*capacity))
		time.Sleep(settle)
		b.load(polite)
		window := watch(0, span(time.Second))
		stop()

		b.wantAdmission(polite, "refused")
		b.wantAdmission(holder, "guaranteed")
		t.whole("the holder", everything().Report(holderFlow))
		t.marked("the holder", everything().Report(holderFlow), qos.AF41)
		t.marked("the refused bearer", window.Report(politeFlow), qos.DefaultDSCP)
	})
}

func TestTrafficAboveTheGuarantee(t *testing.T) {
	const capacity, guarantee = 10 * qos.Mbit, 2 * qos.Mbit
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, capacity)
		eager := network.Guaranteed(b.NewUE(0), 2, guarantee, 3*capacity)
		neighbour, voice, crowd := b.video(0, 3*qos.Mbit, 8), b.voice(0), b.data(0, 6)
		b.load(eager, neighbour, voice, crowd)
		// run returns what the eager bearer gets when it offers that much.
		run := func(name string, offered qos.Rate, others ...*traffic.Flow) traffic.Report {
			eagerFlow, guaranteed := b.offer(eager, offered), []*traffic.Flow{b.use(neighbour), b.use(voice)}
			window := b.send(1200*time.Millisecond, slices.Concat(others, guaranteed, []*traffic.Flow{eagerFlow})...)
			t.whole(name+": the other guarantees", everything().Report(guaranteed...))
			t.none(name+": packets reordered", everything().Report(eagerFlow).Reordered)
			return window.Report(eagerFlow)
		}
		t.timed("with room: % lost of 2.5 times the GBR", run("with room", 5*qos.Mbit).Loss(), exactly(0), atMost(1))
		t.timed("overfilling the site: % of the GBR", percent(run("overfilling the site", 2*capacity).Rate, guarantee), atLeast(250), atLeast(200))
		t.timed("in a flood: % of the GBR", percent(run("in a flood", 5*qos.Mbit, b.offer(crowd, 3*capacity)).Rate, guarantee), between(98, 130), between(95, 150))
	})
}

func Test200Responders(t *testing.T) {
	const capacity, responders, cameras = 50 * qos.Mbit, 200, 40
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, capacity)
		var bearers, videos []qos.Bearer
		var voices, others, admitted []*traffic.Flow
		for i := range responders {
			data := b.NewUE(0)
			voice := network.Guaranteed(b.NewSibling(data), 65, voiceRate, 2*voiceRate)
			voice.ARP = qos.ARP{Level: 4, MayPreempt: true}
			bearers = append(bearers, data, voice)
			voices, others = append(voices, b.use(voice)), append(others, b.offer(data, 520*qos.Kbit))
			if i < cameras {
				video := network.Guaranteed(b.NewSibling(voice), 2, qos.Mbit, qos.Mbit*3/2)
				bearers, videos = append(bearers, video), append(videos, video)
			}
		}
		b.load(bearers...)
		rows := b.table()
		for _, video := range videos {
			if rows[video.Uplink.TEID].Admission == "guaranteed" {
				admitted = append(admitted, b.use(video))
			} else {
				others = append(others, b.use(video))
			}
		}
		flows := slices.Concat(voices, admitted, others)
		control := b.control()
		window := b.send(3*time.Second, append(flows, control)...)

		t.timed("offered, times the capacity", window.Report(flows...).Offered/float64(capacity), atLeast(2.9), atLeast(2))
		t.whole("voice", everything().Report(voices...))
		t.prompt("voice", everything().Report(voices...), 10, control)
		t.exact("videos admitted, of 40", float64(len(admitted)), between(15, cameras-1))
		t.whole("admitted video", everything().Report(admitted...))
		t.inOrder(flows)
	})
}

func TestSiteHalvedAndRestored(t *testing.T) {
	const capacity = 30 * qos.Mbit
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, capacity)
		voice, fitting, surplus, crowd := b.voice(0), b.video(0, 6*qos.Mbit, 3), b.video(0, 8*qos.Mbit, 10), b.data(0, 6)
		b.load(voice, fitting, surplus, crowd)
		kept, surplusFlow := []*traffic.Flow{b.use(voice), b.use(fitting)}, b.use(surplus)
		flows := append([]*traffic.Flow{surplusFlow, b.offer(crowd, 3*capacity)}, kept...)
		stop := b.start(flows...)
		time.Sleep(warmUp)

		b.cli("sites", "set", network.SiteName(0), "--downlink", (capacity / 2).String())
		b.wantAdmission(surplus, "preempted")
		halved := watch(settle, span(1500*time.Millisecond))

		lab.Must(t, b.agent.WriteConfig(b.Config(qos.RoleSGW, capacity+qos.Kbit)))
		b.cli("reload")
		t.timed("seconds until the other video is guaranteed again", b.awaitGuarantee(surplus), atMost(2), atMost(3))
		restored := watch(settle, span(1500*time.Millisecond))
		stop()

		t.whole("guarantees that still fit", everything().Report(kept...))
		t.timed("halved, % of the capacity carried", percent(wireRate(halved.Report(flows...)), capacity/2), between(94, 100), between(88, 102))
		t.timed("restored, % of the capacity carried", percent(wireRate(restored.Report(flows...)), capacity), between(94, 100), between(88, 102))
		t.whole("the other video, restored", restored.Report(surplusFlow))
	})
}
