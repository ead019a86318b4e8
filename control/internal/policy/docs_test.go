package policy_test

import (
	"io/fs"
	"os"
	"regexp"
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
	if _, err := policy.NewEvaluator().Parse("docs/policy.md", []byte(example[1])); err != nil {
		t.Error(err)
	}
}
