package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

func TestBurstOnAnIdleSite(t *testing.T) {
	light(t)
	capacities, sizes := []qos.Rate{30 * qos.Mbit, 10 * qos.Mbit, 2 * qos.Mbit}, []int{150_000, 100_000, 14_000}
	scenario(t, func(t *trial) {
		c := newComparison(t, stations(0, capacities...)...)
		var bursts []*traffic.Flow
		for site, size := range sizes {
			bearer := c.NewUE(site)
			c.load(bearer)
			bursts = append(bursts, c.bursts(bearer, size, dataSize, 0))
		}
		c.send(0, bursts...)
		for site, burst := range bursts {
			name := fmt.Sprintf("%d KB at %s", sizes[site]/1000, capacities[site])
			c.whole(name, burst)
			t.beside(name+", ms until the last packet", everything().Report(burst).Delay(100))
			t.beside(throughFIFO, everything().Report(c.plain(burst)...).Delay(100))
		}
		t.inOrder(bursts)
	})
}

func TestKeyFramesInAFlood(t *testing.T) {
	const capacity, guarantee, keyFrame = 30 * qos.Mbit, 2 * qos.Mbit, 100_000
	limits := []qos.Rate{2 * guarantee, guarantee}
	scenario(t, func(t *trial) {
		c := newComparison(t, stations(0, capacity, capacity)...)
		var floods, videos []*traffic.Flow
		for site, limit := range limits {
			camera, crowd := network.Guaranteed(c.NewUE(site), 2, guarantee, limit), c.NewUE(site)
			c.load(camera, crowd)
			floods, videos = append(floods, c.offer(crowd, capacity*3/2)), append(videos, c.bursts(camera, keyFrame, dataSize, time.Second))
		}
		stopFloods := c.start(floods...)
		time.Sleep(warmUp)
		stopVideos := c.start(videos...)
		time.Sleep(span(3 * time.Second))
		concurrently(stopVideos, func() { time.Sleep(drain); stopFloods() })

		for site, video := range videos {
			name := "MBR " + limits[site].String()
			ours, plain := everything().Report(video), everything().Report(c.plain(video)...)
			c.whole(name, video)
			t.exact(name+", key frames whole", float64(ours.WholeBursts), exactly(float64(ours.Bursts)))
			t.beside(throughFIFO, float64(plain.WholeBursts))
			t.timed(name+", longest delay in ms", ours.Delay(100), atMost(150), atMost(150)) // the budget of QCI 2
			t.beside(throughFIFO, plain.Delay(100))
			t.marked(name, ours, qos.AF41)
		}
		t.inOrder(videos)
	})
}

// A group call begins with one SIP INVITE to each member, all at once.
func TestGroupCallSetUp(t *testing.T) {
	light(t)
	const capacity, members, invite = 30 * qos.Mbit, 60, 1200
	names := []string{"on an idle site", "in a flood"}
	scenario(t, func(t *trial) {
		c := newComparison(t, stations(0, capacity, capacity)...)
		crowd := c.NewUE(1)
		bearers := []qos.Bearer{crowd}
		var invites []*traffic.Flow
		for i := range len(names) * members {
			member := c.data(i/members, 69)
			bearers, invites = append(bearers, member), append(invites, c.bursts(member, invite, invite, 0))
		}
		c.load(bearers...)
		stopFlood := c.start(c.offer(crowd, capacity*3/2))
		time.Sleep(warmUp + drain)
		stopInvites := c.start(invites...)
		time.Sleep(drain)
		concurrently(stopInvites, stopFlood)

		for site, name := range names {
			call := invites[site*members:][:members]
			c.whole(name, call...)
			t.timed(name+", longest delay in ms", everything().Report(call...).Delay(100), atMost(60), atMost(60)) // the budget of QCI 69
			t.beside(throughFIFO, everything().Report(c.plain(call...)...).Delay(100))
		}
	})
}

func TestLightBearerBesideAFlood(t *testing.T) {
	light(t)
	scenario(t, func(t *trial) {
		c := newComparison(t, catchingUp(station(0, "", 30*qos.Mbit))...)
		modest, greedy := c.NewUE(0), c.NewUE(0)
		c.load(modest, greedy)
		modestFlow, flood, control := c.offer(modest, qos.Mbit), c.offer(greedy, 45*qos.Mbit), c.control()
		window := c.send(3*time.Second, modestFlow, flood, control)

		c.whole("the light bearer", modestFlow)
		t.timed("the light bearer, p98 in ms", window.Report(modestFlow).Delay(98), atMost(50), atMost(50+everything().Report(control).Delay(98)))
		t.beside(throughFIFO, window.Report(c.plain(modestFlow)...).Delay(98))
		c.carries("both", window, 30, modestFlow, flood)
		t.inOrder([]*traffic.Flow{modestFlow, flood})
	})
}

func TestShortDownload(t *testing.T) {
	light(t)
	const capacity, size = 30 * qos.Mbit, 200_000
	scenario(t, func(t *trial) {
		c := newComparison(t, stations(50*time.Millisecond, capacity, capacity)...)
		// Behind a faster link, acknowledgements come back as closely as Firelane sent, and bursts grow.
		lab.Must(t, c.Link(network.SiteName(1)).SetRate(qos.Downlink, qos.Gbit))
		// One lost tail costs a download half a second, which a median would hide.
		downloads := int(span(8*time.Second) / time.Second)
		meanOf := func(b *bed, site int, mean *float64) func() {
			var bearers []qos.Bearer
			for range downloads {
				bearers = append(bearers, b.NewUE(site))
			}
			b.load(bearers...)
			return func() {
				for _, bearer := range bearers {
					took, err := b.Download(bearer, size)
					if err != nil {
						t.Error(err)
						return
					}
					*mean += took.Seconds() / float64(downloads)
				}
			}
		}
		var ours [2]float64
		var plain float64
		concurrently(meanOf(c.bed, 0, &ours[0]), meanOf(c.bed, 1, &ours[1]), meanOf(c.fifo, 0, &plain))
		for site, name := range []string{"on a link of the stated rate", "on a faster link"} {
			t.timed(name+", mean seconds", ours[site], atMost(1.2*plain), atMost(1.2*plain))
			t.beside(throughFIFO, plain)
		}
	})
}
