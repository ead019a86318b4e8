package agent

import (
	"cmp"
	"iter"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/rows"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

func (a *Agent) snapshot() (snapshot, *siteSet) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.table.snapshot(), a.sites
}

// CheckFilter refuses a filter that nothing could match, so that a typing error does not look like an empty table.
func (a *Agent) CheckFilter(filter BearerFilter) error {
	if err := rows.CheckIMSI(filter.IMSI); err != nil && filter.IMSI != "" {
		return refuse(ErrInvalid, "%v", err)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if filter.Site != "" && !slices.ContainsFunc(a.sites.list, func(s *site) bool { return s.Name == filter.Site }) {
		return refuse(ErrNotFound, "there is no site named %.64q", filter.Site)
	}
	return nil
}

// Bearers lists the bearers as they stand when it starts, UE by UE. A slow reader holds nobody up.
func (a *Agent) Bearers(filter BearerFilter) iter.Seq[wire.Bearer] {
	return func(yield func(wire.Bearer) bool) {
		ues, sites := a.selectUEs(filter.IMSI)
		for u := range ues {
			slices.SortStableFunc(u.bearers, func(x, y bearer) int { return cmp.Compare(x.EBI, y.EBI) })
			for index := range u.bearers {
				b := &u.bearers[index]
				if (filter.Site == "" || filter.Site == sites.name(b.site)) && !yield(a.describe(sites, u, b)) {
					return
				}
			}
		}
	}
}

// selectUEs yields copies of the UEs of one IMSI, or else of all.
func (a *Agent) selectUEs(imsi string) (iter.Seq[*ue], *siteSet) {
	if imsi == "" {
		ues, sites := a.snapshot()
		return func(yield func(*ue) bool) {
			ues.all(func(each packed) bool { return yield(each.unpack()) })
		}, sites
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	var ues []*ue
	for _, found := range a.table.byIMSI(imsi) {
		ues = append(ues, found.ue)
	}
	return slices.Values(ues), a.sites
}

func (a *Agent) describe(sites *siteSet, u *ue, b *bearer) wire.Bearer {
	counters := a.plane.Counters(b.Uplink.Tunnel, b.Downlink.Tunnel)
	leg := func(direction qos.Direction) (wire.BearerLeg, *wire.EffectiveRates) {
		counted, r := counters[direction], b.effective.rates[direction]
		described := wire.BearerLeg{Leg: *b.Leg(direction), Packets: counted.Packets, Bytes: counted.Bytes, Dropped: counted.Dropped}
		if r == ratesOf(&described.Leg) {
			return described, nil
		}
		return described, &wire.EffectiveRates{GBR: r.gbr, MBR: r.mbr, APNAMBR: r.apnAMBR, UEAMBR: r.ueAMBR}
	}
	row := wire.Bearer{
		IMSI: u.imsi, APN: b.APN, EBI: b.EBI, QCI: b.QCI, ARP: b.ARP, Site: sites.name(b.site), Cell: u.cell,
		Effective: wire.EffectiveBearer{QCI: b.effective.qci, ARP: b.effective.arp}, Admission: b.admission.String(),
		Lane: b.treatment.Lane, DSCP: b.treatment.DSCP, Emergency: b.emergency,
	}
	if b.gbr && b.effective.rates[a.leaving].gbr == 0 { // the data plane keeps the reserved lanes for guarantees
		row.Lane = qos.LaneBestEffort
	}
	row.Uplink, row.Effective.Uplink = leg(qos.Uplink)
	row.Downlink, row.Effective.Downlink = leg(qos.Downlink)
	return row
}

// SetPolicy sets what decides each bearer's treatment from now on. Call it before Start, or else ReevaluateAll after it.
func (a *Agent) SetPolicy(policy Policy) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.policy = policy
}

// Reevaluate asks the policy again about some UEs, and returns all their bearers. It is in force on return.
func (a *Agent) Reevaluate(imsis ...string) []Reevaluated {
	var bearers []Reevaluated
	a.inTurns(func() bool {
		if len(imsis) == 0 || a.phase != enforcing {
			return false
		}
		for _, before := range a.table.byIMSI(imsis[0]) {
			a.refresh(before.slot)
			after := a.table.get(before.slot)
			for index := range after.bearers {
				was, b := &before.bearers[index], &after.bearers[index]
				changed := was.effective != b.effective || was.emergency != b.emergency || !slices.Equal(was.flows, b.flows)
				bearers = append(bearers, Reevaluated{a.describe(a.sites, after.ue, b), changed})
			}
		}
		imsis = imsis[1:]
		return true
	})
	return bearers
}

// ReevaluateAll asks the policy again about every UE. It is in force on return.
func (a *Agent) ReevaluateAll() { a.refreshAll() }

// EachWhereabouts visits every UE whose IMSI is known. Visit may call the agent.
func (a *Agent) EachWhereabouts(visit func(Whereabouts)) {
	ues, sites := a.selectUEs("")
	for u := range ues {
		if u.imsi != "" && len(u.bearers) > 0 {
			visit(sites.whereabouts(u))
		}
	}
}

func (s *siteSet) whereabouts(u *ue) Whereabouts {
	where := Whereabouts{IMSI: u.imsi, Cell: u.cell, Bearers: len(u.bearers)}
	for index := range u.bearers {
		where.Site = cmp.Or(s.name(u.bearers[index].site), where.Site)
	}
	return where
}

// whereaboutsOf adds up the UEs of one IMSI, so that a stale one's end does not say that the device has gone.
func (a *Agent) whereaboutsOf(imsi string) Whereabouts {
	sum := Whereabouts{IMSI: imsi}
	for _, u := range a.table.byIMSI(imsi) {
		where := a.sites.whereabouts(u.ue)
		sum = Whereabouts{imsi, cmp.Or(where.Cell, sum.Cell), cmp.Or(where.Site, sum.Site), sum.Bearers + where.Bearers}
	}
	return sum
}
