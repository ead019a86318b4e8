package e2e

import (
	"slices"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// ridge is two sites of 20 Mbit/s behind a hop of 30.
var ridge = catchingUp(hop("ridge", "", 30*qos.Mbit), station(0, "ridge", 20*qos.Mbit), station(1, "ridge", 20*qos.Mbit))

// floodBehindHops floods the first sites, each in its QCI, beside voice at every site. It checks the voice.
func (c *comparison) floodBehindHops(name string, qcis ...qos.QCI) (floods []*traffic.Flow, window traffic.Window) {
	var bearers []qos.Bearer
	var voices []*traffic.Flow
	for site := range c.ENodeBs {
		for range 2 {
			voice := c.voice(site)
			bearers, voices = append(bearers, voice), append(voices, c.use(voice))
		}
	}
	for site, qci := range qcis {
		crowd := c.data(site, qci)
		bearers, floods = append(bearers, crowd), append(floods, c.offer(crowd, 30*qos.Mbit))
	}
	c.load(bearers...)
	control := c.control()
	window = c.send(1500*time.Millisecond, slices.Concat(voices, floods, []*traffic.Flow{control})...)
	c.whole(name+", voice", voices...)
	c.prompt(name+", voice", window, 5, control, voices...)
	c.t.inOrder(voices, floods)
	return floods, window
}

func TestSharedHop(t *testing.T) {
	scenario(t, func(t *trial) {
		c := newComparison(t, ridge...)
		floods, window := c.floodBehindHops("QCI 9 at both", 9, 9)
		c.carries("QCI 9 at both, the hop", window, 30, floods...)
		t.timed("QCI 9 at both, one site's rate over the other's", window.Report(floods[0]).Rate/window.Report(floods[1]).Rate,
			between(0.8, 1.25), between(0.67, 1.5))

		floods, window = c.floodBehindHops("QCI 9 and 6", 9, 6)
		c.carries("QCI 9 and 6, the hop", window, 30, floods...)
		c.carries("QCI 9 and 6, the site with QCI 6", window, 20, floods[1])

		floods, window = c.floodBehindHops("a lone site", 9)
		c.carries("a lone site", window, 20, floods...)
	})
}

func TestHopsThreeDeep(t *testing.T) {
	scenario(t, func(t *trial) {
		c := newComparison(t, catchingUp(hop("trunk", "", 30*qos.Mbit), hop("ridge", "trunk", 24*qos.Mbit), hop("mast", "ridge", 18*qos.Mbit),
			station(0, "mast", 12*qos.Mbit), station(1, "mast", 12*qos.Mbit), station(2, "ridge", 20*qos.Mbit), station(3, "trunk", 20*qos.Mbit))...)
		floods, window := c.floodBehindHops("behind the mast", 9, 9)
		c.carries("behind the mast", window, 18, floods...)

		floods, window = c.floodBehindHops("behind the ridge", 9, 9, 9)
		c.carries("behind the ridge", window, 24, floods...)

		floods, window = c.floodBehindHops("everywhere", 6, 9, 9, 9)
		c.carries("everywhere, the trunk", window, 30, floods...)
		c.carries("everywhere, the farthest site with QCI 6", window, 12, floods[0])
	})
}

func TestAdmissionAcrossAHop(t *testing.T) {
	// Each site can guarantee one such video, and so can the hop.
	const rate = 12 * qos.Mbit
	scenario(t, func(t *trial) {
		c := newComparison(t, ridge...)
		routine, urgent, polite := c.video(0, rate, 12), c.video(1, rate, 3), c.video(1, rate, 3)
		polite.ARP.MayPreempt = false
		crowds := []qos.Bearer{c.data(0, 6), c.data(1, 6)}
		c.load(append(crowds, routine)...)
		c.load(polite)
		c.wantAdmission(routine, "guaranteed")
		c.wantAdmission(polite, "refused")
		c.cli("bearers", "remove", polite.IMSI)

		c.load(urgent)
		c.wantAdmission(urgent, "guaranteed")
		c.wantAdmission(routine, "preempted")
		routineFlow, urgentFlow := c.use(routine), c.use(urgent)
		window := c.send(time.Second, routineFlow, urgentFlow, c.offer(crowds[0], 20*qos.Mbit), c.offer(crowds[1], 20*qos.Mbit))
		c.whole("ARP 3 at one site", urgentFlow)
		t.marked("ARP 12 at the other", window.Report(routineFlow), qos.DefaultDSCP)

		c.cli("bearers", "remove", urgent.IMSI)
		t.timed("seconds until ARP 12 is guaranteed again", c.awaitGuarantee(routine), atMost(2), atMost(3))
	})
}
