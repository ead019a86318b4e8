package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
)

const oneSite = `interface: s1u
role: sgw
sites:
  - {name: station-7, addresses: [10.10.0.2], downlink: 10Mbit, uplink: 10Mbit}`

// everyKindOfSite adds a hop, and a sensed site behind it that is degraded at once, since no route leads to its address.
const everyKindOfSite = oneSite + `
  - {name: ridge, downlink: 100Mbit}
  - {name: hill, parent: ridge, addresses: [192.0.2.1], downlink: 10Mbit, sense: true}`

func addBackhaul(t lab.T, host *lab.Namespace) {
	lab.Must(t, lab.Veth(lab.End{Namespace: host, Name: "s1u", Addresses: []string{"10.10.0.1/24"}}, lab.End{Namespace: host, Name: "far"}, lab.VethOptions{}))
}

// loneAgent is an agent with no engine, on a link that carries nothing.
func loneAgent(t lab.T, config string) *lab.Agent {
	host := lab.Host(t)
	addBackhaul(t, host)
	agent := lab.PrepareAgent(t, host, config)
	agent.Command = "agent"
	return agent
}

func videoRow(number, level int) string {
	return fmt.Sprintf(`{"imsi": "00101%010d", "ebi": 6, "qci": 2, "arp": {"level": %d, "may_preempt": true, "preemptable": true}, `+
		`"uplink": {"address": "10.10.0.1", "teid": %[1]d}, "downlink": {"address": "10.10.0.2", "teid": %[1]d, "gbr": 5000000}}`+"\n", number, level)
}

func succeeds(t lab.T, agent *lab.Agent, input string, args ...string) string {
	t.Helper()
	output, err := agent.CLIInput(input, args...)
	lab.Must(t, err)
	return output
}

func isRefused(t *testing.T, agent *lab.Agent, want, input string, args ...string) {
	t.Helper()
	if _, err := agent.CLIInput(input, args...); err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("%v gave %v, want a failure with %q", args, err, want)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

func admissions(t *testing.T, agent *lab.Agent) string {
	bearers, err := lab.Rows[wire.Bearer](agent, "bearers")
	lab.Must(t, err)
	var states []string
	for _, b := range bearers {
		states = append(states, b.Admission)
	}
	return strings.Join(states, " ")
}

func TestBearersAndAdmissionOutliveAKill(t *testing.T) {
	agent := loneAgent(t, oneSite)
	agent.StateDir = filepath.Join(agent.Dir, strings.Repeat("longer-than-a-socket-address-", 5))
	lab.Must(t, agent.WriteConfig(oneSite))
	lab.Must(t, agent.Start(t.Context()))
	if socket, err := os.Stat(filepath.Join(agent.StateDir, wire.SocketName)); err != nil || socket.Mode().Perm() != 0o600 {
		t.Fatalf("the socket is %v, %v", socket, err)
	}
	isRefused(t, agent, "the agent is running", "", "detach")
	isRefused(t, agent, "another firelane is running", "", "agent")

	succeeds(t, agent, videoRow(1, 12)+videoRow(2, 3), "bearers", "load", "-")
	isRefused(t, agent, "stdin:2: arp.level", videoRow(3, 1)+strings.Repeat(videoRow(4, 16), 50_000), "bearers", "load", "-")
	listed := succeeds(t, agent, "", "bearers", "--json")
	agent.Kill()
	isRefused(t, agent, "nothing is running", "", "status")
	lab.Must(t, agent.Start(t.Context()))
	if after := succeeds(t, agent, "", "bearers", "--json"); after != listed || admissions(t, agent) != "preempted guaranteed" {
		t.Fatalf("before the kill:\n%safter it:\n%s", listed, after)
	}
	if loaded := succeeds(t, agent, listed, "bearers", "load", "-"); loaded != "0 bearers added, 2 updated\n" {
		t.Fatalf("loading the listing back printed %q", loaded)
	}

	follower, err := agent.Namespace.Start(agent.Cmd("events", "--follow"))
	lab.Must(t, err)
	defer follower.Kill()
	succeeds(t, agent, "", "bearers", "remove", "001010000000002")
	isRefused(t, agent, "no bearer has the IMSI", "", "bearers", "remove", "001010000000002")
	eventually(t, "the restoration was printed", func() bool { return strings.Contains(follower.Output(), "restored") })
	if got := admissions(t, agent); got != "guaranteed" {
		t.Fatalf("the victim is %s", got)
	}
}

func TestSitesChangeLive(t *testing.T) {
	agent := loneAgent(t, oneSite)
	lab.Must(t, agent.Start(t.Context()))
	succeeds(t, agent, videoRow(1, 12), "bearers", "load", "-")
	sites := func() string {
		rows, err := lab.Rows[wire.Site](agent, "sites")
		lab.Must(t, err)
		var described []string
		for _, site := range rows {
			described = append(described, fmt.Sprint(site.Name, " ", site.Downlink.Capacity, " ", site.Source))
		}
		return strings.Join(described, ", ")
	}
	succeeds(t, agent, "", "sites", "set", "station-7", "--downlink", "5Mbit")
	for _, name := range []string{"..", "a/b?"} {
		succeeds(t, agent, "", "sites", "set", name, "--addresses", "10.10.0.3", "--downlink", "1Mbit")
		succeeds(t, agent, "", "sites", "remove", name)
	}
	isRefused(t, agent, "too small for its floors", "", "sites", "set", "station-7", "--downlink", "100kbit")
	for config, want := range map[string]string{
		oneSite + "\nflor: 1%": "firelane.yaml:5: flor: unknown key",
		oneSite + "\nxdp: off": "firelane.yaml:5: xdp: changing this key takes a restart",
	} {
		lab.Must(t, agent.WriteConfig(config))
		isRefused(t, agent, want, "", "reload")
		if got := sites() + " " + admissions(t, agent); got != "station-7 5Mbit set preempted" {
			t.Fatalf("after a refused reload: %s", got)
		}
	}
	lab.Must(t, agent.WriteConfig(strings.Replace(oneSite, "10Mbit", "20Mbit", 1)))
	lab.Must(t, agent.Process.Signal(syscall.SIGHUP))
	eventually(t, "the file was in force", func() bool { return sites() == "station-7 20Mbit config" && admissions(t, agent) == "guaranteed" })
}

func TestAnInterfaceThatIsMadeAnewIsPickedUp(t *testing.T) {
	agent := loneAgent(t, oneSite)
	lab.Must(t, agent.Start(t.Context()))
	ready := func() bool {
		_, err := agent.CLI("status")
		return err == nil
	}
	_, err := agent.Namespace.Run("ip", "link", "delete", "s1u")
	lab.Must(t, err)
	eventually(t, "status failed", func() bool { return !ready() })
	addBackhaul(t, agent.Namespace)
	eventually(t, "status succeeded", ready)
}

func TestAFullDiskRefusesAWriteWhole(t *testing.T) {
	agent := loneAgent(t, oneSite)
	lab.Must(t, os.Mkdir(agent.StateDir, 0o700))
	inNamespace := func(name string, args ...string) error {
		_, err := agent.Namespace.Run(name, args...)
		return err
	}
	lab.Must(t, inNamespace("mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", agent.StateDir))
	t.Cleanup(func() {
		lab.Must(t, agent.Stop())
		succeeds(t, agent, "", "detach")
		lab.Must(t, inNamespace("umount", agent.StateDir))
	})
	lab.Must(t, agent.Start(t.Context()))
	succeeds(t, agent, videoRow(1, 12), "bearers", "load", "-")
	filler := filepath.Join(agent.StateDir, "filler")
	if inNamespace("dd", "if=/dev/zero", "of="+filler, "bs=4k", "count=100") == nil {
		t.Fatal("the disk did not fill")
	}
	var rows strings.Builder
	for number := range 500 {
		rows.WriteString(videoRow(number+2, 3))
	}
	isRefused(t, agent, "no space left", rows.String(), "bearers", "load", "-")
	agent.Kill()
	lab.Must(t, agent.Start(t.Context()))
	if got := admissions(t, agent); got != "guaranteed" {
		t.Fatalf("after a refused load and a restart on a full disk: %s", got)
	}
	lab.Must(t, inNamespace("rm", filler))
	succeeds(t, agent, rows.String(), "bearers", "load", "-")
}

func TestAStateDirectoryOfANewerReleaseIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	config, store, newer := filepath.Join(dir, "firelane.yaml"), filepath.Join(dir, "agent.store"), []byte("firelane\xff\x00\x00\x00 and more")
	lab.Must(t, os.WriteFile(config, []byte("interface: absent0\nrole: sgw\nstate_dir: ."), 0o600))
	lab.Must(t, os.WriteFile(store, newer, 0o600))
	for _, command := range []string{"run", "detach"} {
		output, err := exec.Command(lab.Binary(t), command, "--config", config).CombinedOutput()
		left, _ := os.ReadFile(store)
		files, _ := os.ReadDir(dir)
		if err == nil || !strings.Contains(string(output), "a newer release") || !slices.Equal(left, newer) || len(files) != 2 {
			t.Errorf("%s gave %v, printed %s, and left %v", command, err, output, files)
		}
	}
}
