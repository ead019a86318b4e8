// Package requirements_test checks that docs/requirements.md lists every requirement, and cites tests that exist.
package requirements_test

import (
	"cmp"
	"io/fs"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var checkout = os.DirFS("../..")

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := fs.ReadFile(checkout, path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestRequirementsCiteTestsThatExist(t *testing.T) {
	tests := map[string]bool{}
	declaration := regexp.MustCompile(`(?m)^func (Test\w+)\(`)
	err := fs.WalkDir(checkout, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		} else if entry.IsDir() && path != "." && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		} else if strings.HasSuffix(path, "_test.go") {
			for _, found := range declaration.FindAllStringSubmatch(read(t, path), -1) {
				tests[found[1]] = true
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	citation := regexp.MustCompile("`(Test\\w+)`")
	for row := range strings.Lines(read(t, "docs/requirements.md")) {
		cited := citation.FindAllStringSubmatch(row, -1)
		if (strings.Contains(row, "| Met |") || strings.Contains(row, "| Partly |")) && len(cited) == 0 {
			t.Errorf("no test backs %s", row)
		}
		for _, name := range cited {
			if !tests[name[1]] {
				t.Errorf("docs/requirements.md cites %s, and there is no such test", name[1])
			}
		}
	}
}

func TestEveryRequirementIsListedOnceAndInOrder(t *testing.T) {
	// These are the numbers of items in NPSTC's report, in ATIS's table and in each section of TIA-4973.
	want := map[string]int{
		"NPSTC": 136, "ATIS": 15,
		"3.1.1": 14, "3.1.2": 5, "3.1.3": 8, "3.1.4": 6, "3.1.4.1": 8, "3.1.4.2": 8, "3.1.4.3": 4, "3.1.6": 5, "3.1.8": 11, "3.1.9": 1,
		"3.1.10": 2, "3.1.11": 14, "3.1.12": 3, "3.1.13": 8, "3.1.14": 6,
		"3.1.15.1.1": 5, "3.1.15.1.2": 4, "3.1.15.1.3": 2, "3.1.15.1.4": 2, "3.1.15.1.5": 3,
	}
	listed := map[string]int{}
	for _, row := range regexp.MustCompile(`(?m)^\| (?:([\d.]+): )?(\d+)(?:–(\d+))?( \([\d.]+\))? \|`).FindAllStringSubmatch(read(t, "docs/requirements.md"), -1) {
		source := cmp.Or(row[1], "NPSTC")
		if row[4] != "" {
			source = "ATIS"
		}
		if row[2] != strconv.Itoa(listed[source]+1) {
			t.Errorf("in %s, item %s follows item %d", source, row[2], listed[source])
		}
		listed[source], _ = strconv.Atoi(cmp.Or(row[3], row[2]))
	}
	for _, source := range slices.Sorted(maps.Keys(want)) {
		if listed[source] != want[source] {
			t.Errorf("%s ends with item %d, want %d", source, listed[source], want[source])
		}
	}
}
