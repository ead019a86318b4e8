package capacity

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/internal/sense"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const mbit = qos.Mbit

// kernel keeps its rates when the tracker is restarted.
type kernel struct {
	rates   map[dataplane.SiteID]qos.Rate
	refusal error
	sets    int
}

func (k *kernel) Capacity(id dataplane.SiteID) qos.Rate { return k.rates[id] }

func (*kernel) Sent(dataplane.SiteID) (bytes uint64, backlogged bool, err error) {
	return 0, false, nil
}

func (k *kernel) SetCapacity(id dataplane.SiteID, rate qos.Rate) error {
	if k.sets++; k.refusal == nil {
		k.rates[id] = rate
	}
	return k.refusal
}

type sensor struct {
	links   []sense.Link
	reading sense.Reading
}

func (s *sensor) SetLinks(links []sense.Link) { s.links = links }
func (*sensor) Run(context.Context)           {}

func (s *sensor) Reading(id dataplane.SiteID) (sense.Reading, bool) {
	return s.reading, slices.ContainsFunc(s.links, func(link sense.Link) bool { return link.ID == id })
}

type rig struct {
	*Tracker
	t       *testing.T
	dir     string
	kernel  kernel
	sensor  sensor
	observe bool
	now     time.Time
	// told is the downlink of site 1 as admission last heard of it.
	told qos.Rate
}

func station() Link {
	return Link{ID: 1, Name: "station", Configured: Rates{10 * mbit, 30 * mbit}, Minimum: Rates{mbit, mbit}}
}

func sensed(link Link) Link {
	link.Probe = netip.MustParseAddr("192.0.2.1")
	return link
}

func newRig(t *testing.T, links ...Link) *rig {
	r := &rig{t: t, dir: t.TempDir(), kernel: kernel{rates: map[dataplane.SiteID]qos.Rate{}}, now: time.Now()}
	r.restart(links...)
	t.Cleanup(func() { r.Close() })
	return r
}

// restart closes the last tracker only after the next has read the store, so it finds what a kill would leave.
func (r *rig) restart(links ...Link) {
	next, err := Open(r.dir, slog.New(slog.DiscardHandler))
	if err != nil {
		r.t.Fatal(err)
	}
	if r.Tracker != nil {
		r.Close()
	}
	r.Tracker = next
	r.Start(Options{Shaper: &r.kernel, Sensor: &r.sensor, Leaving: qos.Downlink, Observe: r.observe, Changed: r.hear})
	r.setLinks(links...)
}

func (r *rig) setLinks(links ...Link) {
	r.SetLinks(links, r.now)
	r.hear(1)
}

func (r *rig) hear(id dataplane.SiteID) {
	rates, _ := r.Admissible(id)
	r.told = rates[qos.Downlink]
}

func (r *rig) report(downlink qos.Rate, length time.Duration) State {
	r.t.Helper()
	report := Report{Rates: Rates{qos.Downlink: downlink}}
	if length != 0 {
		report.Until = r.now.Add(length)
	}
	state, err := r.Report("station", report, r.now)
	if err != nil {
		r.t.Fatal(err)
	}
	return state
}

func (r *rig) wait(length time.Duration) {
	r.now = r.now.Add(length)
	r.Tick(r.now)
}

func (r *rig) expect(when, want string) {
	r.t.Helper()
	state, _ := r.State(1)
	got := fmt.Sprintf("%s %s, shaped to %d, admits %s", state.Source[qos.Downlink], state.Present[qos.Downlink], r.kernel.rates[1]/mbit, r.told)
	if got != want {
		r.t.Fatalf("%s: got %q, want %q", when, got, want)
	}
}

func TestAReportFallsAtOnceAndRisesWhenItHasLasted(t *testing.T) {
	r := newRig(t, station())
	r.expect("at first", "assumed 30Mbit, shaped to 0, admits 30Mbit")
	r.report(12*mbit, 0)
	r.expect("after a fall", "reported 12Mbit, shaped to 12, admits 12Mbit")
	for range 10 {
		r.report(25*mbit, 0)
		r.wait(RiseAfter - time.Second)
		r.expect("during a brief rise", "reported 25Mbit, shaped to 25, admits 12Mbit")
		r.report(12*mbit, 0)
	}
	r.report(20*mbit, 0)
	r.wait(time.Second)
	r.report(25*mbit, time.Minute)
	r.wait(RiseAfter - time.Second)
	r.expect("after a rise that lasted", "reported 25Mbit, shaped to 25, admits 20Mbit")
	r.wait(time.Minute)
	r.expect("when the report is over", "assumed 30Mbit, shaped to 0, admits 25Mbit")
	r.wait(RiseAfter)
	r.expect("in the end", "assumed 30Mbit, shaped to 0, admits 30Mbit")
}

func TestAReportStaysWithinTheSitesBounds(t *testing.T) {
	link := station()
	link.Configured[qos.Uplink] = 0
	r := newRig(t, link)
	r.report(1, 0)
	r.expect("below the minimum", "reported 1Mbit, shaped to 1, admits 1Mbit")
	r.report(50*mbit, 0)
	r.wait(RiseAfter)
	r.expect("above the capacity", "reported 30Mbit, shaped to 0, admits 30Mbit")
	link.Configured[qos.Downlink] = 100 * mbit
	r.setLinks(link)
	r.expect("once the site is larger", "reported 50Mbit, shaped to 50, admits 50Mbit")

	if _, err := r.Report("station", Report{Rates: Rates{mbit, mbit}}, r.now); !strings.Contains(fmt.Sprint(err), "no configured uplink") {
		t.Errorf("an uplink with no ceiling gave %v", err)
	}
	if _, err := r.Report("absent", Report{}, r.now); !errors.Is(err, ErrNoSite) {
		t.Errorf("a missing site gave %v", err)
	}
	r.expect("after refusals", "reported 50Mbit, shaped to 50, admits 50Mbit")
}

func TestAReportOutlastsARestartButNotItsTimeOrItsSite(t *testing.T) {
	r := newRig(t, station())
	r.report(12*mbit, time.Minute)
	clear(r.kernel.rates)
	r.restart(station())
	r.expect("after a reboot", "reported 12Mbit, shaped to 12, admits 12Mbit")
	r.now = r.now.Add(time.Minute)
	r.restart(station())
	r.expect("after a long stop", "assumed 30Mbit, shaped to 0, admits 30Mbit")
	r.report(12*mbit, 0)
	r.setLinks()
	r.restart(station())
	r.expect("at a new site of that name", "assumed 30Mbit, shaped to 0, admits 30Mbit")
}

func TestSensingHasTheReportAsItsCeiling(t *testing.T) {
	r := newRig(t)
	r.kernel.rates[1], r.sensor.reading.Capacity = 8*mbit, 8*mbit
	r.restart(sensed(station()))
	r.expect("after a restart", "assumed 8Mbit, shaped to 8, admits 8Mbit")
	r.sensor.reading = sense.Reading{Capacity: 20 * mbit, BaseDelay: time.Millisecond}
	r.Sensed(1, 18*mbit)
	r.setLinks(sensed(station()))
	r.expect("after a reload", "sensed 20Mbit, shaped to 8, admits 18Mbit")
	r.report(5*mbit, 0)
	r.expect("under a report", "sensed 5Mbit, shaped to 8, admits 5Mbit")
	if link := r.sensor.links[0]; link.Max != 5*mbit || link.Min != mbit || r.kernel.sets != 0 {
		t.Errorf("the sensor has %+v, and its link was shaped %d times behind its back", link, r.kernel.sets)
	}
	r.report(0, 0)
	r.wait(RiseAfter)
	r.setLinks(station())
	r.Sensed(1, 2*mbit)
	r.expect("once sensing is off", "assumed 30Mbit, shaped to 0, admits 30Mbit")
}

func TestTheSensorIsToldOfTheNearestSensedHop(t *testing.T) {
	site, middle, top := station(), station(), station()
	site.Parent, middle.ID, middle.Name, middle.Parent, top.ID, top.Name = 2, 2, "middle", 3, 3, "top"
	r := newRig(t, sensed(site), middle, sensed(top))
	if links := r.sensor.links; len(links) != 2 || links[0].Parent != 3 || links[1].Parent != 0 {
		t.Errorf("the sensor has %+v", links)
	}
}

func TestObservingShapesAndProbesNothing(t *testing.T) {
	r := newRig(t)
	r.observe, r.kernel.rates[1] = true, 8*mbit
	r.restart(sensed(station()))
	r.expect("with a rate left over", "assumed 30Mbit, shaped to 8, admits 30Mbit")
	r.report(12*mbit, 0)
	r.expect("under a report", "reported 12Mbit, shaped to 8, admits 12Mbit")
	if len(r.sensor.links) > 0 {
		t.Errorf("the sensor has %+v", r.sensor.links)
	}
}

func TestARefusalByTheKernelIsToldAndTriedAgain(t *testing.T) {
	r := newRig(t, station())
	r.kernel.refusal = errors.New("no queues")
	if state := r.report(12*mbit, 0); !errors.Is(state.Fault, r.kernel.refusal) {
		t.Errorf("the fault is %v", state.Fault)
	}
	r.kernel.refusal = nil
	r.wait(time.Second)
	r.expect("later", "reported 12Mbit, shaped to 12, admits 12Mbit")
	if state, _ := r.State(1); state.Fault != nil {
		t.Errorf("the fault stays: %v", state.Fault)
	}
}

func TestAReportThatCannotBeStoredIsInForceAndStoredLater(t *testing.T) {
	r := newRig(t, station())
	if err := os.Remove(r.dir); err != nil {
		t.Fatal(err)
	}
	r.report(12*mbit, 0)
	r.expect("with no state directory", "reported 12Mbit, shaped to 12, admits 12Mbit")
	if r.StoreFault() == nil {
		t.Error("nothing tells of the fault")
	}
	if err := os.Mkdir(r.dir, 0o700); err != nil {
		t.Fatal(err)
	}
	r.keepStore()
	r.restart(station())
	r.expect("after a restart", "reported 12Mbit, shaped to 12, admits 12Mbit")
}

func TestHoursOfReportsLeavesASmallStore(t *testing.T) {
	r := newRig(t, station())
	for second := range mostRecords {
		r.report(qos.Rate(10+second%10)*mbit, time.Hour)
	}
	r.keepStore()
	if info, err := os.Stat(filepath.Join(r.dir, StoreName)); err != nil || info.Size() > 1000 {
		t.Errorf("the store is %v, %v", info, err)
	}
	r.restart(station())
	r.expect("after a restart", "reported 19Mbit, shaped to 19, admits 19Mbit")
}

func TestTheCeilingIsNeverAboveARecentReportAndCatchesUp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const perRise = int(RiseAfter / time.Second)
		var c ceiling
		reports, start := rapid.SliceOf(rapid.SampledFrom([]qos.Rate{0, 0, 1, 2, 3})).Draw(t, "reports"), time.Now()
		reports = append(reports, slices.Repeat([]qos.Rate{3}, 2*perRise+1)...)
		for second, rate := range reports {
			before := c.rate
			if moved := c.follow(rate, start.Add(time.Duration(second)*time.Second)); moved != (c.rate != before) {
				t.Fatalf("second %d: it went from %d to %d, and said %v", second, before, c.rate, moved)
			}
			if slices.ContainsFunc(reports[max(0, second-perRise):second+1], func(recent qos.Rate) bool { return below(recent, c.rate) }) {
				t.Fatalf("second %d: the ceiling is %d", second, c.rate)
			}
		}
		if c.rate != 3 {
			t.Fatalf("the ceiling stays at %d", c.rate)
		}
	})
}
