package agent

import (
	"slices"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// PutLearned adds or replaces all that signalling has shown of one UE. It is in force on return,
// and keeps nothing that it was passed. A tunnel that another UE holds is taken from it, and rows
// loaded for the same IMSI stay beside the learned bearers.
func (a *Agent) PutLearned(learned LearnedUE) error {
	if learned.ID == 0 || len(learned.Bearers) > MaxBearersPerUE {
		return refuse(ErrInvalid, "a learned UE needs an ID, and has at most %d bearers", MaxBearersPerUE)
	}
	u := learned.tidy()
	a.mu.Lock()
	defer a.mu.Unlock()
	if room := a.config.MaxBearers - a.table.bearers - a.promised; len(u.bearers) > room && a.growth(u) > room {
		return refuse(ErrFull, "there is no room for a UE's bearers: max_bearers is %d", a.config.MaxBearers)
	}
	for _, address := range u.transit {
		a.plane.NoteTransit(address)
	}
	a.record(recordLearned, func(e *encoder) { e.ue(u) })
	return a.mergeLearned(u)
}

func (learned LearnedUE) tidy() *ue {
	u := &ue{
		learnedID: learned.ID, imsi: learned.IMSI, cell: learned.Cell, state: string(learned.State),
		transit: learned.Transit, bearers: make([]bearer, 0, len(learned.Bearers)),
	}
	for index := range learned.Bearers {
		if b := tidy(&learned.Bearers[index]); b.Uplink.Valid() {
			u.add(b)
		}
	}
	return u
}

// tidy gives a signalled bearer the form that the table relies on: no tunnel twice, and plain addresses.
func tidy(learned *LearnedBearer) bearer {
	plain := func(tunnel qos.Tunnel) qos.Tunnel {
		tunnel.Address = tunnel.Address.Unmap().WithZone("")
		return tunnel
	}
	b := bearer{Bearer: learned.Bearer}
	b.IMSI, b.ARP.Level = "", validLevel(b.ARP.Level)
	if b.Uplink.Tunnel, b.Downlink.Tunnel = plain(b.Uplink.Tunnel), plain(b.Downlink.Tunnel); b.Downlink.Tunnel == b.Uplink.Tunnel {
		b.Downlink.Tunnel = qos.Tunnel{}
	}
	for _, tunnel := range learned.Forwarding {
		tunnel = plain(tunnel)
		if tunnel.Valid() && tunnel != b.Uplink.Tunnel && tunnel != b.Downlink.Tunnel && !slices.Contains(b.forwarding, tunnel) {
			b.forwarding = append(b.forwarding, tunnel)
		}
	}
	b.effective = classOf(&b.Bearer)
	return b
}

// growth returns how many bearers the table would gain by a learned UE, at most.
func (a *Agent) growth(u *ue) (growth int) {
	for index := range u.bearers {
		if _, held := a.table.byUplink(u.bearers[index].Uplink.Tunnel); !held {
			growth++
		}
	}
	if before, known := a.table.byLearnedID(u.learnedID); known {
		for index := range before.bearers {
			if b := &before.bearers[index]; !b.loaded && u.byUplink(b.Uplink.Tunnel) == nil {
				growth--
			}
		}
	}
	return growth
}

func (a *Agent) mergeLearned(learned *ue) error {
	before := a.slotFor(learned)
	for index := range learned.bearers {
		a.takeTunnels(&learned.bearers[index], func(holder entry) bool { return holder.slot == before.slot })
	}
	before = a.table.get(before.slot) // a freed guarantee may have gone to this UE

	after := *learned
	after.bearers = slices.DeleteFunc(slices.Clone(before.bearers), isLearned)
	for _, b := range learned.bearers {
		if old := before.byUplink(b.Uplink.Tunnel); old != nil {
			b.outcome = old.outcome
		}
		after.add(b)
	}
	return a.update(before, &after)
}

// slotFor returns where a learned UE belongs: where it was, or with the rows loaded for its IMSI.
func (a *Agent) slotFor(learned *ue) entry {
	if before, known := a.table.byLearnedID(learned.learnedID); known {
		if before.imsi == learned.imsi || before.find(func(b *bearer) bool { return b.loaded }) == nil {
			return before
		}
		a.dropLearned(learned.learnedID) // the loaded rows stay with their own IMSI
	}
	if namesakes := a.table.byIMSI(learned.imsi); len(namesakes) > 0 && namesakes[0].learnedID == 0 {
		return namesakes[0]
	}
	return a.table.vacancy()
}

// RemoveLearned removes the bearers that signalling has shown of a UE, if there are any.
func (a *Agent) RemoveLearned(id uint64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.record(recordUnlearned, func(e *encoder) { e.number(id) })
	a.dropLearned(id)
}

func (a *Agent) dropLearned(id uint64) {
	if before, known := a.table.byLearnedID(id); known && id != 0 {
		after := before.clone()
		after.unlearn()
		_ = a.update(before, after) // a refusal by the kernel is logged and tried again
	}
}

type learnedState struct {
	id    uint64
	state string
}

// learnedStates copies, since a snapshot would keep the old form of each UE that a start changes.
func (a *Agent) learnedStates() []learnedState {
	a.mu.Lock()
	defer a.mu.Unlock()
	var states []learnedState
	for slot := range a.table.slots {
		held := a.table.at(slot)
		if id := held.learnedID(); id != 0 {
			states = append(slices.Grow(states, int(a.table.slots-slot)), learnedState{id, held.state})
		}
	}
	return states
}

// qosClasses is for a policy, which runs under the agent's lock.
func (a *Agent) qosClasses() qos.Classes { return a.classes }

// raised counts, for each IMSI that has any, the bearers that now carry traffic of an emergency or a peril.
func (a *Agent) raised(imsis []string) map[string]int {
	raised := map[string]int{}
	urgent := func(flow dataplane.Flow) bool { return flow.Lane == qos.LaneEmergency }
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, imsi := range slices.Compact(slices.Sorted(slices.Values(imsis))) {
		for _, u := range a.table.byIMSI(imsi) {
			for index := range u.bearers {
				if b := &u.bearers[index]; b.emergency || slices.ContainsFunc(b.flows, urgent) {
					raised[imsi]++
				}
			}
		}
	}
	return raised
}
