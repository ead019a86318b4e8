package policy

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Flow is a part of a non-GBR bearer's traffic that has a decision of its own.
type Flow struct {
	api.Decision
	Filter model.PacketFilter `json:"-"`
}

// flows lists the flows of each inner address, the narrowest first, and then those of the whole device.
// Flows that would change nothing are left out, so that a plain bearer stays on the kernel's fast path.
func (s Subscriber) flows(b *qos.Bearer, whole *api.Decision, at Setting) (flows []Flow, leftOut int) {
	for _, address := range s.addresses() {
		flows = append(flows, s.flowsAt(address, b, at)...)
	}
	flows = withoutTail(flows, whole)
	return fit(flows), max(len(flows)-model.MaxFilters, 0)
}

// flowsAt lists the applications of the users at an address, and then, if it is valid, the rest of its traffic.
func (s Subscriber) flowsAt(address netip.Prefix, b *qos.Bearer, at Setting) []Flow {
	var flows []Flow
	var sharers []*api.Facts
	for i := range s.users {
		if own, _ := model.OptionalPrefix(s.users[i].Address); own == address {
			flows, sharers = s.appendApplications(flows, &s.users[i], address, b, at), append(sharers, &s.users[i])
		}
	}
	if len(flows) == 0 && !address.IsValid() {
		return nil
	}
	rests := make([]api.Decision, len(sharers))
	for i, user := range sharers {
		rests[i] = s.decideBearer(user, b, at)
	}
	// An emergency or a peril of whoever has the whole device holds at every address, or a sign-in could end it.
	for i := range s.users {
		if user := &s.users[i]; address.IsValid() && user.Address == "" && mayBeUrgent(user) {
			flows = append(flows, slices.DeleteFunc(s.appendApplications(nil, user, address, b, at), func(f Flow) bool { return f.Urgency == api.Routine })...)
			if rest := s.decideBearer(user, b, at); rest.Urgency != api.Routine {
				rests = append(rests, rest)
			}
		}
	}
	slices.SortStableFunc(rests, func(a, b api.Decision) int { return compareDecisions(&a, &b) })
	// Users who cannot be told apart must not lose by each other's applications.
	for i := range flows {
		other := slices.IndexFunc(rests, func(d api.Decision) bool { return d.User != flows[i].User })
		if other >= 0 && compareDecisions(&rests[other], &flows[i].Decision) < 0 {
			flows[i].Decision = rests[other]
		}
	}
	// Where applications overlap, or users share one, a packet gets the better treatment.
	slices.SortStableFunc(flows, func(a, b Flow) int { return compareDecisions(&a.Decision, &b.Decision) })
	if flows = withoutRepeats(flows); address.IsValid() {
		flows = append(withoutTail(flows, &rests[0]), Flow{Decision: rests[0], Filter: model.PacketFilter{Device: address}})
	}
	return flows
}

// addresses returns the users' inner addresses, the narrowest first. The zero prefix stands for the whole device.
func (s Subscriber) addresses() []netip.Prefix {
	var addresses []netip.Prefix
	for i := range s.users {
		if own, err := model.OptionalPrefix(s.users[i].Address); err == nil && !slices.Contains(addresses, own) {
			addresses = append(addresses, own)
		}
	}
	slices.SortStableFunc(addresses, func(a, b netip.Prefix) int { return cmp.Compare(b.Bits(), a.Bits()) })
	return addresses
}

func (s Subscriber) appendApplications(flows []Flow, user *api.Facts, address netip.Prefix, b *qos.Bearer, at Setting) []Flow {
	for _, app := range s.catalog.applicationsOf(user) {
		if len(app.flows) == 0 {
			continue
		}
		t := s.catalog.traffic(user, app, app.Type, false, at)
		d := t.decide(asSignalled(b, at.classes()), true, at)
		for _, match := range app.flows {
			var possible bool
			if match.Device, possible = overlap(match.Device, address); possible && match.OneFamily() {
				flows = append(flows, Flow{Decision: d, Filter: match})
			}
		}
	}
	return flows
}

// overlap returns the addresses that are in both prefixes, of which the zero one holds all.
func overlap(a, b netip.Prefix) (netip.Prefix, bool) {
	if a.Bits() < b.Bits() {
		a, b = b, a
	}
	return a, !b.IsValid() || b.Overlaps(a)
}

// withoutRepeats drops the flows that an earlier one hides.
func withoutRepeats(flows []Flow) []Flow {
	if len(flows) < 2 {
		return flows
	}
	seen := make(map[model.PacketFilter]bool, len(flows))
	return slices.DeleteFunc(flows, func(f Flow) bool {
		repeat := seen[f.Filter]
		seen[f.Filter] = true
		return repeat
	})
}

// withoutTail drops the last flows as long as they give what their packets would get anyway.
func withoutTail(flows []Flow, anyway *api.Decision) []Flow {
	for len(flows) > 0 {
		last := &flows[len(flows)-1]
		if last.QCI != anyway.QCI || last.Lane != anyway.Lane || last.ARP.Level != anyway.ARP.Level || last.Urgency != anyway.Urgency {
			return flows
		}
		flows = flows[:len(flows)-1]
	}
	return nil
}

// fit keeps as many flows as the kernel can hold, in their order: the best, and among equals the broadest.
func fit(flows []Flow) []Flow {
	if len(flows) <= model.MaxFilters {
		return flows
	}
	places := make([]int, len(flows))
	for i := range places {
		places[i] = i
	}
	rank := func(f *Flow) []int {
		return []int{int(f.Lane), int(f.ARP.Level), min(len(f.Application), 1), min(f.Filter.Device.Bits(), 0)}
	}
	slices.SortStableFunc(places, func(a, b int) int { return slices.Compare(rank(&flows[a]), rank(&flows[b])) })
	kept := make([]Flow, 0, model.MaxFilters)
	for _, place := range model.Sorted(places[:model.MaxFilters]) {
		kept = append(kept, flows[place])
	}
	return kept
}
