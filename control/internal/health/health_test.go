package health_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control/internal/capacity"
	"github.com/firelane-lte/firelane/control/internal/health"
	"github.com/firelane-lte/firelane/control/internal/sense"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

var gateway = health.Host{Leaving: qos.Downlink}

// sensedSite has nothing wrong with it.
func sensedSite(id, parent dataplane.SiteID) health.Site {
	rates := capacity.Rates{10 * qos.Mbit, 30 * qos.Mbit}
	return health.Site{State: capacity.State{
		Link: capacity.Link{
			ID: id, Parent: parent, Name: fmt.Sprint("s", id), Configured: rates, Minimum: capacity.Rates{qos.Mbit, qos.Mbit}, Probe: netip.MustParseAddr("192.0.2.1"),
		},
		Present: rates, Admissible: rates, Source: [2]capacity.Source{capacity.Assumed, capacity.Sensed},
		Reading: &sense.Reading{BaseDelay: 20 * time.Millisecond, QueueDelay: 1500 * time.Microsecond, Loss: 0.02},
	}}
}

func fade(s *health.Site) {
	s.Present[qos.Downlink], s.Admissible[qos.Downlink] = 12_345_678, 12*qos.Mbit
}

func summary(h wire.SiteHealth) string {
	words := []string{h.State}
	for _, reason := range h.Reasons {
		words = append(words, reason.Code)
	}
	return strings.Join(words, " ")
}

func TestEachCauseHasItsReason(t *testing.T) {
	type (
		host = *health.Host
		site = *health.Site
	)
	condition := func(c sense.Condition) func(host, site) {
		return func(_ host, s site) { s.Reading.Condition, s.Reading.Err = c, errors.New("not permitted") }
	}
	for _, test := range []struct {
		cause      func(host, site)
		want, says string
	}{
		{func(host, site) {}, "ok", ""},
		{func(_ host, s site) { s.Reading, s.Probe, s.Source[qos.Downlink] = nil, netip.Addr{}, capacity.Assumed }, "assumed", "assumed, not measured"},
		{func(_ host, s site) { fade(s) }, "reduced", ""},
		{func(_ host, s site) { s.Waiting = 2 }, "ok", "2 GBR bearers lack their guarantee for want of room"},
		{func(_ host, s site) { fade(s); s.Waiting = 1 }, "degraded guarantees_lost", "only 12Mbit of the 30Mbit downlink, and 1 GBR bearer lacks"},
		{condition(sense.NeverAnswered), "degraded probe_unanswered", "192.0.2.1"},
		{condition(sense.StoppedAnswering), "degraded probe_unanswered", "192.0.2.1"},
		{condition(sense.AtMinimum), "degraded below_minimum", "1Mbit"},
		{condition(sense.ForeignDelay), "degraded foreign_delay", "delayed"},
		{condition(sense.CannotProbe), "degraded cannot_probe", "not permitted"},
		{condition(sense.CannotShape), "degraded cannot_shape", "not permitted"},
		{func(_ host, s site) { s.ProbesOwnHost = true }, "degraded cannot_probe", "an address of this host"},
		{func(_ host, s site) { s.Fault = errors.New("no such class") }, "degraded cannot_shape", "no such class"},
		{func(_ host, s site) { s.Report.Rates = capacity.Rates{qos.Kbit, qos.Kbit} }, "degraded below_minimum", "reported at 1kbit"},
		{func(_ host, s site) { s.Traffic.Dropping = []string{"signalling"} }, "degraded priority_dropped", "signalling traffic was dropped"},
		{func(_ host, s site) { s.Traffic.HasESP = true }, "degraded esp", "IPsec"},
		{func(_ host, s site) { s.Traffic.ArrivingFull = true }, "degraded arriving_congested", "the uplink is full at about 10Mbit"},
		{func(h host, s site) { h.Leaving, s.Traffic.ArrivingFull = qos.Uplink, true }, "degraded arriving_congested", "the downlink is full"},
		{func(_ host, s site) { s.Traffic.ArrivingFull, s.FarEndQueues = true, true }, "ok", ""},
		{func(h host, _ site) { h.Observe = true }, "degraded observing", "observe"},
		{func(h host, _ site) { h.Detached = []string{"s1u"} }, "degraded not_attached", "s1u"},
		{func(_ host, s site) { s.Traffic.Unbuilt = true }, "degraded no_queues", "only policed"},
		{func(_ host, s site) { s.Empty = true }, "ok", "no site is behind it"},
	} {
		h, s := gateway, sensedSite(1, 0)
		test.cause(&h, &s)
		got := health.Assess(h, []health.Site{s})[0]
		if text := strings.Join(got.Explanations(), "; "); summary(got) != test.want || !strings.Contains(text, test.says) || (text == "") != (test.says == "") {
			t.Errorf("got %s (%s), want %s (%s)", summary(got), text, test.want, test.says)
		}
	}
	if got := health.Assess(gateway, []health.Site{sensedSite(1, 0)})[0].Probe.String(); got != "21.5 ms, 2% lost" {
		t.Errorf("the probe is %s", got)
	}
}

func TestAHopsTroubleReachesTheSitesThatItConcerns(t *testing.T) {
	sites := []health.Site{sensedSite(4, 2), sensedSite(3, 2), sensedSite(2, 1), sensedSite(1, 0), sensedSite(5, 0)}
	expect := func(want ...string) []wire.SiteHealth {
		t.Helper()
		healths := health.Assess(gateway, sites)
		for index, h := range healths {
			if summary(h) != want[index] {
				t.Errorf("%s is %s, want %s", sites[index].Name, summary(h), want[index])
			}
		}
		return healths
	}
	fade(&sites[3])
	sites[0].Waiting, sites[2].Waiting, sites[3].Waiting = 1, 1, 1
	expect("degraded hop", "reduced", "degraded hop", "degraded guarantees_lost", "ok")
	sites[3].Reading.Condition = sense.StoppedAnswering
	healths := expect("degraded hop", "degraded hop", "degraded hop", "degraded probe_unanswered guarantees_lost", "ok")
	if text := healths[1].Reasons[0].Text; !strings.Contains(text, `the hop "s1"`) {
		t.Errorf("the reason is %s", text)
	}
	if warnings := health.Warnings(sites, healths); len(warnings) != 2 {
		t.Errorf("one hop's two troubles gave %q", warnings)
	}
}

func TestAStatusOfManySitesIsShortAndBeginsWithTheWorst(t *testing.T) {
	var sites []health.Site
	for id := range dataplane.SiteID(100) {
		sites = append(sites, sensedSite(id+1, 0))
		sites[id].Traffic.ArrivingFull = id >= 85
	}
	healths := health.Assess(gateway, sites)
	states, worst := health.Summarise(sites, healths)
	if fmt.Sprint(states) != "map[degraded:15 ok:85]" || len(worst) != 20 || worst[0].Name != "s86" {
		t.Errorf("the summary is %v and %v", states, worst)
	}
	if warnings := health.Warnings(sites, healths); len(warnings) != 6 || !strings.Contains(warnings[5], `"s95" and 5 more`) {
		t.Errorf("the warnings are %q", warnings)
	}
}

// counted is a hop, 1, with the sites 2 and 3 behind it.
type counted struct {
	health.Meter
	now     time.Time
	samples map[dataplane.SiteID]health.Sample
}

func newCounted() *counted {
	c := &counted{now: time.Now(), samples: map[dataplane.SiteID]health.Sample{1: {}, 2: {Parent: 1, ArrivingCapacity: 8 * qos.Mbit}, 3: {Parent: 1}}}
	c.second(2, func(s *health.Sample) { s.Lanes[0].Dropped, s.ESP = 7, 7 })
	return c
}

// second lets a second pass, in which a site's counters change, and so the hop's too.
func (c *counted) second(site dataplane.SiteID, change func(*health.Sample)) map[dataplane.SiteID]health.Traffic {
	for _, id := range slices.Compact([]dataplane.SiteID{1, site}) {
		sample := c.samples[id]
		change(&sample)
		c.samples[id] = sample
	}
	c.now = c.now.Add(time.Second)
	traffic, _ := c.Read(func() (map[dataplane.SiteID]health.Sample, time.Time, error) { return c.samples, c.now, nil })
	return traffic
}

func idle(*health.Sample) {}

func TestDropsAreBlamedOnTheirSiteForAWhile(t *testing.T) {
	c := newCounted()
	dropping := func(traffic map[dataplane.SiteID]health.Traffic) string {
		return fmt.Sprint(traffic[1].Dropping, traffic[2].Dropping, traffic[3].Dropping, traffic[2].HasESP)
	}
	if got := dropping(c.second(2, func(s *health.Sample) { s.Lanes[qos.LaneGuaranteed.Index()].Dropped++ })); got != "[] [] [] false" {
		t.Errorf("traffic above its guarantee, and what was counted before the start, gave %s", got)
	}
	if got := dropping(c.second(2, func(s *health.Sample) { s.Lanes[0].Dropped++ })); got != "[] [signalling] [] false" {
		t.Errorf("a site's drop gave %s", got)
	}
	for range 9 {
		c.second(2, idle)
	}
	if got := dropping(c.second(1, func(s *health.Sample) { s.GuaranteedDropped++ })); got != "[guaranteed] [] [] false" {
		t.Errorf("ten seconds later, the hop's own drop gave %s", got)
	}
}

func TestOnlyALastingLoadIsCongestion(t *testing.T) {
	c := newCounted()
	var got strings.Builder
	for _, tenths := range "aa8aa5aaa000000000000" {
		share := uint64(strings.IndexRune("0123456789a", tenths))
		traffic := c.second(2, func(s *health.Sample) { s.ArrivingBytes += share * 100_000 })
		got.WriteString(map[bool]string{false: "-", true: "F"}[traffic[2].ArrivingFull])
		if traffic[1].ArrivingFull || traffic[2].Arriving != qos.Rate(share)*800*qos.Kbit {
			t.Fatalf("the hop with no stated uplink is full, or the rate is %s", traffic[2].Arriving)
		}
	}
	if want := "--------FFFFFFFFFF---"; got.String() != want {
		t.Errorf("got %s, want %s", got.String(), want)
	}
}

func TestASiteIsNoBetterOffThanItsHops(t *testing.T) {
	faded, assumed, sensed, reported := sensedSite(1, 0), sensedSite(2, 0), sensedSite(4, 2), sensedSite(5, 2)
	fade(&faded)
	assumed.Source[qos.Downlink], reported.Source[qos.Downlink] = capacity.Assumed, capacity.Reported
	got := health.Assess(gateway, []health.Site{faded, assumed, sensedSite(3, 1), sensed, reported})
	if states := []string{got[2].State, got[3].State, got[4].State}; !slices.Equal(states, []string{"reduced", "ok", "assumed"}) ||
		!strings.Contains(strings.Join(got[2].Explanations(), ""), `"s1", which carries only`) {
		t.Errorf("the sites behind the hops are %+v", got[2:])
	}
}
