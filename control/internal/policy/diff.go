package policy

import (
	"cmp"
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const maxExamples = 3

// Diff compares a policy with the one in force, for some users.
func (m *Evaluator) Diff(next *Policy, users iter.Seq[*model.User], now time.Time) api.Difference {
	difference := api.Difference{Edits: edits(m.catalog.policy, next), Changes: []api.Change{}}
	if len(difference.Edits) == 0 {
		return difference
	}
	type what struct {
		application, before, after string
		location                   api.Location
	}
	places := map[what]int{}
	alike := map[string][]api.Change{} // most users have the same facts as many others
	for user := range users {
		facts := m.Facts(user)
		facts.User = ""
		key, _ := json.Marshal(facts)
		changes, known := alike[string(key)]
		if !known {
			changes = m.changesFor(&facts, next, now)
			alike[string(key)] = changes
		}
		difference.Users += min(len(changes), 1)
		for _, change := range changes {
			same := what{change.Application, change.Before, change.After, change.Location}
			if _, listed := places[same]; !listed {
				places[same] = len(difference.Changes)
				difference.Changes = append(difference.Changes, change)
			}
			total := &difference.Changes[places[same]]
			if total.Users++; total.Users <= maxExamples {
				total.Examples = append(total.Examples, user.ID)
			}
		}
	}
	slices.SortStableFunc(difference.Changes, func(a, b api.Change) int { return cmp.Compare(b.Users, a.Users) })
	return difference
}

func (m *Evaluator) changesFor(user *api.Facts, next *Policy, now time.Time) []api.Change {
	locations := []api.Location{api.Home}
	if _, bounded := m.catalog.areas[user.Agency]; bounded {
		locations = model.Locations
	}
	var changes []api.Change
	compare := func(name string, app *application, typ api.AppType) {
		var found []api.Change
		t := m.catalog.traffic(user, app, typ, true, Setting{})
		for _, t.location = range locations {
			before, oldRule := m.catalog.policy.gives(&t, now)
			if after, newRule := next.gives(&t, now); before != after {
				found = append(found, api.Change{Application: name, Location: t.location, Before: before + oldRule, After: after + newRule})
			}
		}
		if last := len(found) - 1; len(found) == len(locations) && found[0].Before == found[last].Before && found[0].After == found[last].After {
			found[0].Location, found = "", found[:1]
		}
		changes = append(changes, found...)
	}
	for _, typ := range model.AppTypes {
		compare(string(typ), nil, typ)
	}
	for _, app := range m.catalog.applicationsOf(user) {
		compare(app.ID, app, app.Type)
	}
	return changes
}

// gives says all that the policy gives to some traffic, and apart from that which rule fits.
func (p *Policy) gives(t *traffic, now time.Time) (what, rule string) {
	var parts []string
	if own := p.types[t.typ]; t.app != nil && own.String() != "" {
		parts = append(parts, own.String())
	}
	if give := p.firstRule(t, now); give != nil {
		parts, rule = append(parts, give.String()), " ("+give.source+")"
	}
	switch t.urgency {
	case api.InEmergency:
		parts = append(parts, p.emergency.String())
	case api.InPeril:
		parts = append(parts, p.peril.String())
	}
	parts = slices.DeleteFunc(parts, func(part string) bool { return part == "" })
	return cmp.Or(strings.Join(parts, ", then "), "as signalled"), rule
}

func (g grant) String() string {
	var parts []string
	add := func(stated bool, format string, args ...any) {
		if stated {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	add(g.arp != 0, "ARP %d", g.arp)
	add(g.qci != 0, "QCI %d", g.qci)
	add(g.gbrQCI != 0, "GBR QCI %d", g.gbrQCI)
	add(g.mayPreempt != nil && *g.mayPreempt, "may pre-empt")
	add(g.mayPreempt != nil && !*g.mayPreempt, "may not pre-empt")
	add(g.preemptable != nil && *g.preemptable, "pre-emptable")
	add(g.preemptable != nil && !*g.preemptable, "not pre-emptable")
	add(g.guarantee != api.Rates{}, "guarantee %s", g.guarantee)
	add(g.limit != api.Rates{}, "limit %s", g.limit)
	add(g.dataLimit != api.Rates{}, "data limit %s", g.dataLimit)
	add(g.evenIfWorse, "even if worse")
	return strings.Join(parts, ", ")
}

func edits(old, next *Policy) []string {
	sentences := []string{}
	compare := func(what, before, after string) {
		if before != after {
			sentences = append(sentences, fmt.Sprintf("%s: %s becomes %s", what, cmp.Or(before, "nothing"), cmp.Or(after, "nothing")))
		}
	}
	compare("emergency", old.emergency.String(), next.emergency.String())
	compare("peril", old.peril.String(), next.peril.String())
	for _, service := range services {
		compare("ARP reserved for "+string(service), model.Join(old.reserved[service]), model.Join(next.reserved[service]))
	}
	compare("radio QCIs", model.Join(old.radio), model.Join(next.radio))
	for _, typ := range model.AppTypes {
		compare("type "+string(typ), old.types[typ].String(), next.types[typ].String())
		compare("QCIs signalled for "+string(typ), model.Join(old.signalled(typ)), model.Join(next.signalled(typ)))
	}
	var oldOrder, newOrder []string
	for _, was := range old.rules {
		if next.rule(was.give.source) == nil {
			sentences = append(sentences, was.give.source+" is removed")
		} else {
			oldOrder = append(oldOrder, was.give.source)
		}
	}
	for _, is := range next.rules {
		was := old.rule(is.give.source)
		if was == nil {
			sentences = append(sentences, is.give.source+" is added")
			continue
		}
		newOrder = append(newOrder, is.give.source)
		compare(is.give.source, was.give.String(), is.give.String())
		if !reflect.DeepEqual(was.when, is.when) {
			sentences = append(sentences, is.give.source+" has another condition")
		}
	}
	if !slices.Equal(oldOrder, newOrder) {
		sentences = append(sentences, "the rules are in another order")
	}
	return sentences
}

func (p *Policy) rule(source string) *rule {
	if i := slices.IndexFunc(p.rules, func(r rule) bool { return r.give.source == source }); i >= 0 {
		return &p.rules[i]
	}
	return nil
}

func (p *Policy) signalled(typ api.AppType) []qos.QCI {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(p.typeOf)), func(qci qos.QCI) bool { return p.typeOf[qci] != typ })
}
