package policy_test

import (
	"cmp"
	"io/fs"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/policy"
)

var checkout = os.DirFS("../../..")

func page(t *testing.T, path string) string {
	t.Helper()
	text, err := fs.ReadFile(checkout, path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTheManualsPolicyIsSound(t *testing.T) {
	example := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindStringSubmatch(page(t, "docs/policy.md"))
	if _, err := policy.NewModel().Parse("docs/policy.md", []byte(example[1])); err != nil {
		t.Error(err)
	}
}

func TestRequirementsAreAllListedWithTestsThatExist(t *testing.T) {
	tests := map[string]bool{}
	declaration := regexp.MustCompile(`(?m)^func (Test\w+)\(`)
	err := fs.WalkDir(checkout, ".", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			for _, found := range declaration.FindAllStringSubmatch(page(t, path), -1) {
				tests[found[1]] = true
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	next := 1
	numbers, citation := regexp.MustCompile(`^\| (\d+)(?:–(\d+))? \|`), regexp.MustCompile("`(Test\\w+)`")
	for row := range strings.Lines(page(t, "docs/requirements.md")) {
		if found := numbers.FindStringSubmatch(row); found != nil {
			expect(t, "the next requirement", found[1], strconv.Itoa(next))
			last, _ := strconv.Atoi(cmp.Or(found[2], found[1]))
			next = last + 1
		}
		cited := citation.FindAllStringSubmatch(row, -1)
		if strings.Contains(row, "| Met |") && len(cited) == 0 {
			t.Errorf("no test backs %s", row)
		}
		for _, name := range cited {
			if !tests[name[1]] {
				t.Errorf("there is no %s", name[1])
			}
		}
	}
	expect(t, "the last requirement", next-1, 136)
}
