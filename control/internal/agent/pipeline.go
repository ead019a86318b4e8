package agent

import (
	"github.com/firelane-lte/firelane/control/internal/sessions"
)

// pipeline is the one path of every change to a UE: policy, then admission, then the table and the kernel.
// Its callers hold the table's lock, unless a method says that it takes it.
type pipeline struct {
	table      *sessions.Table
	store      *sessions.Store
	classifier *classifier
	admitter   *admitter
	installer  *installer
}

// update is a [sessions.Update].
func (p *pipeline) update(before sessions.Entry, after *sessions.UE) error {
	p.classifier.classify(after)
	p.admitter.admit(before, sessions.Entry{Slot: before.Slot, UE: after})
	return p.installer.install(before, after)
}

// refresh takes a UE along the path again, for when the policy, the marks or the sites have changed.
func (p *pipeline) refresh(slot uint32) {
	if before := p.table.Get(slot); len(before.Flows) > 0 {
		_ = p.update(before, before.Clone()) // a refusal by the kernel is logged and tried again
	}
}

// refreshIMSIs takes the table's lock.
func (p *pipeline) refreshIMSIs(imsis []string) {
	p.table.InBatches(func() bool {
		if len(imsis) == 0 || !p.installer.enforcing {
			return false
		}
		for _, u := range p.table.ByIMSI(imsis[0]) {
			p.refresh(u.Slot)
		}
		imsis = imsis[1:]
		return true
	})
}

// restore hands the stored UEs to the data plane. Each GBR flow first gets the reservation that it
// had, so that a restart moves nobody, and only then is what has changed meanwhile weighed.
func (p *pipeline) restore() {
	var withGBR, undecided []uint32
	spare := &sessions.UE{} // saves allocating each UE that passes through
	for slot := range p.table.Slots() {
		u := sessions.Entry{Slot: slot, UE: spare}
		p.table.Amend(slot, spare, func(*sessions.UE) { p.restoreOutcomes(u) })
		if u.Find(func(f *sessions.Flow) bool { return f.GBR }) == nil {
			p.installer.installRestored(u)
			continue
		}
		withGBR = append(withGBR, slot)
		if u.Find(func(f *sessions.Flow) bool { return f.GBR && f.Claim == 0 }) != nil {
			undecided = append(undecided, slot)
		}
	}
	p.admitter.arrange(p.admitter.sites.list)
	for _, slot := range undecided {
		p.refresh(slot)
	}
	for _, slot := range withGBR {
		p.installer.installRestored(p.table.GetInto(slot, spare))
	}
}

func (p *pipeline) restoreOutcomes(u sessions.Entry) {
	stored := make([]sessions.Reservation, 0, 8)
	for index := range u.Flows {
		stored = append(stored, u.Flows[index].Reservation)
	}
	p.classifier.classify(u.UE)
	for index, held := range stored {
		f := &u.Flows[index]
		if !p.admitter.restore(u.Slot, f, held) && held.Claim != 0 {
			p.store.RecordReservation(f)
		}
		p.classifier.setTreatment(f)
	}
}

// beginEnforcing ends the restoration. From now on changes reach the kernel and the subscribers.
func (p *pipeline) beginEnforcing() { p.installer.enforcing, p.admitter.holdDown = true, holdDown }
