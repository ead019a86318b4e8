package model

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// Join lists values for people to read.
func Join[T any](values []T) string {
	words := make([]string, len(values))
	for i, value := range values {
		words[i] = fmt.Sprint(value)
	}
	return strings.Join(words, ", ")
}

// Sorted returns the values in order, each once. It reuses the slice.
func Sorted[T cmp.Ordered](values []T) []T {
	slices.Sort(values)
	return slices.Compact(values)
}

// Set returns the texts as a set.
func Set(texts []string) map[string]bool {
	set := make(map[string]bool, len(texts))
	for _, text := range texts {
		set[text] = true
	}
	return set
}

// Plural returns "1 user" or "2 users".
func Plural(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", count, noun)
}

// NewID returns a short random ID that is easy to read out.
func NewID() string { return strings.ToLower(rand.Text()[:10]) }

// JSON encodes a record, to compare it or to keep it in the history.
func JSON(value any) json.RawMessage {
	encoded, _ := json.Marshal(value) // what cannot be encoded fails the transaction itself
	return encoded
}
