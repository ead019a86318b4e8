package admission_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

type siteID = admission.SiteID

// forest holds sites by their ID. The first is nil, and stands for no parent.
type forest []*admission.Site

// observer knows the sites only by the changes that they report.
type observer struct {
	parents []siteID
	shares  []admission.Rates
	claims  map[uint64]admission.Claim
	homes   map[uint64]siteID
	states  map[uint64]admission.State
}

func canPreempt(winner, victim admission.Claim) bool {
	return (winner.ARP.MayPreempt || winner.Emergency) && winner.ARP.Level < victim.ARP.Level &&
		victim.ARP.Preemptable && !victim.Voice && !victim.Emergency
}

func (o *observer) path(site siteID) (links []siteID) {
	for ; site != 0; site = o.parents[site] {
		links = append(links, site)
	}
	return links
}

func (o *observer) crosses(id uint64, link siteID) bool {
	return slices.Contains(o.path(o.homes[id]), link)
}

// load sums the guarantees that cross a link, and that counts lets through.
func (o *observer) load(link siteID, counts func(admission.Claim) bool) (sum admission.Rates) {
	for id, c := range o.claims {
		if o.states[id] == guaranteed && o.crosses(id, link) && counts(c) {
			sum = admission.Rates{sum[0] + c.Need[0], sum[1] + c.Need[1]}
		}
	}
	return sum
}

func every(admission.Claim) bool { return true }

func (o *observer) overfull(link siteID) bool {
	used := o.load(link, every)
	return used[0] > o.shares[link][0] || used[1] > o.shares[link][1]
}

// blocks reports whether a link has no room for a waiting claim, even at the cost of all that it may pre-empt.
func (o *observer) blocks(link siteID, c admission.Claim) bool {
	kept := o.load(link, func(holder admission.Claim) bool { return !canPreempt(c, holder) })
	return kept[0]+c.Need[0] > o.shares[link][0] || kept[1]+c.Need[1] > o.shares[link][1]
}

// note checks and records changes. Only the claims that cross one of the overfull links may lose to nobody.
func (o *observer) note(t *rapid.T, changes []admission.Change, asked uint64, overfull []siteID) {
	for _, change := range changes {
		was := o.states[change.ID]
		o.states[change.ID] = change.State
		switch {
		case change.Site != o.homes[change.ID], change.State != guaranteed && !o.crosses(change.ID, change.Short):
			t.Fatalf("%+v names a link that is not on its path", change)
		case change.ID == asked:
		case was == change.State:
			t.Fatalf("%+v changes nothing", change)
		case was == guaranteed && change.For.ID == 0 && !slices.ContainsFunc(overfull, func(link siteID) bool { return o.crosses(change.ID, link) }):
			t.Fatalf("%+v lost its guarantee to nobody", change)
		case change.For.ID != 0 && !canPreempt(o.claims[change.For.ID], o.claims[change.ID]):
			t.Fatalf("%+v pre-empted %+v", o.claims[change.For.ID], o.claims[change.ID])
		case change.For.ID != 0 && !o.crosses(change.For.ID, change.Short):
			t.Fatalf("%+v made room on a link that the winner does not cross", change)
		}
	}
	for _, change := range changes {
		if change.State == refused && !o.blocks(change.Short, o.claims[change.ID]) {
			t.Fatalf("%+v blames a link that has room", change)
		}
	}
}

func (o *observer) check(t *rapid.T, sites forest) {
	for link := siteID(1); int(link) < len(sites); link++ {
		if used := o.load(link, every); used != sites[link].Used() || o.overfull(link) {
			t.Fatalf("%v is guaranteed of %v, and link %d says %v", used, o.shares[link], link, sites[link].Used())
		}
		counts := map[bool]int{}
		for id := range o.claims {
			if o.crosses(id, link) {
				counts[o.states[id] == guaranteed]++
			}
		}
		if held, waiting := sites[link].Counts(); held != counts[true] || waiting != counts[false] {
			t.Fatalf("link %d counts %d and %d, not %v", link, held, waiting, counts)
		}
	}
	for id, c := range o.claims {
		if o.states[id] != guaranteed && !slices.ContainsFunc(o.path(o.homes[id]), func(link siteID) bool { return o.blocks(link, c) }) {
			t.Fatalf("%+v waits though there is room", c)
		}
	}
}

func (o *observer) arrange(sites forest) []admission.Change {
	var links []admission.Link
	for id := 1; id < len(sites); id++ {
		links = append(links, admission.Link{Site: sites[id], Parent: sites[o.parents[id]], Share: o.shares[id]})
	}
	return admission.Arrange(links)
}

// rebuilt returns sites that have only what a restart would have.
func (o *observer) rebuilt(t *rapid.T) forest {
	sites := make(forest, len(o.shares))
	for id := 1; id < len(sites); id++ {
		sites[id] = admission.NewSite(siteID(id), o.shares[id])
	}
	for id, c := range o.claims {
		sites[o.homes[id]].Restore(c, o.states[id])
	}
	if changes := o.arrange(sites); len(changes) > 0 {
		t.Fatalf("a restart moved %+v", changes)
	}
	return sites
}

// trial makes random calls. Each also goes to twins of the sites that were just restarted, which must decide the same.
type trial struct {
	observer
	sites, twins forest
}

func (r *trial) both(t *rapid.T, call func(forest) []admission.Change) []admission.Change {
	changes := call(r.sites)
	if other := call(r.twins); !slices.Equal(changes, other) {
		t.Fatalf("the sites decided %+v, and their twins %+v", changes, other)
	}
	return changes
}

func drawRates(t *rapid.T, most uint64) admission.Rates {
	return admission.Rates{qos.Rate(rapid.Uint64Max(most).Draw(t, "up")), qos.Rate(rapid.Uint64Max(most).Draw(t, "down"))}
}

func (r *trial) drawSite(t *rapid.T) siteID {
	return siteID(rapid.IntRange(1, len(r.sites)-1).Draw(t, "site"))
}

func (r *trial) put(t *rapid.T) {
	rarely := rapid.SampledFrom([]bool{false, false, false, true})
	c := admission.Claim{
		Ref: admission.Ref{ID: rapid.Uint64Range(1, 30).Draw(t, "id")}, Need: drawRates(t, 9),
		Priority: float32(rapid.IntRange(1, 3).Draw(t, "priority")),
		ARP:      qos.ARP{Level: rapid.Uint8Range(1, 15).Draw(t, "level"), MayPreempt: !rarely.Draw(t, "meek"), Preemptable: !rarely.Draw(t, "safe")},
		Voice:    rarely.Draw(t, "voice"), Emergency: rarely.Draw(t, "emergency"),
	}
	home, known := r.homes[c.ID]
	if !known {
		home = r.drawSite(t)
	}
	before := maps.Clone(r.states)
	r.claims[c.ID], r.homes[c.ID] = c, home
	r.note(t, r.both(t, func(f forest) []admission.Change { return f[home].Put(c) }), c.ID, nil)
	if before[c.ID] = refused; !known && r.states[c.ID] == refused && !maps.Equal(before, r.states) {
		t.Fatalf("a refused newcomer disturbed others: %v became %v", before, r.states)
	}
}

func (r *trial) handOver(t *rapid.T) {
	id, to := rapid.Uint64Range(1, 30).Draw(t, "id"), r.drawSite(t)
	from := r.homes[id]
	if from == 0 || !r.sites[from].SharesHop(r.sites[to]) {
		return
	}
	r.homes[id] = to
	fits := r.states[id] == guaranteed && !slices.ContainsFunc(r.path(to), r.overfull)
	r.note(t, r.both(t, func(f forest) []admission.Change { return f[to].Take(f[from], r.claims[id]) }), id, nil)
	outranked := slices.ContainsFunc(slices.Collect(maps.Values(r.claims)), func(c admission.Claim) bool { return canPreempt(c, r.claims[id]) })
	if fits && !outranked && r.states[id] != guaranteed {
		t.Fatalf("claim %d lost its guarantee in a handover for which there was room", id)
	}
}

func (r *trial) remove(t *rapid.T) {
	id := rapid.Uint64Range(1, 30).Draw(t, "id")
	home := max(1, r.homes[id])
	delete(r.claims, id)
	delete(r.homes, id)
	delete(r.states, id)
	r.note(t, r.both(t, func(f forest) []admission.Change { return f[home].Remove(id) }), 0, nil)
}

func (r *trial) overfullLinks() (links []siteID) {
	for link := siteID(1); int(link) < len(r.sites); link++ {
		if r.overfull(link) {
			links = append(links, link)
		}
	}
	return links
}

func (r *trial) resize(t *rapid.T) {
	link := r.drawSite(t)
	r.shares[link] = drawRates(t, 40)
	r.note(t, r.both(t, func(f forest) []admission.Change { return f[link].Resize(r.shares[link]) }), 0, r.overfullLinks())
}

// reparent moves several sites at once, so that a site may become the parent of its former parent.
func (r *trial) reparent(t *rapid.T) {
	for range 3 {
		site, parent := r.drawSite(t), r.drawSite(t)
		if slices.Contains(r.path(parent), site) {
			parent = 0
		}
		r.parents[site] = parent
	}
	r.note(t, r.both(t, r.arrange), 0, r.overfullLinks())
}

func TestRandomArrivalsChangesAndDepartures(t *testing.T) {
	for _, count := range []int{1, 3, 6} {
		t.Run(fmt.Sprintf("%d sites", count), rapid.MakeCheck(func(t *rapid.T) {
			r := &trial{observer: observer{
				make([]siteID, count+1), slices.Repeat([]admission.Rates{{20, 20}}, count+1),
				map[uint64]admission.Claim{}, map[uint64]siteID{}, map[uint64]admission.State{},
			}}
			for site := 2; site <= count; site++ {
				r.parents[site], r.shares[site] = siteID(site/2), admission.Rates{14, 14}
			}
			r.sites = r.rebuilt(t)
			t.Repeat(map[string]func(*rapid.T){
				"put": r.put, "put a second": r.put, "put a third": r.put,
				"hand over": r.handOver, "remove": r.remove, "resize": r.resize, "reparent": r.reparent,
				"": func(t *rapid.T) {
					r.check(t, r.sites)
					r.twins = r.rebuilt(t)
				},
			})
		}))
	}
}

// BenchmarkPreemptAndLeave runs on a full site where as many claims wait as are guaranteed.
func BenchmarkPreemptAndLeave(b *testing.B) {
	for _, count := range []uint64{1_000, 1_000_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			site := admission.NewSite(1, admission.Rates{0, qos.Rate(count / 2 * 1000)})
			for id := range count {
				c := claim(9, qos.Rate(900+id%200))
				c.ID = id + 1
				site.Put(c)
			}
			winner := claim(3, 2000)
			winner.ID = count + 1
			for b.Loop() {
				if len(site.Put(winner)) < 2 || len(site.Remove(winner.ID)) == 0 {
					b.Fatal("nobody was pre-empted and restored")
				}
			}
		})
	}
}
