package agent

// restoreBearers hands the stored UEs to the data plane. Each GBR bearer first gets the seat that it
// had, so that a restart moves nobody, and only then is what has changed meanwhile weighed.
func (a *Agent) restoreBearers() {
	var withGBR, undecided []uint32
	for slot := range a.table.slots {
		u := entry{slot, &a.spare}
		a.table.amend(slot, u.ue, func(*ue) { a.restoreSeats(u) })
		if u.find(func(b *bearer) bool { return b.gbr }) == nil {
			a.adopt(u)
			continue
		}
		withGBR = append(withGBR, slot)
		if u.find(func(b *bearer) bool { return b.gbr && b.claim == 0 }) != nil {
			undecided = append(undecided, slot)
		}
	}
	a.arrange(a.sites.list)
	for _, slot := range undecided {
		a.refresh(slot)
	}
	for _, slot := range withGBR {
		a.adopt(entry{slot, a.table.at(slot).unpackInto(&a.spare)})
	}
}

func (a *Agent) restoreSeats(u entry) {
	stored := make([]seat, 0, 8)
	for index := range u.bearers {
		stored = append(stored, u.bearers[index].seat)
	}
	a.treat(u.ue)
	for index, held := range stored {
		b := &u.bearers[index]
		a.lastClaim = max(a.lastClaim, b.claim)
		if at := a.sites.byID[b.site]; at != nil && b.gbr && b.claim != 0 && b.site == held.site {
			at.ledger.Restore(a.claimOf(u.slot, b, at), b.admission)
		} else if b.claim, b.admission = 0, 0; held.claim != 0 {
			a.recordSeat(b)
		}
		a.setTreatment(b)
	}
}

func (a *Agent) adopt(u entry) {
	for _, address := range u.transit {
		a.plane.NoteTransit(address)
	}
	if len(u.bearers) > 0 {
		_ = a.apply(u.slot, nil, u.forPlane(a.classes)) // it is logged and tried again, and must not keep the others out
	}
}
