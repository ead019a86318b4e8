package system

import (
	"bufio"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

// Each command must print what matches its pattern. One that starts with ! must fail.
func TestCommands(t *testing.T) {
	dir := t.TempDir()
	s := startEngine(t, dir, "")
	command := func(line string) *exec.Cmd {
		return exec.Command(lab.Binary(t), append(strings.Fields(line), "--config", filepath.Join(dir, "firelane.yaml"))...)
	}
	watch := command("watch --after 0 --type emergency.cleared")
	watched, err := watch.StdoutPipe()
	lab.Must(t, err)
	lab.Must(t, watch.Start())
	defer watch.Wait() //nolint:errcheck // it fails when the engine stops
	defer s.stop()
	policy := writeFile(t, "policy.yaml", strings.Replace(s.must("GET /policy").at("yaml"), "peril: {arp: 1, qci: 70}", "peril: {arp: 1, qci: 6}", 1))

	for _, step := range [][2]string{
		{"users import " + writeFile(t, "roster.csv", roster("fire", 1, 1500)), "1500 added"},
		{"!users import " + writeFile(t, "bad.csv", "user_id,imsi\nx,1.01E+12\n"), `bad.csv: line 2`},
		{"users --json", `"user_id":"user-999"`},
		{"profiles set slow --limit-downlink 1.5Mbit", "is set"},
		{"profiles", `slow +- +- +1500000`},
		{"templates set crew --profile slow --type secondary", "is set"},
		{"users set user-1 --template crew --alias Jo", "is set"},
		{"users set user-1 --alias= --role chief", "is set"},
		{"users sign-in user-1 " + imsi(2) + " --address 10.45.0.9", "signed in"},
		{"users --search chief", `user-1 +fire +- +- +chief +- +` + imsi(1) + ", " + imsi(2)},
		{"applications set cam --type video --flow protocol=udp,remote-ports=5000-5100 --bearer qci=2", "is set"},
		{"applications show cam", `"remote_ports": "5000-5100"`},
		{"users influence user-1 cam high", "is high"},
		{"groups set crew --agency fire --application cam --members user-1", "is set"},
		{"groups join crew user-2", "has joined"},
		{"agencies set fire --emergency-applications cam,voice --peril-disabled no", "is set"},
		{"emergency start user-1", `0 bearers raised(?s:.*)no bearer was raised`},
		{"emergency", `user-1 +fire .* cam, voice`},
		{"explain user-1", `new voice +1 +1 .*emergency`},
		{"emergency clear user-1", "cleared"},
		{"emergency clear user-1", "had no emergency"},
		{"!emergency start nobody", `no user "nobody"`},
		{"!emergency start", "usage: firelane emergency start USER_ID"},
		{"!emergency begin user-1", "unknown command"},
		{"peril start user-2 cam --for 1h", "peril of user-2 started"},
		{"uplift start --groups crew --for 2d --reason parade", "lasts until"},
		{"uplift", "user-1, user-2 +parade"},
		{"!uplift start user-1 --for 8d", "604800"},
		{"incidents open 7 user-1 user-2 --severity 3 --role command", "is open"},
		{"incidents release 7 user-1", "released"},
		{"incidents set 7 --severity 1", "is changed"},
		{"incidents close 7", "is closed"},
		{"incidents --state closed", `7 +fire +- +- +1 .*user-2`},
		{"incidents report 7", `user-1 +command(?s:.*)peril +fire +user-2`},
		{"incidents report 7 --csv", "participant,command,user-2"},
		{"policy check " + policy, "peril: .* becomes .*QCI 6"},
		{"policy apply " + policy, "in force"},
		{"policy", `peril: \{arp: 1, qci: 6\}`},
		{"policy reset", "in force"},
		{"tokens create Radio --role responder --user user-1 --for 30d", "^flt_"},
		{"tokens", `Radio +responder +fire`},
		{"tokens create Modem --role capacity --site ridge", "^flt_"},
		{"tokens --search ridge", `Modem +capacity .* ridge\n`},
		{"!sites capacity ridge --downlink 2Mbit", "no agent is connected"},
		{"history --since 1h --user user-1 --limit 1", "^ID.*\n.*user-1 released\n$"},
		{"records --kind emergency", `emergency +fire +user-1`},
		{"usage --csv --since 2026-01-01", "day,agency,user_id"},
		{"!groups remove nothing", "no group"},
	} {
		line, mustFail := strings.CutPrefix(step[0], "!")
		printed, err := command(line).CombinedOutput()
		if (err != nil) != mustFail || !regexp.MustCompile(step[1]).Match(printed) {
			t.Fatalf("firelane %s: %v, and it printed\n%.2000s\nwhich should match %s", line, err, printed, step[1])
		}
	}
	if line, _ := bufio.NewReader(watched).ReadString('\n'); !strings.Contains(line, "emergency of user-1 cleared") {
		t.Errorf("watch printed %q", line)
	}
}
