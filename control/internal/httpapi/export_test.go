package httpapi

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestNoCellStartsAFormula(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringOf(rapid.SampledFrom([]rune("=+-@＝; \t\r\"a1"))).Draw(t, "text")
		safe := asText(text)
		for cell := range strings.SplitSeq(safe, ";") {
			if cell = strings.TrimLeft(cell, ` "`); cell != "" && strings.ContainsRune("=+-@＝\t\r", []rune(cell)[0]) {
				t.Fatalf("%q became %q", text, safe)
			}
		}
		if plain := strings.NewReplacer("\t", " ", "\r", " ").Replace(text); strings.ReplaceAll(safe, "'", "") != plain {
			t.Fatalf("%q lost something as %q", text, safe)
		}
	})
	if name := "Jo-Ann@Fire+1"; asText(name) != name {
		t.Errorf("%q became %q", name, asText(name))
	}
}
