package release

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// facts are what a build shows of itself or of its state: a value for each name.
// A later build may add facts, and must keep those of a release.
type facts map[string]string

// tolerance names the facts whose values change while the process runs. A nil pattern matches none.
type tolerance struct {
	// growing facts are counters, and changing facts need only be present.
	growing, changing *regexp.Regexp
}

// broken returns a line for each fact that is gone or has another value.
func (released facts) broken(current facts, allowed tolerance) (lines []string) {
	for _, name := range slices.Sorted(maps.Keys(released)) {
		before := released[name]
		now, present := current[name]
		switch {
		case !present:
			lines = append(lines, fmt.Sprintf("%s is gone; it was %.200q", name, before))
		case now == before, allowed.changing != nil && allowed.changing.MatchString(name):
		case allowed.growing != nil && allowed.growing.MatchString(name) && grew(before, now):
		default:
			lines = append(lines, fmt.Sprintf("%s was %.200q, and is %.200q", name, before, now))
		}
	}
	return lines
}

func grew(before, now string) bool {
	from, fromErr := strconv.ParseFloat(before, 64)
	to, toErr := strconv.ParseFloat(now, 64)
	return fromErr == nil && toErr == nil && to >= from
}

// wantKept fails the test for each broken fact. The examples guard against a collector that finds nothing.
func wantKept(t *testing.T, released, current facts, allowed tolerance, examples ...string) {
	t.Helper()
	for _, name := range examples {
		if _, found := released[name]; !found {
			t.Errorf("%q is not among the %d facts of the release, so they were not read properly", name, len(released))
		}
	}
	const most = 60
	lines := released.broken(current, allowed)
	if len(lines) > 0 {
		t.Errorf("%d of %d facts were not kept:\n%s", len(lines), len(released), strings.Join(lines[:min(len(lines), most)], "\n"))
	}
	t.Logf("compared %d facts", len(released))
}

// requiredSuffix ends the fact that a key or a field of a request must be given.
const requiredSuffix = " is required"

// wantNoNewDemands fails the test if something that the release offered has a newly required member.
// It then drops the release's demands, since a later build may ask for less.
func wantNoNewDemands(t *testing.T, released, current facts) {
	t.Helper()
	for demand := range current {
		name, required := strings.CutSuffix(demand, requiredSuffix)
		owner := strings.TrimRight(name[:max(strings.LastIndex(name, "."), 0)], "[].*")
		if required && released[demand] == "" && (owner == "" || released[owner] != "") {
			t.Errorf("%s, so what the release took is now refused", demand)
		}
	}
	maps.DeleteFunc(released, func(name, _ string) bool { return strings.HasSuffix(name, requiredSuffix) })
}

// addJSON adds every value in a JSON document, or in JSON Lines, under its path.
func (f facts) addJSON(name, text string) error {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	var rows []any
	for {
		var row any
		if err := decoder.Decode(&row); errors.Is(err, io.EOF) {
			f.addValue(name, rows)
			return nil
		} else if err != nil {
			return fmt.Errorf("%s is not JSON: %w: %.200q", name, err, text)
		}
		rows = append(rows, row)
	}
}

func (f facts) addValue(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for key, member := range value {
			f.addValue(path+"."+key, member)
		}
	case []any:
		f[path+".length"] = strconv.Itoa(len(value))
		seen := map[string]bool{}
		for index, item := range value {
			key := identity(item)
			if key == "" || seen[key] {
				key = strconv.Itoa(index)
			}
			seen[key] = true
			f.addValue(path+"["+key+"]", item)
		}
	case string:
		f[path] = strconv.Quote(value)
	default:
		f[path] = fmt.Sprint(value)
	}
}

// identity names an item of a list whose order is not promised: a bearer or a component of the status.
func identity(item any) string {
	object, _ := item.(map[string]any)
	if object["bearer"] != nil {
		return identity(object["bearer"])
	}
	if uplink, ok := object["uplink"].(map[string]any); ok && object["event"] == nil && uplink["teid"] != nil {
		return fmt.Sprint("teid ", uplink["teid"])
	}
	if name, ok := object["name"].(string); ok && object["ready"] != nil {
		return name
	}
	return ""
}

func TestOnlyAdditionsAndToleratedChangesPass(t *testing.T) {
	const released = `{"id": "a", "packets": 5, "load": 9, "tags": ["x"], "arp": {"level": 1}}`
	allowed := tolerance{growing: regexp.MustCompile(`packets$`), changing: regexp.MustCompile(`load$`)}
	for _, c := range []struct{ from, to, want string }{
		{`"a"`, `"a", "new": 1`, ""},
		{`5`, `6`, ""},
		{`9`, `2`, ""},
		{`5`, `4`, `row[0].packets was "5", and is "4"`},
		{`"load"`, `"rate"`, `row[0].load is gone; it was "9"`},
		{`["x"]`, `["x", "x"]`, `row[0].tags.length was "1", and is "2"`},
		{`1}`, `"1"}`, `row[0].arp.level was "1", and is "\"1\""`},
	} {
		before, after := facts{}, facts{}
		if err := errors.Join(before.addJSON("row", released), after.addJSON("row", strings.Replace(released, c.from, c.to, 1))); err != nil {
			t.Fatal(err)
		}
		if got := strings.Join(before.broken(after, allowed), "\n"); got != c.want {
			t.Errorf("with %s in place of %s: got %q, want %q", c.to, c.from, got, c.want)
		}
	}
}
