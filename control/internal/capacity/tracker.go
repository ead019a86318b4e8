package capacity

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/control/internal/sense"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Sensor is what a [Tracker] needs of a [sense.Sensor].
type Sensor interface {
	SetLinks([]sense.Link)
	Run(context.Context)
	Reading(dataplane.SiteID) (sense.Reading, bool)
}

// Options say what a [Tracker] drives.
type Options struct {
	Shaper sense.Shaper
	// Sensor must pass its admissible capacities to [Tracker.Sensed].
	Sensor Sensor
	// Leaving is the direction that is shaped and sensed.
	Leaving qos.Direction
	// Observe leaves the shaper alone and sends no probes. Admission still follows reports.
	Observe bool
	// Changed is called, with no lock held, when [Tracker.Admissible] may have a new answer for a site.
	Changed func(dataplane.SiteID)
}

// Tracker follows the capacities of a host's links. Its methods are safe for concurrent use.
type Tracker struct {
	log     *slog.Logger
	options Options

	// changing is held through each change, which may wait for the kernel or the disk. Take it before mu.
	changing sync.Mutex
	reports  *reports
	byName   map[string]*tracked

	// mu is held only briefly, since admission asks under its own lock. What it guards changes only under both locks, but for sensed.
	mu   sync.Mutex
	byID map[dataplane.SiteID]*tracked
}

type tracked struct {
	Link
	report   Report
	ceilings [2]ceiling
	// sensed is what sensing lets admission count on, or 0 if it has not said.
	sensed        qos.Rate
	probesOwnHost bool
	fault         error
}

// Open reads the stored reports. Call [Tracker.Start] next.
func Open(stateDir string, log *slog.Logger) (*Tracker, error) {
	stored, err := openReports(stateDir)
	if err != nil {
		return nil, err
	}
	return &Tracker{log: log, reports: stored}, nil
}

// Start must come before any method but Close.
func (t *Tracker) Start(options Options) { t.options = options }

// Close syncs the stored reports. The links keep the rates to which they are shaped.
func (t *Tracker) Close() error {
	t.changing.Lock()
	defer t.changing.Unlock()
	return t.reports.close()
}

// StoreFault returns why reports are not reaching the disk, or nil if they are.
func (t *Tracker) StoreFault() error {
	t.changing.Lock()
	defer t.changing.Unlock()
	return t.reports.fault()
}

func (t *Tracker) senses(link *Link) bool { return link.Probe.IsValid() && !t.options.Observe }

// SetLinks replaces the set of links, once the shaper has them. It does not call Changed.
func (t *Tracker) SetLinks(links []Link, now time.Time) {
	t.changing.Lock()
	defer t.changing.Unlock()
	byID, byName := make(map[dataplane.SiteID]*tracked, len(links)), make(map[string]*tracked, len(links))
	own := ownAddresses()
	for _, link := range links {
		next := &tracked{Link: link, report: t.reports.latest[link.Name], probesOwnHost: own[link.Probe] || link.Probe.IsLoopback()}
		if next.report.endedBy(now) {
			next.report = Report{}
		}
		if t.senses(&link) { // after a restart, the kernel has the rate that the last run found
			next.sensed = t.options.Shaper.Capacity(link.ID)
		}
		byID[link.ID], byName[link.Name] = next, next
	}
	t.mu.Lock()
	for name, next := range byName {
		if old := t.byName[name]; old != nil {
			if next.ceilings = old.ceilings; t.senses(&old.Link) && t.senses(&next.Link) {
				next.sensed = old.sensed
			}
		}
		next.follow(now)
	}
	t.byID, t.byName = byID, byName
	t.mu.Unlock()
	for name := range t.reports.latest {
		if link := byName[name]; link == nil || link.report == (Report{}) {
			t.reports.put(name, Report{})
		}
	}
	t.tellSensor()
	for _, link := range byID {
		t.shape(link)
	}
}

func ownAddresses() map[netip.Addr]bool {
	addresses, _ := net.InterfaceAddrs() // without them, only a warning is missed
	own := map[netip.Addr]bool{}
	for _, address := range addresses {
		if prefix, err := netip.ParsePrefix(address.String()); err == nil {
			own[prefix.Addr()] = true
		}
	}
	return own
}

func (r Report) endedBy(now time.Time) bool { return !r.Until.IsZero() && !now.Before(r.Until) }

func (l *tracked) follow(now time.Time) (moved bool) {
	for direction, rate := range l.report.Rates {
		moved = l.ceilings[direction].follow(rate, now) || moved
	}
	return moved
}

func (l *tracked) reported(direction qos.Direction) qos.Rate {
	return l.bound(direction, l.report.Rates[direction])
}

func (t *Tracker) tellSensor() {
	var links []sense.Link
	for _, link := range t.byID {
		if !t.senses(&link.Link) {
			continue
		}
		above := link.Parent
		for above != 0 && !t.senses(&t.byID[above].Link) {
			above = t.byID[above].Parent
		}
		links = append(links, sense.Link{
			ID: link.ID, Parent: above, Target: link.Probe, RTT: link.RTT,
			Min: link.Minimum[t.options.Leaving], Max: link.reported(t.options.Leaving),
		})
	}
	slices.SortFunc(links, func(a, b sense.Link) int { return cmp.Compare(a.ID, b.ID) })
	t.options.Sensor.SetLinks(links)
}

// shape gives a link that is not sensed its reported rate, or clears what an earlier report or sensing left.
func (t *Tracker) shape(link *tracked) {
	if t.options.Observe || t.senses(&link.Link) {
		return
	}
	rate := link.reported(t.options.Leaving)
	if rate == link.Configured[t.options.Leaving] {
		rate = 0
	}
	var err error
	if link.fault != nil || t.options.Shaper.Capacity(link.ID) != rate {
		err = t.options.Shaper.SetCapacity(link.ID, rate)
	}
	if err != nil && link.fault == nil {
		t.log.Error("a site's capacity cannot be changed; trying again", "site", link.Name, "error", err)
	}
	t.mu.Lock()
	link.fault = err
	t.mu.Unlock()
}

// Report replaces a site's report, and an empty one ends it. A fault of the kernel's is in the state that it returns.
func (t *Tracker) Report(site string, report Report, now time.Time) (State, error) {
	t.changing.Lock()
	link, err := t.byName[site], fmt.Errorf("%w named %.64q", ErrNoSite, site)
	if link != nil {
		err = link.check(report)
	}
	moved := err == nil && t.apply(link, report, now)
	t.changing.Unlock()
	if err != nil {
		return State{}, err
	}
	if moved {
		t.options.Changed(link.ID)
	}
	return t.describe(link), nil
}

// apply puts a report in force, and returns whether admission must follow. The caller holds t.changing.
func (t *Tracker) apply(link *tracked, report Report, now time.Time) (moved bool) {
	before := link.reported(t.options.Leaving)
	if (report.Rates == Rates{}) != (link.report.Rates == Rates{}) { // the reports in between would fill the log
		t.log.Info("a reported capacity began or ended", "site", link.Name, "downlink", report.Rates[qos.Downlink], "uplink", report.Rates[qos.Uplink])
	}
	t.mu.Lock()
	link.report = report
	moved = link.follow(now)
	t.mu.Unlock()
	if t.senses(&link.Link) && link.reported(t.options.Leaving) != before {
		t.tellSensor()
	}
	t.shape(link)
	t.reports.put(link.Name, report)
	return moved
}

// Sensed takes the capacity on which sensing lets admission count.
func (t *Tracker) Sensed(id dataplane.SiteID, rate qos.Rate) {
	t.mu.Lock()
	link := t.byID[id]
	known := link != nil && t.senses(&link.Link) // a call may be on its way when sensing is turned off
	if known {
		link.sensed = rate
	}
	t.mu.Unlock()
	if known {
		t.options.Changed(id)
	}
}

// Tick ends the reports that are over, lets admission rise, and tries again what the kernel refused.
func (t *Tracker) Tick(now time.Time) {
	var moved []dataplane.SiteID
	t.changing.Lock()
	for id, link := range t.byID {
		report := link.report
		if report.endedBy(now) {
			report = Report{}
		}
		rising := !link.ceilings[0].since.IsZero() || !link.ceilings[1].since.IsZero()
		if (report != link.report || rising || link.fault != nil) && t.apply(link, report, now) {
			moved = append(moved, id)
		}
	}
	t.changing.Unlock()
	for _, id := range moved {
		t.options.Changed(id)
	}
}

// Run senses and keeps time until ctx ends. Wait for it before closing the shaper.
func (t *Tracker) Run(ctx context.Context) {
	var jobs sync.WaitGroup
	jobs.Go(func() { t.options.Sensor.Run(ctx) })
	jobs.Go(func() { clock.Every(ctx, 250*time.Millisecond, func() { t.Tick(time.Now()) }) })
	jobs.Go(func() { clock.Every(ctx, 10*time.Second, t.keepStore) })
	jobs.Wait()
}

// keepStore leaves its faults to [Tracker.StoreFault].
func (t *Tracker) keepStore() {
	t.changing.Lock()
	finish := t.reports.upkeep()
	t.changing.Unlock()
	_ = finish()
}

// Admissible returns the capacity on which admission may count, and false if the tracker has no such site.
func (t *Tracker) Admissible(id dataplane.SiteID) (Rates, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	link := t.byID[id]
	if link == nil {
		return Rates{}, false
	}
	return link.admissible(t.options.Leaving), true
}

func (l *tracked) admissible(leaving qos.Direction) (rates Rates) {
	for direction, held := range l.ceilings {
		rates[direction] = l.bound(qos.Direction(direction), held.rate)
	}
	rates[leaving] = min(rates[leaving], l.bound(leaving, l.sensed))
	return rates
}

// State returns what is known of a link, and false if the tracker has no such site.
func (t *Tracker) State(id dataplane.SiteID) (State, bool) {
	t.mu.Lock()
	link := t.byID[id]
	t.mu.Unlock()
	if link == nil {
		return State{}, false
	}
	return t.describe(link), true
}

func (t *Tracker) describe(link *tracked) State {
	leaving := t.options.Leaving
	t.mu.Lock()
	state := State{Link: link.Link, Admissible: link.admissible(leaving), Report: link.report, Fault: link.fault, ProbesOwnHost: link.probesOwnHost}
	t.mu.Unlock()
	for direction, rate := range state.Report.Rates {
		state.Present[direction], state.Source[direction] = state.bound(qos.Direction(direction), rate), Assumed
		if rate != 0 {
			state.Source[direction] = Reported
		}
	}
	if reading, sensed := t.options.Sensor.Reading(state.ID); sensed {
		state.Reading = &reading
		state.Present[leaving] = min(state.Present[leaving], state.bound(leaving, reading.Capacity))
		// Until the target answers, nothing has been measured.
		if reading.BaseDelay != 0 {
			state.Source[leaving] = Sensed
		}
	}
	return state
}
