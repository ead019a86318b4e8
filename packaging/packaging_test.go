// Package packaging tests the packages. `make test-package` builds them first.
package packaging

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

func TestVersionsSortAsReleasesDo(t *testing.T) {
	if _, err := exec.LookPath("dpkg"); err != nil {
		t.Skip("this needs dpkg")
	}
	earlier := "0"
	for _, described := range []string{"7a39057-dirty", "0.1.0", "0.1.0-2-gabc1234", "0.1.0-10-g0bc1234-dirty", "1.0.0-rc1", "1.0.0-rc1-3-gabc1234", "v1.0.0", "1.0.0-dirty"} {
		output, err := exec.Command("./version.sh", described).Output()
		lab.Must(t, err)
		version := strings.TrimSpace(string(output))
		if strings.Contains(version, "-") || exec.Command("dpkg", "--validate-version", version).Run() != nil ||
			exec.Command("dpkg", "--compare-versions", earlier, "lt", version).Run() != nil {
			t.Errorf("%s became %s, which must be valid and follow %s", described, version, earlier)
		}
		earlier = version
	}
}

func TestAlertRules(t *testing.T) {
	if _, err := exec.LookPath("promtool"); err != nil {
		t.Skip("this needs promtool, from Debian's package prometheus")
	}
	if output, err := exec.Command("promtool", "test", "rules", "alerts_test.yaml").CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, output)
	}
}

func TestAPackagesLife(t *testing.T) {
	if os.Getenv("FIRELANE_DIST") == "" {
		t.Skip("make test-package builds the packages and runs this")
	}
	for _, format := range []string{"deb", "rpm"} {
		t.Run(format, func(t *testing.T) {
			// The script is the first process of a PID namespace, so nothing that it starts outlives it.
			output, err := lab.Host(t).Run("unshare", "--pid", "--fork", "--kill-child", "testdata/life.sh", format, t.TempDir())
			t.Log(output)
			lab.Must(t, err)
		})
	}
}
