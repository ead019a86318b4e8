package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
)

const listener = "\nlisten: 127.0.0.1:8420"

func fetch(t testing.TB, agent *lab.Agent, path string) (status int, body string) {
	transport := &http.Transport{DialContext: agent.Namespace.DialContext, DisableKeepAlives: true}
	response, err := (&http.Client{Transport: transport}).Get("http://127.0.0.1:8420" + path)
	lab.Must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	lab.Must(t, err)
	return response.StatusCode, string(text)
}

func wantAll(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("%q is lacking from\n%s", want, text)
		}
	}
}

// sendToSite sends one G-PDU out of s1u, and returns the gateway's socket.
func sendToSite(t *testing.T, host *lab.Namespace) *net.UDPConn {
	_, err := host.Run("ip", "neighbour", "replace", "10.10.0.2", "lladdr", "02:00:00:00:00:02", "dev", "s1u")
	lab.Must(t, err)
	conn, err := host.ListenUDP("10.10.0.1:2152")
	lab.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	_, err = conn.WriteToUDPAddrPort(gtpu.Header{TEID: 999}.Append(nil, make([]byte, 100)), netip.MustParseAddrPort("10.10.0.2:2152"))
	lab.Must(t, err)
	return conn
}

func TestMetricsFeedTheDashboardAndNameNobody(t *testing.T) {
	agent := loneAgent(t, everyKindOfSite+"\nlearn: [lo]"+listener)
	agent.Command = "run"
	lab.Must(t, agent.Start(t.Context()))
	succeeds(t, agent, videoRow(1, 12)+videoRow(2, 3), "bearers", "load", "-")
	succeeds(t, agent, "user_id,imsi\njane.example,001010000000002\n", "users", "import", "-")
	succeeds(t, agent, "", "emergency", "start", "jane.example")
	sendToSite(t, agent.Namespace)
	var served string
	eventually(t, "a site was degraded", func() bool {
		_, served = fetch(t, agent, "/metrics")
		return strings.Contains(served, "firelane_site_degraded")
	})
	wantAll(t, served, "firelane_bearers 2\n", `firelane_admission_events_total{event="preempted"} 1`, `firelane_engine_records{kind="emergency"} 1`,
		`firelane_site_waiting_bearers{site="station-7"} 1`, `firelane_site_unknown_packets_total{site="station-7"} 1`,
		`firelane_site_capacity_bytes_per_second{direction="downlink",site="station-7"} 1.25e+06`)
	if found := regexp.MustCompile(`00101\d{10}|jane|10\.10\.0|(?m:^[^#f].*)`).FindString(served); found != "" {
		t.Errorf("the metrics hold %q", found)
	}

	selector, label := regexp.MustCompile(`(firelane_\w+)(?:\{(.*?)\})?`), regexp.MustCompile(`(\w+)[=!]`)
	for _, file := range []string{"../../packaging/monitoring/dashboard.json", "../../packaging/monitoring/alerts.yaml", "../../docs/metrics.md"} {
		text, err := os.ReadFile(file)
		lab.Must(t, err)
		if filepath.Ext(file) == ".json" && !json.Valid(text) {
			t.Errorf("%s is not JSON", file)
		}
		for _, use := range selector.FindAllStringSubmatch(string(text), -1) {
			series := regexp.MustCompile(`(?m)^` + use[1] + `\b.*`).FindString(served)
			for _, name := range append(label.FindAllStringSubmatch(use[2], -1), []string{"", use[1]}) {
				if name[1] != "instance" && !strings.Contains(series, name[1]) {
					t.Errorf("%s uses %s, but %s is not served", file, use[0], name[1])
				}
			}
		}
	}
}

func TestHealthRoutesAndLogsOfAnAgentAndAnEngineAlone(t *testing.T) {
	for command, own := range map[string]string{"agent": "firelane_bearers 0", "engine": "firelane_engine_revision"} {
		agent := loneAgent(t, oneSite+listener)
		notices, err := net.ListenPacket("unixgram", filepath.Join(agent.Dir, "notify"))
		lab.Must(t, err)
		defer notices.Close()
		run := agent.Cmd(command, "--log-format", "json", "--log-level", "debug")
		run.Env = []string{"NOTIFY_SOCKET=" + notices.LocalAddr().String()}
		agent.Process, err = agent.Namespace.Start(run)
		lab.Must(t, err)
		notice := make([]byte, 64)
		lab.Must(t, notices.SetDeadline(time.Now().Add(2*time.Minute)))
		if size, _, err := notices.ReadFrom(notice); string(notice[:size]) != "READY=1" {
			t.Fatalf("systemd was told %q, %v", notice, err)
		}
		eventually(t, "it was ready", func() bool { status, _ := fetch(t, agent, "/readyz"); return status == http.StatusOK })
		_, served := fetch(t, agent, "/metrics")
		wantAll(t, served, own, "firelane_ready 1")
		if command == "agent" {
			_, err := agent.Namespace.Run("ip", "link", "delete", "s1u")
			lab.Must(t, err)
			eventually(t, "it was unready", func() bool { status, _ := fetch(t, agent, "/readyz"); return status == http.StatusServiceUnavailable })
		}
		if status, body := fetch(t, agent, "/healthz"); status != http.StatusOK {
			t.Errorf("/healthz answered %d %s", status, body)
		}
		lab.Must(t, agent.Stop())
		for line := range strings.Lines(agent.Log()) {
			var entry struct{ Time, Level, Msg string }
			if err := json.Unmarshal([]byte(line), &entry); err != nil || entry.Time == "" || entry.Level == "" || entry.Msg == "" {
				t.Errorf("%s logged %q", command, line)
			}
		}
	}
}

func TestInitWritesAConfigThatCheckAccepts(t *testing.T) {
	agent := loneAgent(t, oneSite)
	initialise := []string{"init", "--wait", "0", "--state-dir", agent.StateDir}
	isRefused(t, agent, "--force", "", initialise...)
	lab.Must(t, os.WriteFile(agent.ConfigPath, config.Sample, 0o600))
	isRefused(t, agent, "no GTP-U was found", "", initialise...)

	gateway := sendToSite(t, agent.Namespace)
	var written []byte
	eventually(t, "init heard the site", func() bool { // a stall can take up all of one wait
		lab.Must(t, os.WriteFile(agent.ConfigPath, config.Sample, 0o600))
		listening, err := agent.Namespace.Start(agent.Cmd(append(initialise, "--wait", "500ms")...))
		lab.Must(t, err)
		for ended := false; !ended; {
			_, _ = gateway.WriteToUDPAddrPort(gtpu.Header{TEID: 1}.Append(nil, make([]byte, 100)), netip.MustParseAddrPort("10.10.0.2:2152"))
			select {
			case <-listening.Done():
				ended = true
			case <-time.After(10 * time.Millisecond):
			}
		}
		written, err = os.ReadFile(agent.ConfigPath)
		lab.Must(t, err)
		return !bytes.Equal(written, config.Sample) && bytes.Contains(written, []byte("10.10.0.2"))
	})
	wantAll(t, string(written), "interface: [s1u]", "role: sgw", "addresses: [10.10.0.2]", "downlink: FILL-IN")
	output, err := agent.CLI("check")
	if wantAll(t, output, "sites[0].downlink"); err == nil {
		t.Error("check accepts a config with no capacities")
	}
	lab.Must(t, os.WriteFile(agent.ConfigPath, bytes.ReplaceAll(written, []byte("FILL-IN"), []byte("30Mbit")), 0o600))
	succeeds(t, agent, "", "check")
	isRefused(t, agent, "too small for its floors", "", append(initialise, "--force", "--downlink", "1kbit")...)
}

func TestCheckNamesEachProblemAndChangesNothing(t *testing.T) {
	agent := loneAgent(t, "interface: [s1u, absent0]\nrole: sgw\nlearn: [absent1]"+listener)
	taken, err := agent.Namespace.Listen("127.0.0.1:8420")
	lab.Must(t, err)
	defer taken.Close()
	output, err := agent.CLI("check")
	if err == nil || !strings.Contains(err.Error(), "3 problems") || strings.Count(output, "to mend") < 3 {
		t.Errorf("check gave %v", err)
	}
	wantAll(t, output, "interface absent0", "learn absent1", "address already in use", "it loads the programs")
	if _, err := os.Stat(agent.StateDir); err == nil {
		t.Error("check made the state directory")
	}
}

func contents(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	lab.Must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		text, _ := os.ReadFile(path) // a directory has none
		files[path] = fmt.Sprint(info.ModTime(), string(text))
		return err
	}))
	return files
}

func TestEveryNewerFormatIsRefusedUntouched(t *testing.T) {
	const newerStore = "firelane\x02\x00\x00\x00 and more"
	for file, text := range map[string]string{
		"agent.store": newerStore, "treatments.store": newerStore, "kernel.json": `{"version": 2, "interfaces": []}`, "engine/format-2": "",
	} {
		agent := loneAgent(t, oneSite)
		path := filepath.Join(agent.StateDir, file)
		lab.Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		lab.Must(t, os.WriteFile(path, []byte(text), 0o600))
		before := contents(t, agent.StateDir)
		isRefused(t, agent, "newer", "", "run")
		if after := contents(t, agent.StateDir); !maps.Equal(before, after) {
			t.Errorf("with a newer %s, the directory was %v and is %v", file, before, after)
		}
		lab.Must(t, os.RemoveAll(agent.StateDir))
	}
}

func TestXPSAndDetachNeedOnlyTheUnitsCapabilitiesAndNoSoundConfig(t *testing.T) {
	host := lab.Host(t)
	lab.Must(t, lab.Veth(lab.End{Namespace: host, Name: "s1u"}, lab.End{Namespace: host, Name: "far"}, lab.VethOptions{Queues: 2}))
	shell := func(script string) string {
		output, err := host.Run("sh", "-ec", script)
		lab.Must(t, err)
		return output
	}
	const xps = "/sys/class/net/s1u/queues/tx-0/xps_cpus"
	const describe = "cat " + xps + "; tc qdisc; ls /sys/class/net /sys/fs/bpf; ip link | grep -c xdp || true"
	agent := lab.PrepareAgent(t, host, oneSite)
	lab.Must(t, agent.Confine())
	shell("echo 1 >" + xps)
	before := shell(describe)
	lab.Must(t, agent.Start(t.Context()))
	if mask := shell("cat " + xps); strings.Trim(mask, "0,\n") != "" {
		t.Errorf("XPS is still %s", mask)
	}
	agent.Kill()
	lab.Must(t, agent.Start(t.Context()))
	lab.Must(t, agent.WriteConfig("interface: [unclosed"))
	succeeds(t, agent, "", "detach", "--stop")
	if after := shell(describe); after != before {
		t.Errorf("before:\n%safter:\n%s", before, after)
	}
}

// BenchmarkWatching times a scrape and a ranking of the bearers, with 2,000 sites and a million bearers.
func BenchmarkWatching(b *testing.B) {
	const sites, bearers = 2000, 1_000_000
	var settings, rows strings.Builder
	fmt.Fprintf(&settings, "interface: s1u\nrole: sgw\nmax_bearers: %d%s\nsites:\n", bearers, listener)
	for site := range sites {
		fmt.Fprintf(&settings, "  - {name: site-%d, addresses: [10.20.%d.%d], downlink: 100Mbit, uplink: 50Mbit}\n", site, site>>8, site&255)
	}
	for number := range bearers {
		fmt.Fprintf(&rows, `{"imsi":"00101%010d","qci":9,"uplink":{"address":"10.10.0.1","teid":%[1]d},"downlink":{"address":"10.20.%d.%d","teid":%[1]d}}`+"\n",
			number+1, number%sites>>8, number%sites&255)
	}
	agent := loneAgent(b, settings.String())
	lab.Must(b, agent.Start(b.Context()))
	succeeds(b, agent, rows.String(), "bearers", "load", "-")
	b.Run("scrape", func(b *testing.B) {
		for b.Loop() {
			_, served := fetch(b, agent, "/metrics")
			b.ReportMetric(float64(strings.Count(served, "\nfirelane_")), "series")
		}
	})
	b.Run("top", func(b *testing.B) {
		for b.Loop() {
			succeeds(b, agent, "", "top")
		}
	})
}
