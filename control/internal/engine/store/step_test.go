package store

import (
	"bytes"
	"slices"
	"testing"
)

func FuzzDecodeStep(f *testing.F) {
	// The larger step is compressed, and is encoded in pieces.
	for _, count := range []int{0, 1, compressAbove / 8} {
		step := Step{ID: "id", Notes: []byte(`{}`), Changes: slices.Repeat([]Change{{Table: "user", Key: "jo", Value: []byte(`{}`)}}, count)}
		encoded, err := step.encode()
		if err != nil {
			f.Fatal(err)
		}
		f.Add(encoded)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		step, err := decodeStep(bytes.NewReader(data), true)
		if err != nil {
			return
		}
		encoded, err := step.encode()
		if err != nil {
			return // JSON reads some times that it will not write
		}
		if again, err := decodeStep(bytes.NewReader(encoded), true); err != nil || again.ID != step.ID || len(again.Changes) != len(step.Changes) {
			t.Fatalf("%+v is read back as %+v, %v", step, again, err)
		}
	})
}
