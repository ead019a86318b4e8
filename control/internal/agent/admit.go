package agent

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// holdDown is how long room must last before a waiting bearer is told. The room is its own from the
// first moment, so a pre-emptor that comes and goes does not make its lane and mark flap.
const holdDown = time.Second

// returning is a bearer that is sitting out the hold-down.
type returning struct {
	admission.Ref
	due time.Time
}

// Bytes that a tunnel adds to each packet: Ethernet, IP, UDP, and GTP-U with its optional fields.
const (
	tunnelBytesIPv4 = 14 + 20 + 8 + 12
	tunnelBytesIPv6 = 14 + 40 + 8 + 12
)

func (a *Agent) claimOf(slot uint32, b *bearer, at *site) admission.Claim {
	perPacket := tunnelBytesIPv4
	if b.Downlink.Address.Is6() {
		perPacket = tunnelBytesIPv6
	}
	class := a.classes.Of(b.effective.qci)
	claim := admission.Claim{
		Ref: admission.Ref{ID: b.claim, Owner: slot}, Priority: float32(class.Priority), ARP: b.effective.arp,
		Voice: b.effective.qci == qos.QCIMissionCriticalVoice, Emergency: b.emergency,
	}
	for direction, asked := range b.effective.rates {
		claim.Need[direction] = admission.OnWire(min(asked.gbr, qos.MaxRate), class.Lane, perPacket+int(at.Overhead))
	}
	return claim
}

// admit withdraws the claims that a UE no longer has, and puts those that it does.
func (a *Agent) admit(before, after entry) {
	for index := range before.bearers {
		old := &before.bearers[index]
		b := after.byUplink(old.Uplink.Tunnel)
		if old.claim == 0 || b != nil && b.gbr && a.sites.shareHop(old.site, b.site) {
			continue
		}
		if b != nil {
			b.claim = 0
		}
		delete(a.returning, old.claim)
		if at := a.sites.byID[old.site]; at != nil {
			a.settle(at.ledger.Remove(old.claim), after, 0)
			a.reserve(at.ID)
		}
	}
	for index := range after.bearers {
		switch b := &after.bearers[index]; {
		case !b.gbr:
			b.admission = 0
		case b.site == 0: // it is idle, or crosses no link that can be full
			b.admission = admission.Guaranteed
		default:
			at := a.sites.byID[b.site]
			from := at
			if b.claim == 0 {
				a.lastClaim++
				b.claim = a.lastClaim
			} else if old := before.byClaim(b.claim); old != nil {
				from = a.sites.byID[old.site]
			}
			a.settle(at.ledger.Take(from.ledger, a.claimOf(after.slot, b, at)), after, b.claim)
			if from != at {
				a.reserve(from.ID)
			}
		}
	}
}

// settle carries admission's decisions to the bearers. Those of current, a UE that is on its way into
// the table, are changed in place; asked is the claim of that UE that was just put.
func (a *Agent) settle(changes []admission.Change, current entry, asked uint64) {
	owner := func(ref admission.Ref) entry {
		if current.ue != nil && ref.Owner == current.slot {
			return current
		}
		return a.table.get(ref.Owner)
	}
	for _, change := range changes {
		a.reserve(dataplane.SiteID(change.Site))
		delete(a.returning, change.ID)
		u := owner(change.Ref)
		b := u.byClaim(change.ID)
		if b == nil { // it is leaving in this same update
			continue
		}
		won, has := change.State == admission.Guaranteed, b.admission == admission.Guaranteed
		if b.admission != 0 && won == has {
			continue
		}
		if won && change.ID != asked && !b.emergency && a.phase == enforcing {
			a.returning[change.ID] = returning{change.Ref, time.Now().Add(holdDown)}
			continue
		}
		if !won || b.admission != 0 {
			var winner *ue
			if change.For.ID != 0 {
				winner = owner(change.For).ue
			}
			a.report(u.ue, b, change, winner)
		}
		if u.ue == current.ue {
			b.admission = change.State
		} else {
			a.reseat(u, change)
		}
	}
}

func (a *Agent) reseat(before entry, change admission.Change) {
	after := before.clone()
	after.byClaim(change.ID).admission = change.State
	_ = a.install(before, after) // a refusal by the kernel is logged and tried again
}

// restoreDue gives their guarantee back to the bearers whose hold-down is over.
func (a *Agent) restoreDue(now time.Time) {
	var due []returning
	a.mu.Lock()
	for _, waiting := range a.returning {
		if !waiting.due.After(now) {
			due = append(due, waiting)
		}
	}
	a.mu.Unlock()
	slices.SortFunc(due, func(x, y returning) int { return cmp.Or(x.due.Compare(y.due), cmp.Compare(x.ID, y.ID)) })
	a.inTurns(func() bool {
		if len(due) == 0 {
			return false
		}
		next := due[0]
		if due = due[1:]; a.returning[next.ID] != next {
			return true
		}
		delete(a.returning, next.ID)
		u, change := a.table.get(next.Owner), admission.Change{Ref: next.Ref, State: admission.Guaranteed}
		if b := u.byClaim(next.ID); b != nil && a.sites.byID[b.site] != nil {
			change.Site = admission.SiteID(b.site)
			a.report(u.ue, b, change, nil)
			a.reseat(u, change)
		}
		return true
	})
}

func (a *Agent) keepTime(ctx context.Context) {
	clock.Every(ctx, holdDown/10, func() { a.restoreDue(time.Now()) })
}
