package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

// Each measurement fails by itself if its packets were not passed and counted. No figure is judged here.
func TestMeasurementsCountTheirPackets(t *testing.T) {
	lab.NeedKernel(t)
	r := &run{rounds: 1, scale: 0.05}
	lab.Must(t, loadHarnessObjects(&r.harness, nil))
	defer r.harness.Close()
	cost, err := r.measurePerPacket(1024)
	lab.Must(t, err)
	path, err := r.measurePath()
	lab.Must(t, err)
	if len(cost.XDP) != 3*r.rounds || len(path.Rates) != len(loads) || path.ManySites.median() <= 0 {
		t.Errorf("measured %+v and %+v", cost, path)
	}
}

func TestASectionJudgesTheMedianAndReplacesItsBlock(t *testing.T) {
	s := &section{}
	s.check("fast", series{9, 1, 2, 3, 2}, atMost(2))
	s.check("slow", series{300, 100}.over(series{10, 10}), atLeast(21))
	s.check("lost", nil, atMost(1))
	page := filepath.Join(t.TempDir(), "page.md")
	lab.Must(t, os.WriteFile(page, []byte("a\n<!-- bench:x -->\nold\n<!-- /bench -->\nb\n<!-- bench:y -->\nkept\n<!-- /bench -->\n"), 0o600))
	lab.Must(t, replaceBlock(page, "x", s.String()))
	got, err := os.ReadFile(page)
	lab.Must(t, err)
	for _, want := range []string{"| fast | at most 2 | 2.00 (2.00–3.00) | yes |", "| 20.0 (15.0–25.0) | **no** |", "not measured | **no** |\n<!-- /bench -->\nb\n", "kept"} {
		if !strings.Contains(string(got), want) || strings.Contains(string(got), "old") || s.missed != 2 {
			t.Errorf("with %d missed, the page lacks %q:\n%s", s.missed, want, got)
		}
	}
	if replaceBlock(page, "z", "") == nil {
		t.Error("a block that is not there was replaced")
	}
}
