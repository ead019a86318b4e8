package e2e

import (
	"math"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/internal/lab"
)

// demo is `firelane demo` on a host with no other program, and with a temporary directory of its own.
type demo struct {
	*lab.Process
	host            *lab.Namespace
	tempDir, before string
}

func startDemo(t *trial) demo {
	t.emulatesLink = true
	d := demo{host: lab.Host(t)}
	var err error
	d.tempDir, err = os.MkdirTemp("", "demo-")
	lab.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(d.tempDir) })
	d.before = describe(t, d.host)
	cmd := exec.Command(lab.Binary(t), "demo")
	cmd.Env = []string{"PATH=", "TMPDIR=" + d.tempDir}
	d.Process, err = d.host.Start(cmd)
	lab.Must(t, err)
	return d
}

func (d demo) wantNothingLeft(t *trial) {
	files, err := os.ReadDir(d.tempDir)
	lab.Must(t, err)
	t.none("files left", len(files))
	wantUnchanged(t, d.before, describe(t, d.host))
}

// lost returns the percentage in the LOST column of a scene's table, or NaN if there is no such row.
func (d demo) lost(scene, traffic string) float64 {
	_, rest, _ := strings.Cut(d.Output(), ". "+scene+"\n")
	match := regexp.MustCompile(`(?m)^  ` + traffic + ` .*bit/s.* (?:none|([\d.]+)%) `).FindStringSubmatch(rest)
	if match == nil {
		return math.NaN()
	}
	lost, _ := strconv.ParseFloat("0"+match[1], 64)
	return lost
}

func TestDemo(t *testing.T) {
	light(t)
	scenario(t, func(t *trial) {
		start := time.Now()
		d := startDemo(t)
		if err := d.Wait(); err != nil {
			t.Errorf("the demo failed: %v", err)
		}
		t.timed("seconds", time.Since(start).Seconds(), atMost(60), atMost(90))
		t.exact("push-to-talk without Firelane, % lost", d.lost("Without Firelane", "Push-to-talk"), atLeast(30))
		t.exact("push-to-talk with Firelane, % lost", d.lost("With Firelane", "Push-to-talk"), exactly(0))
		t.exact("video with Firelane, % lost", d.lost("With Firelane", "Thermal video"), exactly(0))
		t.exact("the video that pre-empts, % lost", d.lost("Pre-emption", "Drone video"), exactly(0))
		t.exact("the video that is pre-empted, % lost", d.lost("Pre-emption", "Training video"), between(30, 99.9))
		t.exact("the same video restored, % lost", d.lost("The guarantee comes back", "Training video"), exactly(0))
		t.exact("the medic before the emergency, % lost", d.lost("A responder is drowned out", "Medic's video"), atLeast(30))
		t.exact("the medic in the emergency, % lost", d.lost("Emergency", "Medic's video"), exactly(0))
		t.exact("push-to-talk in the fade, % lost", d.lost("The link fades", "Push-to-talk"), atLeast(30))
		t.timed("push-to-talk with sensing, % lost", d.lost("Firelane follows the link", "Push-to-talk"), exactly(0), exactly(0))
		t.timed("video with sensing, % lost", d.lost("Firelane follows the link", "Thermal video"), exactly(0), exactly(0))
		d.wantNothingLeft(t)
		if t.exactMissed || t.Failed() {
			t.Log(d.Output())
		}
	})
}

func TestDemoInterrupted(t *testing.T) {
	light(t)
	scenario(t, func(t *trial) {
		d := startDemo(t)
		for !strings.Contains(d.Output(), "$ firelane run") {
			select {
			case <-d.Done():
				t.Fatalf("the demo ended early:\n%s", d.Output())
			case <-time.After(50 * time.Millisecond):
			}
		}
		time.Sleep(time.Second)
		lab.Must(t, d.Signal(os.Interrupt))
		if err := d.Wait(); err == nil || !strings.Contains(d.Output(), "interrupted") {
			t.Errorf("the demo ended with %v:\n%s", err, d.Output())
		}
		d.wantNothingLeft(t)
	})
}
