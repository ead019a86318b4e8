package e2e

import (
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// senseSpan is how long a sensed link is watched. At full length it holds several rises of the rate.
func senseSpan() time.Duration {
	if *full {
		return 10 * time.Second
	}
	return 2500 * time.Millisecond
}

func TestSenseFade(t *testing.T) {
	for _, c := range []struct {
		name string
		link network.LinkOptions
		to   qos.Rate
		// failover is the one-way delay that the link gains as it slows.
		failover time.Duration
		settling time.Duration
		// A buffer that fills before a probe can return loses voice in the first second.
		overflows, onlyFull bool
	}{
		{name: "to 12", to: fadedRate, settling: time.Second},
		{name: "failover", to: 10 * qos.Mbit, failover: 25 * time.Millisecond, settling: 1500 * time.Millisecond},
		{name: "to a tenth", to: 3 * qos.Mbit, settling: time.Second, overflows: true, onlyFull: true},
		{name: "shallow buffer", link: network.LinkOptions{Buffer: 15 * time.Millisecond}, to: fadedRate, settling: time.Second, overflows: true, onlyFull: true},
		{name: "satellite", link: network.LinkOptions{Delay: 300 * time.Millisecond}, to: fadedRate, settling: 3 * time.Second, overflows: true, onlyFull: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			if c.onlyFull && !*full {
				t.Skip("this case runs with -full, and always in the simulation of package sense")
			}
			setDelay := func(s *sensedBed, delay time.Duration) {
				for _, direction := range []qos.Direction{qos.Downlink, qos.Uplink} {
					if c.failover > 0 {
						lab.Must(s.t, s.link.SetDelay(direction, delay, 0))
					}
				}
			}
			fade := func(s *sensedBed, length time.Duration) (first, settled traffic.Window) {
				time.Sleep(time.Second + 6*c.link.Delay)
				first.From = s.setRate(c.to)
				first.To = first.From.Add(time.Second)
				setDelay(s, c.failover)
				return first, watch(c.settling, length)
			}
			scenario(t, func(t *trial) {
				s := newSensedBed(t, c.link, senseOn)
				stop := s.start(s.flows()...)
				first, settled := fade(s, senseSpan())
				health := s.healthOf(network.SiteName(0))
				setDelay(s, 0)
				t.timed("seconds to regain 90% of the full rate", s.secondsToRegain(), atMost(8), atMost(10))
				stop()
				if loss := first.Report(s.radios...).Loss(); c.overflows {
					t.beside("voice in the first second, % lost", loss)
				} else {
					t.timed("voice in the first second, % lost", loss, atMost(1), atMost(10))
				}
				s.followed(settled, c.to, c.failover+c.link.Delay*11/10)
				t.timed("capacity in `sites`, % of the link's", percent(float64(health.Capacity), c.to), between(90, 110), between(75, 125))
				if *full {
					plain := newSensedBed(t, c.link, fifo)
					stop := plain.start(plain.flows()...)
					_, settled := fade(plain, 3*time.Second)
					stop()
					plain.besideFIFO(settled, c.to)
				}
			})
		})
	}
}

func TestSenseFadeUnderTCP(t *testing.T) {
	if !*full {
		t.Skip("this case runs with -full, and always in the simulation of package sense")
	}
	const delay = 15 * time.Millisecond
	scenario(t, func(t *trial) {
		for _, keys := range []string{senseOn, fifo} {
			s := newSensedBed(t, network.LinkOptions{Delay: delay}, keys)
			download, err := s.Connect(s.crowd, qos.Downlink, 2)
			lab.Must(t, err)
			t.Cleanup(download.Close)
			goodput := func(length time.Duration, rate qos.Rate) (float64, traffic.Window) {
				before, window := download.Received(), watch(0, length)
				return percent(float64(download.Received()-before)*8/window.Seconds(), rate), window
			}
			stop := s.start(s.radios...)
			download.Start()
			time.Sleep(3 * time.Second)
			s.setRate(fadedRate)
			time.Sleep(time.Second)
			faded, window := goodput(senseSpan(), fadedRate)
			s.setRate(fullRate)
			time.Sleep(7 * time.Second)
			regained, _ := goodput(time.Second, fullRate)
			download.Close()
			stop()
			voice := window.Report(s.radios...)
			if keys == fifo {
				t.beside("FIFO: voice, p98 in ms", voice.Delay(98))
				t.beside("FIFO: goodput in the fade, % of the link", faded)
				t.beside("FIFO: goodput in the eighth second after it, %", regained)
				continue
			}
			// Headers and the radios take about 10% of the link.
			t.whole("voice", voice)
			t.timed("voice, p98 in ms", voice.Delay(98), atMost(35), atMost(65))
			t.timed("goodput in the fade, % of the link", faded, atLeast(77), atLeast(70))
			t.timed("goodput in the eighth second after it, %", regained, atLeast(83), atLeast(70))
		}
	})
}

// Whatever delays the probes here, the link keeps its rate, so sensing must leave it alone.
func TestSenseLeavesASoundLinkAlone(t *testing.T) {
	for _, c := range []struct {
		name    string
		link    network.LinkOptions
		disturb func(*sensedBed)
		reason  string
	}{
		{name: "steady"},
		{name: "jitter", disturb: func(s *sensedBed) {
			lab.Must(s.t, s.link.SetDelay(qos.Downlink, 0, 10*time.Millisecond))
		}},
		{name: "lost probes", disturb: func(s *sensedBed) { lab.Must(s.t, s.link.DropEchoes(qos.Uplink, 30)) }},
		{name: "uplink flood", link: network.LinkOptions{Uplink: 5 * qos.Mbit}, reason: wire.ReasonForeignDelay, disturb: func(s *sensedBed) {
			s.start(s.Flow(s.crowd, qos.Uplink, 10*qos.Mbit, dataSize))
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			if c.name == "lost probes" && !*full {
				t.Skip("this case runs with -full, and always in the simulation of package sense")
			}
			scenario(t, func(t *trial) {
				carried := func(keys string, length time.Duration) float64 {
					s := newSensedBed(t, c.link, keys)
					// This bearer has no guarantee, so it feels each cut of the rate.
					bystander := s.data(0, 9)
					s.load(bystander)
					light := s.offer(bystander, qos.Mbit)
					stop := s.start(append(s.flows(), light)...)
					if time.Sleep(warmUp); c.disturb != nil {
						c.disturb(s)
					}
					window := watch(0, length)
					if keys == senseOn && c.reason != "" {
						s.wantReason(c.reason)
					}
					if stop(); keys == senseOn {
						t.whole("voice and video", window.Report(append(s.radios, s.camera)...))
						t.beside("voice, p98 in ms", window.Report(s.radios...).Delay(98))
						t.beside("a light bearer beside the flood, % lost", window.Report(light).Loss())
					}
					return wireRate(window.Report(append(s.flows(), light)...))
				}
				on, off := carried(senseOn, senseSpan()), carried(senseOff, senseSpan()/2)
				t.timed("carried, % of that with sense off", 100*on/off, atLeast(95), atLeast(85))
				if t.beside("carried, % of the link", percent(on, fullRate)); *full {
					t.beside("FIFO: carried, % of the link", percent(carried(fifo, 3*time.Second), fullRate))
				}
			})
		})
	}
}

func TestSenseWithASilentTarget(t *testing.T) {
	scenario(t, func(t *trial) {
		s := newSensedBed(t, network.LinkOptions{}, senseOff)
		lab.Must(t, s.ENodeBs[0].Host.Sysctl("net/ipv4/icmp_echo_ignore_all", "1"))
		lab.Must(t, s.agent.WriteConfig(s.Config(qos.RoleSGW, fullRate)+senseOn))
		s.cli("reload")
		stop := s.start(s.flows()...)
		window := watch(warmUp, 3*time.Second)
		s.wantReason(wire.ReasonProbeUnanswered)
		stop()
		t.timed("link used, %", s.used(window, fullRate), atLeast(97), atLeast(90))
	})
}

func TestSensedRateOutlastsTheAgent(t *testing.T) {
	scenario(t, func(t *trial) {
		s := newSensedBed(t, network.LinkOptions{}, senseOn)
		s.setRate(fadedRate)
		stop := s.start(s.flows()...)
		time.Sleep(1500 * time.Millisecond)
		lab.Must(t, s.agent.Stop())
		stopped := watch(0, senseSpan()/2)
		lab.Must(t, s.agent.Start(t.Context()))
		restarted := watch(0, time.Second)
		s.agent.Kill()
		killed := watch(0, senseSpan()/2)
		stop()
		s.followed(traffic.Window{From: stopped.From, To: restarted.To}, fadedRate, 0)
		// A killed agent leaves the rate of that moment, which may be a little above or below the link's.
		t.whole("voice after kill -9", killed.Report(s.radios...))
		t.timed("link used after kill -9, %", s.used(killed, fadedRate), atLeast(85), atLeast(70))
		t.beside("voice after kill -9, p98 in ms", killed.Report(s.radios...).Delay(98))
	})
}

func TestSenseBehindASensedHop(t *testing.T) {
	scenario(t, func(t *trial) {
		site := network.SiteName(0)
		links := []network.LinkOptions{{Name: "ridge", Downlink: fullRate}, {Name: site, Parent: "ridge", Downlink: fullRate}}
		b := prepareBedOn(t, qos.RoleSGW, network.Options{Sites: 1, Links: links}, func(n *network.Network) string {
			return n.Config(qos.RoleSGW, fullRate) + senseOn + "    parent: ridge\n" +
				"  - {name: ridge, downlink: 30Mbit, uplink: 30Mbit, sense: true, probe: " + n.Link("ridge").Address.String() + "}\n"
		})
		lab.Must(t, b.agent.Start(t.Context()))
		s := populate(b, "ridge")
		stop := s.start(s.flows()...)
		time.Sleep(time.Second)
		s.setRate(fadedRate)
		settled := watch(time.Second, senseSpan())
		hop, behind := s.healthOf("ridge"), s.healthOf(site)
		stop()
		s.followed(settled, fadedRate, 0)
		t.timed("the hop's capacity, % of its link's", percent(float64(hop.Capacity), fadedRate), between(90, 110), between(75, 125))
		t.timed("the site's capacity, % of its link's", percent(float64(behind.Capacity), fullRate), exactly(100), atLeast(75))
	})
}
