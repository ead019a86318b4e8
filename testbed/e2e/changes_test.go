package e2e

import (
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

func TestBearerChangedUnderTraffic(t *testing.T) {
	const low, high = 2 * qos.Mbit, 8 * qos.Mbit
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, roomy)
		bearer := b.NewUE(0)
		change := func(qci qos.QCI, limit qos.Rate) {
			bearer.QCI, bearer.Uplink.APNAMBR, bearer.Downlink.APNAMBR = qci, limit, limit
			b.load(bearer)
		}
		change(9, low)
		up, down := b.Flow(bearer, qos.Uplink, 3*high, dataSize), b.offer(bearer, 3*high)
		stop := b.start(up, down)
		time.Sleep(warmUp)
		// Each window opens as the command returns, with no warm-up.
		change(6, high)
		raised := watch(0, span(1500*time.Millisecond))
		change(70, low)
		lowered := watch(0, span(1500*time.Millisecond))
		stop()

		t.marked("as QCI 6", raised.Report(down), qos.AF21)
		t.marked("as QCI 70", lowered.Report(down), qos.AF31)
		rows := b.table()
		for direction, flow := range []*traffic.Flow{qos.Uplink: up, qos.Downlink: down} {
			name := qos.Direction(direction).String()
			t.atLimit(name+" raised", raised.Report(flow), high)
			t.atLimit(name+" lowered", lowered.Report(flow), low)
			t.none(name+", difference between the counters and the packets", rows.miscounted(bearer, qos.Direction(direction), flow))
		}
	})
}

func TestKilledAndRestartedUnderTraffic(t *testing.T) {
	const capacity, limit, outage = 30 * qos.Mbit, 2 * qos.Mbit, 300 * time.Millisecond
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, capacity)
		voice, video, capped, crowd := b.voice(0), b.video(0, 10*qos.Mbit, 5), b.data(0, 70), b.data(0, 9)
		capped.Uplink.APNAMBR, capped.Downlink.APNAMBR = limit, limit
		b.load(voice, video, capped, crowd)
		voiceFlow, videoFlow, videoUp := b.use(voice), b.use(video), b.Flow(video, qos.Uplink, 10*qos.Mbit, dataSize)
		// At ten times the limit, even a short lapse shows in the rate.
		up, down := b.Flow(capped, qos.Uplink, 10*limit, dataSize), b.offer(capped, 10*limit)
		crowdFlow := b.offer(crowd, 2*capacity)
		stop := b.start(voiceFlow, videoFlow, videoUp, up, down, crowdFlow)
		time.Sleep(warmUp)

		window := traffic.Window{From: time.Now()}
		for range span(3*outage) / outage {
			b.agent.Kill()
			time.Sleep(outage)
			lab.Must(t, b.agent.Start(t.Context()))
		}
		window.To = watch(0, outage).To
		stop()

		t.whole("voice and video", everything().Report(voiceFlow, videoFlow, videoUp))
		t.marked("video", everything().Report(videoFlow), qos.AF41)
		t.atLimit("uplink", window.Report(up), limit)
		t.atLimit("downlink", window.Report(down), limit)
		t.timed("% of the site's capacity carried", percent(wireRate(window.Report(voiceFlow, videoFlow, down, crowdFlow)), capacity), between(94, 100), between(85, 101))
		rows := b.table()
		t.exact("bearers", float64(len(rows)), exactly(4))
		t.none("difference between the counters and the packets", rows.miscounted(voice, qos.Downlink, voiceFlow)+
			rows.miscounted(video, qos.Uplink, videoUp)+rows.miscounted(capped, qos.Uplink, up)+rows.miscounted(capped, qos.Downlink, down))
		t.inOrder([]*traffic.Flow{voiceFlow, videoFlow, down, crowdFlow})
	})
}

func TestEmergencyLiftsAUserAboveAFlood(t *testing.T) {
	const capacity = 20 * qos.Mbit
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, capacity)
		radio, tablet, crowd := b.NewUE(0), b.NewUE(0), b.data(0, 70)
		b.load(radio, tablet, crowd)
		const user = "sip:firefighter@example.org"
		_, err := b.agent.CLIInput("user_id,imsi\n"+user+","+radio.IMSI+"\n"+user+","+tablet.IMSI+"\n", "users", "import", "/dev/stdin")
		lab.Must(t, err)
		own := []*traffic.Flow{b.offer(radio, 4*qos.Mbit), b.offer(tablet, 4*qos.Mbit)}
		stop := b.start(append([]*traffic.Flow{b.offer(crowd, 3*capacity)}, own...)...)
		before := watch(warmUp, span(500*time.Millisecond))
		b.cli("emergency", "start", user)
		during := watch(0, span(time.Second))
		rows := b.table()
		b.cli("emergency", "clear", user)
		after := watch(warmUp, span(500*time.Millisecond))
		stop()

		t.exact("before, % lost", before.Report(own...).Loss(), atLeast(30))
		t.whole("in the emergency", during.Report(own...))
		t.exact("the worse ARP level in the emergency", float64(max(rows[radio.Uplink.TEID].Effective.ARP.Level, rows[tablet.Uplink.TEID].Effective.ARP.Level)), exactly(1))
		t.exact("once cleared, % lost", after.Report(own...).Loss(), atLeast(30))
	})
}
