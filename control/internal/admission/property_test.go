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

// observer knows a site only by the changes that it reports.
type observer struct {
	share  admission.Rates
	claims map[uint64]admission.Claim
	states map[uint64]admission.State
}

func canPreempt(winner, victim admission.Claim) bool {
	return (winner.ARP.MayPreempt || winner.Emergency) && winner.ARP.Level < victim.ARP.Level &&
		victim.ARP.Preemptable && !victim.Voice && !victim.Emergency
}

// load sums the guarantees that counts lets through.
func (o *observer) load(counts func(admission.Claim) bool) (sum admission.Rates) {
	for id, c := range o.claims {
		if o.states[id] == guaranteed && counts(c) {
			sum = admission.Rates{sum[0] + c.Need[0], sum[1] + c.Need[1]}
		}
	}
	return sum
}

func (o *observer) note(t *rapid.T, changes []admission.Change, asked uint64, shrinking bool) {
	for _, change := range changes {
		was := o.states[change.ID]
		o.states[change.ID] = change.State
		switch {
		case change.ID == asked:
		case was == change.State:
			t.Fatalf("%+v changes nothing", change)
		case was == guaranteed && change.For.ID == 0 && !shrinking:
			t.Fatalf("%+v lost its guarantee to nobody", change)
		case change.For.ID != 0 && !canPreempt(o.claims[change.For.ID], o.claims[change.ID]):
			t.Fatalf("%+v pre-empted %+v", o.claims[change.For.ID], o.claims[change.ID])
		}
	}
}

func (o *observer) check(t *rapid.T, site *admission.Site) {
	used := o.load(func(admission.Claim) bool { return true })
	if used != site.Used() || used[0] > o.share[0] || used[1] > o.share[1] {
		t.Fatalf("%v is guaranteed of %v, and the site says %v", used, o.share, site.Used())
	}
	waiting := 0
	for id, c := range o.claims {
		if o.states[id] == guaranteed {
			continue
		}
		waiting++
		kept := o.load(func(holder admission.Claim) bool { return !canPreempt(c, holder) })
		if kept[0]+c.Need[0] <= o.share[0] && kept[1]+c.Need[1] <= o.share[1] {
			t.Fatalf("%+v waits though there is room", c)
		}
	}
	if held, waits := site.Counts(); waits != waiting || held != len(o.claims)-waiting {
		t.Fatalf("the site counts %d and %d, with %d of %d waiting", held, waits, waiting, len(o.claims))
	}
}

// rebuilt returns a site that has only what a restart would have.
func (o *observer) rebuilt(t *rapid.T) *admission.Site {
	site := admission.NewSite(o.share)
	for id, c := range o.claims {
		site.Restore(c, o.states[id])
	}
	if changes := site.Resize(o.share); len(changes) > 0 {
		t.Fatalf("a restart moved %+v", changes)
	}
	return site
}

func TestRandomArrivalsChangesAndDepartures(t *testing.T) {
	rates := func(t *rapid.T, most uint64) admission.Rates {
		return admission.Rates{qos.Rate(rapid.Uint64Max(most).Draw(t, "up")), qos.Rate(rapid.Uint64Max(most).Draw(t, "down"))}
	}
	rarely := rapid.SampledFrom([]bool{false, false, false, true})
	rapid.Check(t, func(t *rapid.T) {
		o := &observer{admission.Rates{20, 20}, map[uint64]admission.Claim{}, map[uint64]admission.State{}}
		site := admission.NewSite(o.share)
		// Each call also goes to a twin that was just restarted, which must decide the same.
		both := func(twin *admission.Site, call func(*admission.Site) []admission.Change) []admission.Change {
			changes := call(site)
			if other := call(twin); !slices.Equal(changes, other) {
				t.Fatalf("one site decided %+v, and its twin %+v", changes, other)
			}
			return changes
		}
		put := func(t *rapid.T) {
			c := admission.Claim{
				Ref: admission.Ref{ID: rapid.Uint64Range(1, 30).Draw(t, "id")}, Need: rates(t, 9),
				Priority: float32(rapid.IntRange(1, 3).Draw(t, "priority")),
				ARP:      qos.ARP{Level: rapid.Uint8Range(1, 15).Draw(t, "level"), MayPreempt: !rarely.Draw(t, "meek"), Preemptable: !rarely.Draw(t, "safe")},
				Voice:    rarely.Draw(t, "voice"), Emergency: rarely.Draw(t, "emergency"),
			}
			_, known := o.claims[c.ID]
			twin, before := o.rebuilt(t), maps.Clone(o.states)
			o.claims[c.ID] = c
			o.note(t, both(twin, func(s *admission.Site) []admission.Change { return s.Put(c) }), c.ID, false)
			if before[c.ID] = refused; !known && o.states[c.ID] == refused && !maps.Equal(before, o.states) {
				t.Fatalf("a refused newcomer disturbed others: %v became %v", before, o.states)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"put": put, "put another": put,
			"remove": func(t *rapid.T) {
				id, twin := rapid.Uint64Range(1, 30).Draw(t, "id"), o.rebuilt(t)
				delete(o.claims, id)
				delete(o.states, id)
				o.note(t, both(twin, func(s *admission.Site) []admission.Change { return s.Remove(id) }), 0, false)
			},
			"resize": func(t *rapid.T) {
				twin, used := o.rebuilt(t), site.Used()
				o.share = rates(t, 40)
				o.note(t, both(twin, func(s *admission.Site) []admission.Change { return s.Resize(o.share) }), 0, used[0] > o.share[0] || used[1] > o.share[1])
			},
			"": func(t *rapid.T) { o.check(t, site) },
		})
	})
}

// BenchmarkPreemptAndLeave runs on a full site where as many claims wait as are guaranteed.
func BenchmarkPreemptAndLeave(b *testing.B) {
	for _, count := range []uint64{1_000, 1_000_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			site := admission.NewSite(admission.Rates{0, qos.Rate(count / 2 * 1000)})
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
