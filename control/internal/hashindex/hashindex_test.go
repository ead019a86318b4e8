package hashindex

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// The keys share a shard, and crowd its two ends, so that probes collide and wrap round.
func TestCollidingKeysStayApart(t *testing.T) {
	anyKey := rapid.SampledFrom([]Key{0, 1, 0x100, 0x7fffff, 0xe00000, 0xfffffe, 0xffffff, 0x1ffffff})
	anyPlace := rapid.SampledFrom([]uint32{0, 1, 0xffff, 0x10000, MaxPlaces - 1})
	rapid.Check(t, func(t *rapid.T) {
		x, model, entries := new(Index), map[Key][]uint32{}, 0
		for range 60 {
			k, place := anyKey.Draw(t, "key"), anyPlace.Draw(t, "place")
			if !rapid.Bool().Draw(t, "remove") {
				x.Add(k, place)
				model[k], entries = append(model[k], place), entries+1
			} else if x.Remove(k, place); slices.Contains(model[k], place) {
				at := slices.Index(model[k], place)
				model[k], entries = slices.Delete(model[k], at, at+1), entries-1
			}
			x.Reserve(rapid.SampledFrom([]int{0, 0, 0, 300, 5000}).Draw(t, "reserve"))
			for k, places := range model {
				if x.HasAny([]Key{0x55555555, k}) != (len(places) > 0) {
					t.Fatalf("HasAny is wrong about key %#x, with the places %v", k, places)
				}
				if got := slices.Sorted(x.Places(k)); !slices.Equal(got, slices.Sorted(slices.Values(places))) {
					t.Fatalf("key %#x has the places %v, want %v", k, got, places)
				}
			}
			if x.Len() != entries {
				t.Fatalf("%d entries, want %d", x.Len(), entries)
			}
		}
	})
}
