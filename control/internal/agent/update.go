package agent

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// update takes a UE through policy and admission into the table and the kernel. A bearer of after
// that before has too must carry its outcome over. If the kernel refuses, the table changes all the same.
func (a *Agent) update(before entry, after *ue) error {
	if a.phase == replaying {
		a.table.put(before, after)
		return nil
	}
	a.treat(after)
	a.admit(before, entry{before.slot, after})
	return a.install(before, after)
}

// refresh takes a UE along the path again, for when the policy, the marks or the sites have changed.
func (a *Agent) refresh(slot uint32) {
	if before := a.table.get(slot); len(before.bearers) > 0 {
		_ = a.update(before, before.clone()) // a refusal by the kernel is logged and tried again
	}
}

func (a *Agent) refreshAll() { a.eachSlot(a.refresh) }

// applyDelayBudgets tells the kernel of the budgets that a reload changed. The table does not hold them, so no update would.
func (a *Agent) applyDelayBudgets(earlier qos.Classes) {
	changed := func(b *bearer) bool {
		return earlier.Of(b.effective.qci).DelayBudget != a.classes.Of(b.effective.qci).DelayBudget
	}
	if maps.EqualFunc(earlier, a.classes, func(x, y qos.Class) bool { return x.DelayBudget == y.DelayBudget }) {
		return
	}
	a.eachSlot(func(slot uint32) {
		if u := a.table.get(slot); u.find(changed) != nil {
			_ = a.apply(slot, u.forPlane(earlier), u.forPlane(a.classes)) // a refusal by the kernel is logged and tried again
		}
	})
}

func (a *Agent) eachSlot(visit func(slot uint32)) {
	slot := uint32(0)
	a.inTurns(func() bool {
		if slot >= a.table.slots {
			return false
		}
		visit(slot)
		slot++
		return true
	})
}

// treat finds each bearer's site, and asks the policy about it.
func (a *Agent) treat(u *ue) {
	for index := range u.bearers {
		b := &u.bearers[index]
		b.site = a.sites.holding(b.Downlink.Address)
		effective := Effective{Bearer: b.Bearer}
		if a.policy != nil && u.imsi != "" {
			effective = a.askPolicy(u, b)
		}
		b.effective, b.emergency = classOf(&effective.Bearer), effective.Emergency
		b.effective.arp.Level = validLevel(b.effective.arp.Level)
		b.gbr, b.flows = a.classes.Of(b.effective.qci).GBR, nil
		if b.gbr {
			continue
		}
		for _, rule := range effective.Flows[:min(len(effective.Flows), dataplane.MaxFlows)] {
			rule.Match.Treatment = a.treatmentOf(rule.QCI, validLevel(cmp.Or(rule.ARPLevel, b.effective.arp.Level)), rule.Emergency)
			if rule.Match.Lane.Reserved() { // a flow has no guarantee to spend there
				rule.Match.Lane = qos.LaneCriticalData
				if rule.Emergency {
					rule.Match.Lane = qos.LaneEmergency
				}
			}
			b.flows = append(b.flows, rule.Match)
		}
	}
}

// askPolicy shows the policy the UE-AMBR that is in force, which need not be the one that this bearer states.
func (a *Agent) askPolicy(u *ue, b *bearer) Effective {
	subject := Subject{IMSI: u.imsi, Cell: u.cell, Site: a.sites.name(b.site), Bearer: b.Bearer}
	shown := &subject.Bearer
	shown.IMSI = u.imsi
	for index := range u.bearers {
		if sibling := &u.bearers[index]; !a.classes.Of(sibling.QCI).GBR {
			shown.Uplink.UEAMBR = cmp.Or(sibling.Uplink.UEAMBR, shown.Uplink.UEAMBR)
			shown.Downlink.UEAMBR = cmp.Or(sibling.Downlink.UEAMBR, shown.Downlink.UEAMBR)
		}
	}
	effective := a.policy(subject)
	for _, direction := range [...]qos.Direction{qos.Uplink, qos.Downlink} {
		if leg := effective.Bearer.Leg(direction); leg.UEAMBR == shown.Leg(direction).UEAMBR {
			leg.UEAMBR = b.Leg(direction).UEAMBR
		}
	}
	return effective
}

func validLevel(level uint8) uint8 {
	if level < qos.BestARPLevel || level > qos.WorstARPLevel {
		return qos.WorstARPLevel
	}
	return level
}

func (a *Agent) treatmentOf(qci qos.QCI, level uint8, emergency bool) dataplane.Treatment {
	class := a.classes.Of(qci)
	treatment := dataplane.Treatment{Lane: class.Lane, DSCP: class.DSCP, ARPLevel: level}
	if emergency {
		treatment.Lane = min(treatment.Lane, qos.LaneEmergency)
	}
	for index := range a.config.DSCPByARP {
		if mark := &a.config.DSCPByARP[index]; mark.Matches(qci, level) {
			treatment.DSCP = mark.DSCP
			break
		}
	}
	return treatment
}

// setTreatment gives a bearer the lane and mark that its admission allows.
func (a *Agent) setTreatment(b *bearer) {
	b.treatment = a.treatmentOf(b.effective.qci, b.effective.arp.Level, b.emergency)
	if b.gbr && b.admission != admission.Guaranteed {
		b.treatment.Lane, b.treatment.DSCP = qos.LaneBestEffort, a.classes.Of(qos.QCIBestEffort).DSCP
	}
}

// install sets each bearer's treatment, and puts the UE in the table and the kernel.
func (a *Agent) install(before entry, after *ue) error {
	for index := range after.bearers {
		b := &after.bearers[index]
		a.setTreatment(b)
		var held seat
		if old := before.byUplink(b.Uplink.Tunnel); old != nil {
			held = old.seat
		}
		if b.seat != held && (b.claim != 0 || held.claim != 0) {
			a.recordSeat(b)
		}
	}
	if !a.table.put(before, after) || a.phase != enforcing {
		return nil
	}
	a.announce(before.ue, after)
	return a.apply(before.slot, before.forPlane(a.classes), after.forPlane(a.classes))
}

// announce comes before the kernel's change, which takes a removed bearer's counters with it.
func (a *Agent) announce(before, after *ue) {
	if len(a.onBearerEnd) > 0 {
		for index := range before.bearers {
			if b := &before.bearers[index]; after.byUplink(b.Uplink.Tunnel) == nil {
				publish(a.onBearerEnd, a.describe(a.sites, before, b))
			}
		}
	}
	if len(a.onWhereabouts) == 0 {
		return
	}
	if before.imsi != "" && before.imsi != after.imsi {
		publish(a.onWhereabouts, a.whereaboutsOf(before.imsi))
	}
	if after.imsi != "" && a.sites.whereabouts(before) != a.sites.whereabouts(after) {
		publish(a.onWhereabouts, a.whereaboutsOf(after.imsi))
	}
}

func (a *Agent) apply(slot uint32, before, after []dataplane.Bearer) error {
	held, retrying := a.unapplied[slot]
	if retrying {
		before = held
	}
	err := a.plane.Apply(before, after)
	if err == nil {
		delete(a.unapplied, slot)
		return nil
	}
	if len(a.unapplied) == 0 {
		a.log.Error("the kernel refused a UE's bearers; trying again every few seconds", "error", err)
	}
	a.unapplied[slot], a.applyFault = before, err
	return fmt.Errorf("stored, but not yet in force: %w", err)
}

// retryUnapplied tries a bounded number, which the map's random order varies from call to call.
func (a *Agent) retryUnapplied() {
	budget := 256
	for slot := range a.unapplied {
		_ = a.apply(slot, nil, a.table.get(slot).forPlane(a.classes)) // it stays on the list
		if budget--; budget == 0 {
			return
		}
	}
}

// takeTunnels makes every UE but the one for which keeps is true give up a bearer's tunnels.
func (a *Agent) takeTunnels(b *bearer, keeps func(entry) bool) {
	for tunnel := range b.tunnels {
		holder, held := a.table.byTunnel(tunnel)
		if !held || keeps(holder) {
			continue
		}
		after := holder.clone()
		after.release(tunnel)
		if lost := len(after.bearers) < len(holder.bearers); lost && !slices.ContainsFunc(after.bearers, isLearned) {
			a.disown(after)
		}
		_ = a.update(holder, after) // if the kernel refuses this, it refuses the new holder too
	}
}

func isLearned(b bearer) bool { return !b.loaded }

// disown strips a UE of all that signalling showed, and tells the learner.
func (a *Agent) disown(u *ue) {
	if u.learnedID != 0 && a.phase == enforcing {
		publish(a.onLearnedRemoved, u.learnedID)
	}
	u.unlearn()
}

func (u *ue) unlearn() { *u = ue{imsi: u.imsi, bearers: slices.DeleteFunc(u.bearers, isLearned)} }
