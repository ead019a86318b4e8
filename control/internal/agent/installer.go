package agent

import (
	"maps"

	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// installer is the last stage: it puts a UE whose outcomes are decided in the table and the kernel.
type installer struct {
	*settings
	table      *sessions.Table
	store      *sessions.Store
	classifier *classifier
	kernel     *kernel
	lister     *lister
	// enforcing is false while the stored UEs are being restored, when only the table changes.
	enforcing   bool
	onBearerEnd []func(wire.Bearer)
}

// install changes the table even if the kernel refuses, in which case the kernel is tried again later.
func (i *installer) install(before sessions.Entry, after *sessions.UE) error {
	for index := range after.Flows {
		f := &after.Flows[index]
		i.classifier.setTreatment(f)
		var held sessions.Reservation
		if old := before.Flow(f.ID()); old != nil {
			held = old.Reservation
		}
		if f.Reservation != held && (f.Claim != 0 || held.Claim != 0) {
			i.store.RecordReservation(f)
		}
	}
	if !i.table.Put(before, after) || !i.enforcing {
		return nil
	}
	i.announceEnded(before.UE, after)
	return i.kernel.apply(before.Slot, planeBearers(before.UE, i.classes), planeBearers(after, i.classes))
}

// announceEnded comes before the kernel's change, which takes a removed bearer's counters with it.
func (i *installer) announceEnded(before, after *sessions.UE) {
	if len(i.onBearerEnd) == 0 {
		return
	}
	for index := range before.Flows {
		if f := &before.Flows[index]; after.Flow(f.ID()) == nil {
			publish(i.onBearerEnd, i.lister.describe(i.sites, before, f))
		}
	}
}

// installRestored gives the kernel a UE that is in the table already.
func (i *installer) installRestored(u sessions.Entry) {
	if i.kernel.noteTransit(u.UE); len(u.Flows) > 0 {
		_ = i.kernel.apply(u.Slot, nil, planeBearers(u.UE, i.classes)) // a refusal must not keep the others out
	}
}

// applyDelayBudgets tells the kernel of the budgets that a reload changed. The table does not hold them, so no update would.
// It takes the table's lock.
func (i *installer) applyDelayBudgets(earlier qos.Classes) {
	changed := func(f *sessions.Flow) bool {
		return earlier.Of(f.Effective.QCI).DelayBudget != i.classes.Of(f.Effective.QCI).DelayBudget
	}
	if maps.EqualFunc(earlier, i.classes, func(x, y qos.Class) bool { return x.DelayBudget == y.DelayBudget }) {
		return
	}
	i.table.EachSlot(func(slot uint32) {
		if u := i.table.Get(slot); u.Find(changed) != nil {
			_ = i.kernel.apply(slot, planeBearers(u.UE, earlier), planeBearers(u.UE, i.classes)) // a refusal is logged and tried again
		}
	})
}

// retryRefused takes the table's lock.
func (i *installer) retryRefused() {
	i.table.Lock()
	defer i.table.Unlock()
	i.kernel.retry(func(slot uint32) []dataplane.Bearer { return planeBearers(i.table.Get(slot).UE, i.classes) })
}

func publish[T any](subscribers []func(T), value T) {
	for _, notify := range subscribers {
		notify(value)
	}
}
