package portal

import (
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
)

func TestDemoServesThePortalAndLeavesNothing(t *testing.T) {
	host := lab.Host(t)
	taken, err := host.Listen(listen) // so the demo must find another port
	lab.Must(t, err)
	defer taken.Close()
	tempDir, err := os.MkdirTemp("", "demo-") // t.TempDir is too long for the path of a socket
	lab.Must(t, err)
	defer os.RemoveAll(tempDir)
	cmd := exec.Command(lab.Binary(t), "demo", "--portal")
	cmd.Env = []string{"PATH=", "TMPDIR=" + tempDir}
	demo, err := host.Start(cmd)
	lab.Must(t, err)
	until := func(what string, holds func() bool) {
		for deadline := time.Now().Add(2 * patience); !holds(); time.Sleep(100 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("waited in vain for %s:\n%s", what, demo.Output())
			}
		}
	}
	until("the invitation", func() bool { return strings.Contains(demo.Output(), "Ctrl-C") })
	link := regexp.MustCompile(`(http://127\.0\.0\.1:\d+/)#token=(\S+)`).FindStringSubmatch(demo.Output())
	if link == nil {
		t.Fatalf("the demo printed no link:\n%s", demo.Output())
	}

	client := &http.Client{Transport: &http.Transport{DialContext: host.DialContext}, Timeout: patience}
	request, err := http.NewRequest(http.MethodGet, link[1]+"v1/sites", nil)
	lab.Must(t, err)
	request.Header.Set("Authorization", "Bearer "+link[2])
	until("a flood, and a video that the drone has pre-empted", func() bool {
		response, err := client.Do(request)
		lab.Must(t, err)
		defer response.Body.Close()
		var sites []wire.Site
		lab.Must(t, json.NewDecoder(response.Body).Decode(&sites))
		return slices.ContainsFunc(sites, func(site wire.Site) bool {
			return site.Waiting == 1 && site.Lanes[qos.LaneBestEffort.Index()].Dropped > 0
		})
	})

	lab.Must(t, demo.Signal(os.Interrupt))
	if err := demo.Wait(); err != nil {
		t.Errorf("the demo ended with %v:\n%s", err, demo.Output())
	}
	if left, err := os.ReadDir(tempDir); err != nil || len(left) > 0 {
		t.Errorf("the demo left %v (%v)", left, err)
	}
	if links, err := host.Netlink.LinkList(); err != nil || len(links) != 1 {
		t.Errorf("the host has the links %v (%v), want only its loopback", links, err)
	}
}
