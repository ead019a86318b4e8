package agent

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/wire"
)

type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// strictPlane holds the agent to the data plane's contract. The tests of cmd/firelane use the real one.
type strictPlane struct {
	t        tester
	bearers  map[qos.Tunnel]dataplane.Bearer // by each of their tunnels
	sites    []dataplane.Site
	reserved map[dataplane.SiteID]qos.Rate
	// capacities outlast a restart, as the kernel's do.
	capacities map[dataplane.SiteID]qos.Rate
	counters   map[dataplane.SiteID]dataplane.SiteCounters
	status     dataplane.Status
	refusal    error
	// changes counts the calls of Apply.
	changes int
}

func tunnelsOf(b dataplane.Bearer) []qos.Tunnel {
	return slices.DeleteFunc(append([]qos.Tunnel{b.Uplink.Tunnel, b.Downlink.Tunnel}, b.Forwarding...), func(t qos.Tunnel) bool { return !t.Valid() })
}

func (p *strictPlane) Apply(before, after []dataplane.Bearer) error {
	if p.changes++; p.refusal != nil {
		return p.refusal
	}
	for _, b := range before {
		for _, tunnel := range tunnelsOf(b) {
			if held := p.bearers[tunnel]; fmt.Sprint(held) != fmt.Sprint(b) {
				p.t.Fatalf("before has %+v, but %+v was applied", b, held)
			}
			delete(p.bearers, tunnel)
		}
	}
	for _, b := range after {
		for _, tunnel := range tunnelsOf(b) {
			if _, taken := p.bearers[tunnel]; taken || !b.Lane.Valid() {
				p.t.Fatalf("%s is taken, or %+v has no lane", tunnel, b)
			}
			p.bearers[tunnel] = b
		}
	}
	return nil
}

func (p *strictPlane) SetSites(sites []dataplane.Site) error {
	if p.refusal == nil {
		p.sites = sites
	}
	return p.refusal
}

func (p *strictPlane) SetCapacity(site dataplane.SiteID, rate qos.Rate) error {
	p.capacities[site] = rate
	return nil
}

func (p *strictPlane) Sent(dataplane.SiteID) (bytes uint64, backlogged bool, err error) {
	return 0, false, nil
}

func (p *strictPlane) Capacity(site dataplane.SiteID) qos.Rate            { return p.capacities[site] }
func (p *strictPlane) Activate() error                                    { return nil }
func (p *strictPlane) Repair() error                                      { return nil }
func (p *strictPlane) Counters(_, _ qos.Tunnel) (c [2]dataplane.Counters) { return c }
func (p *strictPlane) Reserve(site dataplane.SiteID, rate qos.Rate)       { p.reserved[site] = rate }
func (p *strictPlane) NoteTransit(netip.Addr)                             {}
func (p *strictPlane) Status() (dataplane.Status, error)                  { return p.status, nil }
func (p *strictPlane) SiteCounters() (map[dataplane.SiteID]dataplane.SiteCounters, error) {
	return p.counters, nil
}

const twoSites = `sites:
  - {name: north, addresses: 10.10.0.2, downlink: 10Mbit, uplink: 10Mbit, police_uplink: true}
  - {name: south, addresses: [10.10.0.3, 10.20.0.0/16], downlink: 10Mbit}
`

type rig struct {
	*Agent
	t      tester
	dir    string
	yaml   string
	plane  *strictPlane
	policy Policy
}

func newRig(t tester, dir, yaml string) *rig {
	r := &rig{t: t, dir: dir, yaml: yaml}
	r.restart()
	return r
}

func (r *rig) settings() *config.Config {
	settings, err := config.Parse("f.yaml", fmt.Appendf(nil, "interface: s1u\nrole: sgw\nstate_dir: %q\n%s", r.dir, r.yaml))
	must(r.t, err)
	return settings
}

func (r *rig) restart() {
	capacities := map[dataplane.SiteID]qos.Rate{}
	if r.Agent != nil {
		capacities = r.plane.capacities
		must(r.t, r.Close())
	}
	var err error
	r.Agent, err = Open(r.settings(), slog.New(slog.DiscardHandler))
	must(r.t, err)
	r.plane = &strictPlane{t: r.t, bearers: map[qos.Tunnel]dataplane.Bearer{}, reserved: map[dataplane.SiteID]qos.Rate{}, capacities: capacities}
	r.SetPolicy(r.policy)
	must(r.t, r.Start(r.plane))
}

func (r *rig) load(rows ...qos.Bearer) error {
	var text bytes.Buffer
	for _, row := range rows {
		must(r.t, json.NewEncoder(&text).Encode(row))
	}
	_, err := r.Load("rows", &text)
	return err
}

func (r *rig) endHoldDowns() {
	r.pipeline.admitter.restoreDue(time.Now().Add(holdDown))
}

// listing is by uplink tunnel.
func (r *rig) listing() map[qos.Tunnel]wire.Bearer {
	listed := map[qos.Tunnel]wire.Bearer{}
	for b := range r.Bearers(BearerFilter{}) {
		listed[b.Uplink.Tunnel] = b
	}
	return listed
}

func (r *rig) listed(number uint32) wire.Bearer { return r.listing()[up(number)] }

func (r *rig) story() (story []string) {
	events, _ := r.Events(0)
	for _, event := range events {
		line := fmt.Sprint(event.Uplink.TEID, " ", event.Event)
		if event.For != nil {
			line += fmt.Sprint(" for ", event.For.Uplink.TEID)
		}
		story = append(story, line)
	}
	return story
}

func expect[T any](t tester, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func up(teid uint32) qos.Tunnel {
	return qos.Tunnel{Address: netip.MustParseAddr("10.10.0.1"), TEID: teid}
}
func north(teid uint32) qos.Tunnel {
	return qos.Tunnel{Address: netip.MustParseAddr("10.10.0.2"), TEID: teid}
}
func south(teid uint32) qos.Tunnel {
	return qos.Tunnel{Address: netip.MustParseAddr("10.10.0.3"), TEID: teid}
}
func imsi(number uint32) string { return fmt.Sprintf("00101%010d", number) }

// data is a default bearer at the north site, whose IMSI and TEIDs all have one number.
func data(number uint32) qos.Bearer {
	return qos.Bearer{
		IMSI: imsi(number), APN: "internet", EBI: 5, QCI: 9, ARP: qos.ARP{Level: 9, Preemptable: true},
		Uplink: qos.Leg{Tunnel: up(number)}, Downlink: qos.Leg{Tunnel: north(number), APNAMBR: 20 * qos.Mbit},
	}
}

// video is a guarantee of which a site has room for one.
func video(number uint32, level uint8) qos.Bearer {
	b := data(number)
	b.EBI, b.QCI, b.ARP = 6, 2, qos.ARP{Level: level, MayPreempt: true, Preemptable: true}
	b.Downlink.GBR, b.Downlink.MBR, b.Uplink.GBR = 5*qos.Mbit, 6*qos.Mbit, qos.Mbit
	return b
}

func signalledUE(id uint64, bearers ...qos.Bearer) *sessions.UE {
	u := &sessions.UE{ID: id, IMSI: bearers[0].IMSI, Cell: "001-01-7", Context: "state"}
	for _, b := range bearers {
		u.Flows = append(u.Flows, sessions.Flow{Bearer: b})
	}
	return u
}
