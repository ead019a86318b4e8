package e2e

import (
	"slices"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

const fullRate, fadedRate = 30 * qos.Mbit, 12 * qos.Mbit

// sensedBed is one site behind a real link of fullRate, with six radios, a video and a flood.
type sensedBed struct {
	*bed
	link          *network.Link
	radios        []*traffic.Flow
	camera, flood *traffic.Flow
	crowd         qos.Bearer
}

// newSensedBed gives Firelane the site's extra keys. If keys is empty, the link is a plain FIFO with no Firelane.
func newSensedBed(t *trial, link network.LinkOptions, keys string) *sensedBed {
	link.Name, link.Downlink = network.SiteName(0), fullRate
	options := network.Options{Sites: 1, Links: []network.LinkOptions{link}}
	if keys == "" {
		return populate(plainBed(t, qos.RoleSGW, options), link.Name)
	}
	b := prepareBedOn(t, qos.RoleSGW, options, func(n *network.Network) string { return n.Config(qos.RoleSGW, fullRate) + keys })
	lab.Must(t, b.agent.Start(t.Context()))
	return populate(b, link.Name)
}

const (
	senseOn  = "    sense: true\n"
	senseOff = "    sense: false\n"
	fifo     = ""
)

func populate(b *bed, link string) *sensedBed {
	s := &sensedBed{bed: b, link: b.Link(link), crowd: b.data(0, 9)}
	video := b.video(0, qos.Mbit, 5)
	bearers := []qos.Bearer{video, s.crowd}
	for range 6 {
		radio := b.voice(0)
		bearers, s.radios = append(bearers, radio), append(s.radios, b.use(radio))
	}
	b.load(bearers...)
	s.camera, s.flood = b.use(video), b.offer(s.crowd, 45*qos.Mbit)
	return s
}

func (s *sensedBed) flows() []*traffic.Flow {
	return append([]*traffic.Flow{s.camera, s.flood}, s.radios...)
}

// setRate changes the link's rate, and returns when it did.
func (s *sensedBed) setRate(rate qos.Rate) time.Time {
	lab.Must(s.t, s.link.SetRate(qos.Downlink, rate))
	return time.Now()
}

// used returns the percentage of a rate that the link carried in a window.
func (s *sensedBed) used(window traffic.Window, rate qos.Rate) float64 {
	return percent(wireRate(window.Report(s.flows()...)), rate)
}

// secondsToRegain gives the link its full rate, and waits for it to carry 90% of that, or for 12 s.
func (s *sensedBed) secondsToRegain() float64 {
	const over = 300 * time.Millisecond
	start := s.setRate(fullRate)
	for time.Since(start) < 12*time.Second && s.used(watch(0, over), fullRate) < 90 {
	}
	return time.Since(start).Seconds()
}

func (b *bed) healthOf(name string) wire.SiteHealth {
	sites, err := lab.Rows[wire.Site](b.agent, "sites")
	lab.Must(b.t, err)
	return *sites[slices.IndexFunc(sites, func(site wire.Site) bool { return site.Name == name })].Health
}

func (s *sensedBed) wantReason(code string) {
	health := s.healthOf(network.SiteName(0))
	if !slices.ContainsFunc(health.Reasons, func(reason wire.HealthReason) bool { return reason.Code == code }) {
		s.t.Errorf("the site's health is %+v, want the reason %s", health, code)
	}
}

// followed records what must hold once sensing has found a rate. The voice may take delay beyond its 20 ms.
func (s *sensedBed) followed(window traffic.Window, rate qos.Rate, delay time.Duration) {
	voice, allowed := window.Report(s.radios...), 20+float64(delay.Milliseconds())
	s.t.timed("voice once settled, % lost", voice.Loss(), exactly(0), exactly(0))
	s.t.timed("voice once settled, p98 in ms", voice.Delay(98), atMost(allowed), atMost(allowed+30))
	s.t.timed("admitted video once settled, % lost", window.Report(s.camera).Loss(), exactly(0), exactly(0))
	s.t.timed("link used once settled, %", s.used(window, rate), atLeast(85), atLeast(75))
}

// besideFIFO records the same figures with no targets.
func (s *sensedBed) besideFIFO(window traffic.Window, rate qos.Rate) {
	voice := window.Report(s.radios...)
	s.t.beside("FIFO: voice, % lost", voice.Loss())
	s.t.beside("FIFO: voice, p98 in ms", voice.Delay(98))
	s.t.beside("FIFO: video, % lost", window.Report(s.camera).Loss())
	s.t.beside("FIFO: link used, %", s.used(window, rate))
}
