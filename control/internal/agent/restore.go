package agent

// restoreBearers hands the stored UEs to the data plane. Each GBR bearer first gets the seat that it
// had, so that a restart moves nobody, and only then is what has changed meanwhile weighed.
func (a *Agent) restoreBearers() {
	var withGBR, undecided []uint32
	for slot := range a.table.slots {
		u := a.restoreSeats(a.table.get(slot))
		if u.find(func(b *bearer) bool { return b.gbr }) == nil {
			a.adopt(u)
			continue
		}
		withGBR = append(withGBR, slot)
		if u.find(func(b *bearer) bool { return b.gbr && b.claim == 0 }) != nil {
			undecided = append(undecided, slot)
		}
	}
	for _, at := range a.sites.list {
		a.settle(at, at.ledger.Resize(at.share()), entry{}, 0)
	}
	for _, slot := range undecided {
		a.refresh(slot)
	}
	for _, slot := range withGBR {
		a.adopt(a.table.get(slot))
	}
}

func (a *Agent) restoreSeats(before entry) entry {
	after := before.clone()
	a.treat(after)
	for index := range after.bearers {
		b := &after.bearers[index]
		a.lastClaim = max(a.lastClaim, b.claim)
		if at := a.sites.byID[b.site]; at != nil && b.gbr && b.claim != 0 && b.site == before.bearers[index].site {
			at.ledger.Restore(a.claimOf(before.slot, b, at), b.admission)
		} else {
			b.claim, b.admission = 0, 0
		}
	}
	_ = a.install(before, after) // the kernel is not involved yet
	return entry{before.slot, after}
}

func (a *Agent) adopt(u entry) {
	for _, address := range u.transit {
		a.plane.NoteTransit(address)
	}
	if len(u.bearers) > 0 {
		_ = a.apply(u.slot, nil, u.forPlane()) // it is logged and tried again, and must not keep the others out
	}
}
