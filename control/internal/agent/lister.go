package agent

import (
	"cmp"
	"iter"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/rows"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// BearerFilter narrows a listing. An empty field matches every bearer.
type BearerFilter struct{ IMSI, Site string }

// lister describes the bearers in the table, with the kernel's counters. It changes nothing.
type lister struct {
	*settings
	table  *sessions.Table
	kernel *kernel
}

func (l *lister) snapshot() (iter.Seq[*sessions.UE], *siteSet) {
	l.table.Lock()
	defer l.table.Unlock()
	return l.table.Snapshot().UEs(), l.sites
}

// CheckFilter refuses a filter that nothing could match, so that a typing error does not look like an empty table.
func (l *lister) CheckFilter(filter BearerFilter) error {
	if err := rows.CheckIMSI(filter.IMSI); err != nil && filter.IMSI != "" {
		return refuse(ErrInvalid, "%v", err)
	}
	l.table.Lock()
	defer l.table.Unlock()
	if filter.Site != "" && !slices.ContainsFunc(l.sites.list, func(s *site) bool { return s.Name == filter.Site }) {
		return refuse(ErrNotFound, "there is no site named %.64q", filter.Site)
	}
	return nil
}

// Bearers lists the bearers as they stand when it starts, UE by UE. A slow reader holds nobody up.
func (l *lister) Bearers(filter BearerFilter) iter.Seq[wire.Bearer] {
	return func(yield func(wire.Bearer) bool) {
		ues, sites := l.selectUEs(filter.IMSI)
		for u := range ues {
			slices.SortStableFunc(u.Flows, func(x, y sessions.Flow) int { return cmp.Compare(x.EBI, y.EBI) })
			for index := range u.Flows {
				f := &u.Flows[index]
				if (filter.Site == "" || filter.Site == sites.name(f.Site)) && !yield(l.describe(sites, u, f)) {
					return
				}
			}
		}
	}
}

// selectUEs yields copies of the UEs of one IMSI, or else of all.
func (l *lister) selectUEs(imsi string) (iter.Seq[*sessions.UE], *siteSet) {
	if imsi == "" {
		return l.snapshot()
	}
	l.table.Lock()
	defer l.table.Unlock()
	var ues []*sessions.UE
	for _, found := range l.table.ByIMSI(imsi) {
		ues = append(ues, found.UE)
	}
	return slices.Values(ues), l.sites
}

func (l *lister) describe(sites *siteSet, u *sessions.UE, f *sessions.Flow) wire.Bearer {
	counters := l.kernel.Counters(f.Uplink.Tunnel, f.Downlink.Tunnel)
	leg := func(direction qos.Direction) (wire.BearerLeg, *wire.EffectiveRates) {
		counted, r := counters[direction], f.Effective.Rates[direction]
		described := wire.BearerLeg{Leg: *f.Leg(direction), Packets: counted.Packets, Bytes: counted.Bytes, Dropped: counted.Dropped}
		if r == sessions.RatesOf(&described.Leg) {
			return described, nil
		}
		return described, &wire.EffectiveRates{GBR: r.GBR, MBR: r.MBR, APNAMBR: r.APNAMBR, UEAMBR: r.UEAMBR}
	}
	row := wire.Bearer{
		IMSI: u.IMSI, APN: f.APN, EBI: f.EBI, QCI: f.QCI, ARP: f.ARP, Site: sites.name(f.Site), Cell: u.Cell,
		Effective: wire.EffectiveBearer{QCI: f.Effective.QCI, ARP: f.Effective.ARP}, Admission: f.Admission.String(),
		Lane: f.Treatment.Lane, DSCP: f.Treatment.DSCP, Emergency: f.Emergency,
	}
	if f.GBR && f.Effective.Rates[l.leaving].GBR == 0 { // the data plane keeps the reserved lanes for guarantees
		row.Lane = qos.LaneBestEffort
	}
	row.Uplink, row.Effective.Uplink = leg(qos.Uplink)
	row.Downlink, row.Effective.Downlink = leg(qos.Downlink)
	return row
}

// raised counts, for each IMSI that has any, the bearers that now carry traffic of an emergency or a peril.
func (l *lister) raised(imsis []string) map[string]int {
	raised := map[string]int{}
	urgent := func(filter dataplane.Flow) bool { return filter.Lane == qos.LaneEmergency }
	l.table.Lock()
	defer l.table.Unlock()
	for _, imsi := range slices.Compact(slices.Sorted(slices.Values(imsis))) {
		for _, u := range l.table.ByIMSI(imsi) {
			for index := range u.Flows {
				if f := &u.Flows[index]; f.Emergency || slices.ContainsFunc(f.Filters, urgent) {
					raised[imsi]++
				}
			}
		}
	}
	return raised
}
