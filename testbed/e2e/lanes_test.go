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

func TestTwoSitesFloodedFromOneSocket(t *testing.T) {
	scenario(t, func(t *trial) { floodSites(t, qos.RoleSGW, 2, 30*qos.Mbit) })
}

func TestUplinkFloodedAtAnENodeB(t *testing.T) {
	scenario(t, func(t *trial) { floodSites(t, qos.RoleENodeB, 1, 10*qos.Mbit) })
}

// floodSites offers each site three times its capacity, beside voice and video.
func floodSites(t *trial, role qos.Role, count int, capacity qos.Rate) {
	type site struct {
		voices                       []*traffic.Flow
		video, preferred, bestEffort *traffic.Flow
		all                          []*traffic.Flow
	}
	b := newBed(t, role, count, capacity)
	sites := make([]site, count)
	var bearers []qos.Bearer
	var flows []*traffic.Flow
	for i := range sites {
		s := &sites[i]
		for range 4 {
			voice := b.voice(i)
			bearers, s.voices = append(bearers, voice), append(s.voices, b.use(voice))
		}
		video, preferred, bestEffort := b.video(i, capacity/6, 5), b.data(i, 6), b.data(i, 9)
		s.video, s.preferred, s.bestEffort = b.use(video), b.offer(preferred, capacity*3/2), b.offer(bestEffort, capacity*3/2)
		s.all = append([]*traffic.Flow{s.video, s.preferred, s.bestEffort}, s.voices...)
		bearers, flows = append(bearers, video, preferred, bestEffort), append(flows, s.all...)
	}
	b.load(bearers...)
	control := b.control()
	window := b.send(3*time.Second, append(flows, control)...)

	for i, s := range sites {
		name := network.SiteName(i)
		voice, video := everything().Report(s.voices...), everything().Report(s.video)
		preferred, bestEffort := window.Report(s.preferred), window.Report(s.bestEffort)
		t.whole(name+" QCI 65", voice)
		t.prompt(name+" QCI 65", voice, 2, control)
		t.marked(name+" QCI 65", voice, qos.EF)
		t.whole(name+" GBR video", video)
		t.marked(name+" GBR video", video, qos.AF41)
		t.marked(name+" QCI 6", preferred, qos.AF21)
		t.timed(name+" QCI 6, times the rate of QCI 9", preferred.Rate/bestEffort.Rate, atLeast(10), atLeast(4))
		t.timed(name+" QCI 9, % of its floor", percent(wireRate(bestEffort), capacity/20), atLeast(98), atLeast(90))
		t.timed(name+" QCI 9, p98 in ms", bestEffort.Delay(98), atMost(300), atMost(300))
		t.timed(name+", % of its capacity carried", percent(wireRate(window.Report(s.all...)), capacity), between(94, 100), between(88, 101))
	}
	t.none("packets that the sender's socket refused", everything().Report(flows...).Refused)
	t.inOrder(flows)
}

func TestEndMarkerStaysBehindItsData(t *testing.T) {
	light(t)
	const capacity = 10 * qos.Mbit
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, capacity)
		// Each bearer is offered more than it gets, so it has packets waiting when its End Marker is sent.
		rival := b.data(0, 70)
		bearers := []qos.Bearer{b.data(0, 9), b.data(0, 8), b.data(0, 6), network.Guaranteed(b.NewUE(0), 2, qos.Mbit, capacity)}
		b.load(append(slices.Clone(bearers), rival)...)
		var flows []*traffic.Flow
		for _, bearer := range bearers {
			flows = append(flows, b.offer(bearer, capacity/2))
		}
		stopRival := b.start(b.offer(rival, 2*capacity))
		run := b.Meter.Start(flows...)
		time.Sleep(warmUp)
		run.Stop()
		ended := time.Now()
		for _, bearer := range bearers {
			lab.Must(t, b.Gateway.SendEndMarker(bearer.Downlink.Tunnel))
		}
		time.Sleep(400 * time.Millisecond)
		stopRival()

		var lost, early, waiting int
		for i, bearer := range bearers {
			last := everything().Report(flows[i]).LastArrival
			if last.After(ended) {
				waiting++
			}
			if at, arrived := b.ENodeBs[0].EndMarker(bearer.Downlink.TEID); !arrived {
				lost++
			} else if at.Before(last) {
				early++
			}
		}
		t.timed("bearers with data still queued", float64(waiting), atLeast(1), atLeast(1))
		t.none("End Markers ahead of their data", early)
		t.none("End Markers lost", lost)
	})
}

func TestUplinkPolicingAtAGateway(t *testing.T) {
	const capacity, guarantee = 10 * qos.Mbit, 4 * qos.Mbit
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, capacity)
		video, bulk := b.video(0, guarantee, 5), b.data(0, 9)
		b.load(video, bulk)
		upload := func(length time.Duration) (videoReport, bulkReport traffic.Report) {
			videoFlow, bulkFlow := b.Flow(video, qos.Uplink, guarantee, dataSize), b.Flow(bulk, qos.Uplink, 3*capacity, dataSize)
			window := b.send(length, videoFlow, bulkFlow)
			return window.Report(videoFlow), window.Report(bulkFlow)
		}
		_, unpoliced := upload(200 * time.Millisecond)
		t.whole("by default, non-GBR uplink", unpoliced)

		lab.Must(t, b.agent.WriteConfig(b.Config(qos.RoleSGW, capacity)+"    police_uplink: true\n"))
		b.cli("reload")
		guaranteed, policed := upload(2 * time.Second)
		t.whole("policed, GBR uplink", guaranteed)
		t.timed("policed, % of the uplink's capacity passed", percent(wireRate(guaranteed)+wireRate(policed), capacity), between(90, 101), between(85, 104))
	})
}
