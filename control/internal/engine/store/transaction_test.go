package store

import (
	"bytes"
	"slices"
	"testing"
)

func FuzzDecodeTransaction(f *testing.F) {
	// The larger transaction is compressed, and is encoded in pieces.
	for _, count := range []int{0, 1, compressAbove / 8} {
		tx := Transaction{ID: "id", Notes: []byte(`{}`), Changes: slices.Repeat([]Change{{Table: "user", Key: "jo", Value: []byte(`{}`)}}, count)}
		encoded, err := tx.encode()
		if err != nil {
			f.Fatal(err)
		}
		f.Add(encoded)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		tx, err := decodeTransaction(bytes.NewReader(data), true)
		if err != nil {
			return
		}
		encoded, err := tx.encode()
		if err != nil {
			return // JSON reads some times that it will not write
		}
		if again, err := decodeTransaction(bytes.NewReader(encoded), true); err != nil || again.ID != tx.ID || len(again.Changes) != len(tx.Changes) {
			t.Fatalf("%+v is read back as %+v, %v", tx, again, err)
		}
	})
}
