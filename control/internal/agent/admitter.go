package agent

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/control/internal/capacity"
	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// holdDown is how long room must last before a waiting flow is told. The room is its own from the
// first moment, so a pre-emptor that comes and goes does not make its lane and mark flap.
const holdDown = time.Second

// heldDown is a flow that gets its guarantee back when the hold-down is over.
type heldDown struct {
	admission.Ref
	due time.Time
}

// admitter is the admission stage: it puts the claims of GBR flows to their sites' ledgers, and carries the decisions
// to the flows. Its callers hold the table's lock, unless a method says that it takes it.
type admitter struct {
	*settings
	table  *sessions.Table
	kernel *kernel
	events *eventLog
	// capacities calls resize, so under the table's lock it is only asked and never told, once the agent has started.
	capacities *capacity.Tracker
	// install is given each UE that a decision changes, but for the one that is being admitted.
	install sessions.Update
	// holdDown is 0 while the stored UEs are being restored.
	holdDown time.Duration

	lastClaim uint64
	heldDown  map[uint64]heldDown
}

// Bytes that a tunnel adds to each packet: Ethernet, IP, UDP, and GTP-U with its optional fields.
const (
	tunnelBytesIPv4 = 14 + 20 + 8 + 12
	tunnelBytesIPv6 = 14 + 40 + 8 + 12
)

func claimOf(slot uint32, f *sessions.Flow, at *site, classes qos.Classes) admission.Claim {
	perPacket := tunnelBytesIPv4
	if f.Downlink.Address.Is6() {
		perPacket = tunnelBytesIPv6
	}
	class := classes.Of(f.Effective.QCI)
	claim := admission.Claim{
		Ref: admission.Ref{ID: f.Claim, Owner: slot}, Priority: float32(class.Priority), ARP: f.Effective.ARP,
		Voice: f.Effective.QCI == qos.QCIMissionCriticalVoice, Emergency: f.Emergency,
	}
	for direction, asked := range f.Effective.Rates {
		claim.Need[direction] = admission.OnWire(min(asked.GBR, qos.MaxRate), class.Lane, perPacket+int(at.Overhead))
	}
	return claim
}

// admit withdraws the claims that a UE no longer has, and puts those that it does.
func (a *admitter) admit(before, after sessions.Entry) {
	for index := range before.Flows {
		old := &before.Flows[index]
		f := after.Flow(old.ID())
		if old.Claim == 0 || f != nil && f.GBR && a.sites.shareHop(old.Site, f.Site) {
			continue
		}
		if f != nil {
			f.Claim = 0
		}
		delete(a.heldDown, old.Claim)
		if at := a.sites.byID[old.Site]; at != nil {
			a.settle(at.ledger.Remove(old.Claim), after, 0)
			a.reserve(at.ID)
		}
	}
	for index := range after.Flows {
		switch f := &after.Flows[index]; {
		case !f.GBR:
			f.Admission = 0
		case f.Site == 0: // it is idle, or crosses no link that can be full
			f.Admission = admission.Guaranteed
		default:
			at := a.sites.byID[f.Site]
			from := at
			if f.Claim == 0 {
				a.lastClaim++
				f.Claim = a.lastClaim
			} else if old := before.ByClaim(f.Claim); old != nil {
				from = a.sites.byID[old.Site]
			}
			a.settle(at.ledger.Take(from.ledger, claimOf(after.Slot, f, at, a.classes)), after, f.Claim)
			if from != at {
				a.reserve(from.ID)
			}
		}
	}
}

// restore gives a classified flow the reservation that was stored, and reports whether that still applies to it.
func (a *admitter) restore(slot uint32, f *sessions.Flow, stored sessions.Reservation) bool {
	a.lastClaim = max(a.lastClaim, f.Claim)
	if at := a.sites.byID[f.Site]; at != nil && f.GBR && f.Claim != 0 && f.Site == stored.Site {
		at.ledger.Restore(claimOf(slot, f, at, a.classes), f.Admission)
		return true
	}
	f.Claim, f.Admission = 0, 0
	return false
}

// settle carries admission's decisions to the flows. Those of current, a UE that is on its way into
// the table, are changed in place; asked is the claim of that UE that was just put.
func (a *admitter) settle(changes []admission.Change, current sessions.Entry, asked uint64) {
	owner := func(ref admission.Ref) sessions.Entry {
		if current.UE != nil && ref.Owner == current.Slot {
			return current
		}
		return a.table.Get(ref.Owner)
	}
	for _, change := range changes {
		a.reserve(dataplane.SiteID(change.Site))
		delete(a.heldDown, change.ID)
		u := owner(change.Ref)
		f := u.ByClaim(change.ID)
		if f == nil { // it ends in this same update
			continue
		}
		won, has := change.State == admission.Guaranteed, f.Admission == admission.Guaranteed
		if f.Admission != 0 && won == has {
			continue
		}
		if won && change.ID != asked && !f.Emergency && a.holdDown > 0 {
			a.heldDown[change.ID] = heldDown{change.Ref, time.Now().Add(a.holdDown)}
			continue
		}
		if !won || f.Admission != 0 {
			var winner *sessions.UE
			if change.For.ID != 0 {
				winner = owner(change.For).UE
			}
			a.events.publish(describeDecision(a.settings, u.UE, f, change, winner))
		}
		if u.UE == current.UE {
			f.Admission = change.State
		} else {
			a.setAdmission(u, change)
		}
	}
}

func (a *admitter) setAdmission(before sessions.Entry, change admission.Change) {
	after := before.Clone()
	after.ByClaim(change.ID).Admission = change.State
	_ = a.install(before, after) // a refusal by the kernel is logged and tried again
}

// restoreDue gives their guarantee back to the flows whose hold-down is over. It takes the table's lock.
func (a *admitter) restoreDue(now time.Time) {
	var due []heldDown
	a.table.Lock()
	for _, waiting := range a.heldDown {
		if !waiting.due.After(now) {
			due = append(due, waiting)
		}
	}
	a.table.Unlock()
	slices.SortFunc(due, func(x, y heldDown) int { return cmp.Or(x.due.Compare(y.due), cmp.Compare(x.ID, y.ID)) })
	a.table.InBatches(func() bool {
		if len(due) == 0 {
			return false
		}
		next := due[0]
		if due = due[1:]; a.heldDown[next.ID] != next {
			return true
		}
		delete(a.heldDown, next.ID)
		u, change := a.table.Get(next.Owner), admission.Change{Ref: next.Ref, State: admission.Guaranteed}
		if f := u.ByClaim(next.ID); f != nil && a.sites.byID[f.Site] != nil {
			change.Site = admission.SiteID(f.Site)
			a.events.publish(describeDecision(a.settings, u.UE, f, change, nil))
			a.setAdmission(u, change)
		}
		return true
	})
}

// run ends hold-downs until ctx ends.
func (a *admitter) run(ctx context.Context) {
	clock.Every(ctx, holdDown/10, func() { a.restoreDue(time.Now()) })
}
