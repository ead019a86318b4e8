package link

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"testing"

	"pgregory.net/rapid"
)

// Whichever documents go ahead, and however late, none is taken back by an older one, and the agent ends as the engine is.
func TestWhatGoesAheadHoldsUntilItsRevisionComes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := []string{"1", "2", "3"}
		history := []map[string]string{{}}
		for range rapid.IntRange(1, 8).Draw(t, "revisions") {
			next, key := maps.Clone(history[len(history)-1]), rapid.SampledFrom(keys).Draw(t, "key")
			if next[key] = rapid.SampledFrom([]string{"", "a", "b"}).Draw(t, "text"); next[key] == "" {
				delete(next, key)
			}
			history = append(history, next)
		}
		treatment := func(revision int, key string) []byte {
			if text := history[revision][key]; text != "" {
				return []byte(text)
			}
			return nil
		}
		agent := &notebook{documents: map[string]string{}}
		p := newInstaller(agent, newMeter(agent))
		newest := map[string]int{}
		for at, last := 0, len(history)-1; at < last; {
			if rapid.Bool().Draw(t, "ahead") {
				revision, key := rapid.IntRange(1, last).Draw(t, "its revision"), rapid.SampledFrom(keys).Draw(t, "its key")
				_ = p.installUrgent(Urgent{uint64(revision), map[string]json.RawMessage{key: treatment(revision, key)}})
				newest[key] = max(newest[key], revision)
			} else {
				to, whole, documents := rapid.IntRange(at+1, last).Draw(t, "to"), rapid.Bool().Draw(t, "whole"), map[string]Document{}
				for _, key := range keys {
					if whole && history[to][key] != "" || !whole && history[to][key] != history[at][key] {
						documents[key] = Document{Treatment: treatment(to, key)}
					}
				}
				_ = p.install(documents, whole)
				p.reached(uint64(to))
				at = to
			}
			for _, key := range keys {
				if got, want := agent.documents[key], history[max(at, newest[key])][key]; got != want {
					t.Fatalf("at revision %d, device %s has %q, want %q", at, key, got, want)
				}
			}
		}
		if len(p.overrides) > 0 {
			t.Errorf("%d devices are still ahead", len(p.overrides))
		}
	})
}

func TestManyDocumentsArePackedInPieces(t *testing.T) {
	for _, count := range []int{0, documentsPerValue, documentsPerValue + 1, 2 * documentsPerValue} {
		sent := wholeSet{position{7, 9}, map[string]Document{}}
		for number := range count {
			sent.Documents[fmt.Sprint(number)] = Document{Treatment: fmt.Append(nil, number), Account: "a"}
		}
		var got wholeSet
		data, err := pack(sent)
		if err != nil || unpack(data, &got) != nil || !reflect.DeepEqual(got, sent) {
			t.Errorf("of %d documents %d arrived: %v", count, len(got.Documents), err)
		}
		if count > documentsPerValue && unpack(data[:len(data)-1], &got) == nil {
			t.Errorf("%d documents were taken though cut short", count)
		}
	}
}
