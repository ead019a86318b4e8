package system

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
)

func cli(t *testing.T, process *lab.Agent, args ...string) string {
	t.Helper()
	output, err := process.CLI(args...)
	lab.Must(t, err)
	return strings.TrimSpace(output)
}

func TestAnEmergencyIsInForceOnReturn(t *testing.T) {
	g := newGateway(t, lab.Host(t), 0)
	process := start(t, g.host, "run", g.config())
	if listening, _ := g.host.Run("awk", `$4 == "0A"`, "/proc/net/tcp"); listening != "" {
		t.Errorf("something listens on TCP: %s", listening)
	}
	s := onSocket(t, process.StateDir)
	second := g.bearer(2)
	second.IMSI, second.EBI = imsi(1), 6
	lab.Must(t, process.Load(g.bearer(1), second, g.bearer(3)))
	cli(t, process, "users", "import", writeFile(t, "roster.csv", roster("fire", 1, 2)))
	cli(t, process, "incidents", "open", "7", "user-1", "--severity", "5")
	for range 20 {
		equal(t, "bearers raised", s.must("PUT /users/user-1/emergency").at("raised"), 2)
		equal(t, "raised, and a stranger", []bool{g.raised(second), g.raised(g.bearer(3))}, []bool{true, false})
		s.must("DELETE /users/user-1/emergency")
		equal(t, "raised once cleared", g.raised(second), false)
	}
	equal(t, "start", cli(t, process, "emergency", "start", "user-1"), "emergency of user-1 started: 2 bearers raised")
	equal(t, "again", cli(t, process, "emergency", "start", "user-1"), "emergency of user-1 was in force already: 2 bearers raised")
	warned, err := process.Cmd("emergency", "start", "user-2").CombinedOutput()
	if err != nil || !strings.Contains(string(warned), "warning: no bearer was raised") {
		t.Errorf("with no bearer: %v, %s", err, warned)
	}
	if explained := cli(t, process, "explain", "user-1"); !strings.Contains(explained, "bearer 6") || !strings.Contains(explained, "emergency") {
		t.Errorf("explain printed\n%s", explained)
	}

	// Bytes are credited to the QCI, the user and the incident of their time, also past a bearer's end and a restart.
	cli(t, process, "incidents", "close", "7")
	cli(t, process, "users", "sign-out", "user-1", imsi(1))
	cli(t, process, "emergency", "clear", "user-2")
	cli(t, process, "users", "sign-in", "user-2", imsi(1))
	g.raised(second)
	cli(t, process, "bearers", "remove", imsi(1))
	lab.Must(t, process.Stop())
	lab.Must(t, process.Start(t.Context()))
	equal(t, "users", s.all("/usage?", "user_id", 1), []string{"user-1", "user-1", "user-2"})
	equal(t, "bytes", s.all("/usage?", "downlink_bytes", 1), []int{20 * probeBytes, 20 * probeBytes, probeBytes})
	report := s.must("GET /incidents/7/report")
	equal(t, "the incident's", []string{report.at("usage.#"), report.at("usage.1.qci"), report.at("usage.1.downlink_bytes")}, []int{2, 70, 20 * probeBytes})
}

func TestAnEngineApartSeesItsAgents(t *testing.T) {
	engine, gateways, agents := apart(t, 2)
	s := serviceOf(t, engine)
	s.must("POST /roster", roster("fire", 1, 2))
	video := func(number int) qos.Bearer {
		bearer := gateways[1].bearer(number)
		bearer.QCI, bearer.Downlink.GBR, bearer.Downlink.MBR = 2, 4*qos.Mbit, 4*qos.Mbit
		return bearer
	}
	awaitAgents(t, s, 2)
	lab.Must(t, agents[0].Load(gateways[0].bearer(2)))
	lab.Must(t, agents[1].Load(video(1), video(2)))
	equal(t, "raised", s.confirmed("PUT /users/user-2/emergency").at("raised"), 2)
	equal(t, "in the kernel", gateways[0].raised(gateways[0].bearer(2)), true)
	eventually(t, "the pre-emption is on record", func() bool { return s.must("GET /records?kind=preemption").at("items.#") == "1" })
	record := s.must("GET /records?kind=preemption")
	equal(t, "who, by whom, where", []string{record.at("items.0.subject"), record.at("items.0.started_by"), record.at("items.0.site")}, "[user-1 user-2 site-1]")

	// A list leaves out an agent that is slow to answer.
	eventually(t, "all bearers are listed", func() bool {
		bearers, err := lab.Rows[wire.Bearer](engine, "bearers")
		return err == nil && len(bearers) == 3
	})
	eventually(t, "both sites are listed", func() bool { return s.try("GET /sites").at("1.agent") == "gateway-1" })
	equal(t, "the site", s.confirmed("GET /users/user-1/bearers").at("bearers.0.site"), "site-1")
	eventually(t, "the pre-emption is listed", func() bool {
		events, err := engine.CLI("events")
		return err == nil && strings.Contains(events, "preempted")
	})

	lab.Must(t, agents[0].Stop())
	if cleared := s.must("DELETE /users/user-2/emergency"); !strings.Contains(cleared.at("warnings"), "gateway-0") {
		t.Errorf("no warning of the agent that is away: %s", cleared.body)
	}
	lab.Must(t, engine.Stop())
	lab.Must(t, agents[0].Start(t.Context()))
	equal(t, "raised by its last policy", gateways[0].raised(gateways[0].bearer(2)), true)
	lab.Must(t, engine.Start(t.Context()))
	eventually(t, "the agent has caught up", func() bool { return !gateways[0].raised(gateways[0].bearer(2)) })
}

func TestStrangersCostTheEngineNothing(t *testing.T) {
	g := newGateway(t, lab.Host(t), 0)
	process := start(t, g.host, "run", g.config())
	s := onSocket(t, process.StateDir)
	before := s.must("POST /roster", roster("fire", 1, 1)).at("revision")
	var bearers []qos.Bearer
	for number := 2; number < 2000; number++ {
		bearer := g.bearer(number)
		bearer.QCI, bearer.Downlink.GBR = 2, qos.Mbit
		bearer.ARP = qos.ARP{Level: uint8(15 - number/200), MayPreempt: true, Preemptable: true}
		bearers = append(bearers, bearer)
	}
	lab.Must(t, process.Load(bearers...))
	g.raised(bearers[0])
	s.must("GET /usage") // has the agent report all that it holds
	equal(t, "the revision", s.must("DELETE /users/user-1/emergency").at("revision"), before)
}

func TestEnforcementStartsThoughTheEngineCannot(t *testing.T) {
	g := newGateway(t, lab.Host(t), 0)
	process := start(t, g.host, "run", g.config())
	s := onSocket(t, process.StateDir)
	lab.Must(t, process.Load(g.bearer(1)))
	s.must("POST /roster", roster("fire", 1, 1))
	s.must("PUT /users/user-1/emergency")
	lab.Must(t, process.Stop())
	cli(t, process, "detach")

	store := filepath.Join(process.StateDir, "engine")
	lab.Must(t, os.Rename(store, store+".away"))
	lab.Must(t, os.WriteFile(store, nil, 0o600))
	var err error
	process.Process, err = g.host.Start(process.Cmd("run"))
	lab.Must(t, err)
	eventually(t, "status blames the engine", func() bool {
		_, err := process.CLI("status")
		return err != nil && strings.Contains(err.Error(), "engine is not ready") && strings.Contains(err.Error(), "not a directory")
	})
	equal(t, "raised meanwhile", g.raised(g.bearer(1)), true)
	lab.Must(t, process.Load(g.bearer(2)))
	lab.Must(t, unix.Renameat2(unix.AT_FDCWD, store+".away", unix.AT_FDCWD, store, unix.RENAME_EXCHANGE))
	eventually(t, "the engine is back", func() bool { return s.try("DELETE /users/user-1/emergency").ok() })
	equal(t, "raised once cleared", g.raised(g.bearer(1)), false)

	lab.Must(t, process.Stop())
	lab.Must(t, os.WriteFile(filepath.Join(store, "format-2"), nil, 0o600))
	if err := process.Start(t.Context()); err == nil || !strings.Contains(err.Error(), "newer release") {
		t.Errorf("with a newer store: %v", err)
	}
}

func TestAFullDiskRefusesAWriteWhole(t *testing.T) {
	host := lab.Host(t)
	engine := lab.PrepareAgent(t, host, "")
	engine.Command = "engine"
	store := filepath.Join(engine.StateDir, "engine")
	lab.Must(t, os.MkdirAll(store, 0o700))
	lab.Must(t, host.DoMounted(func() error { return unix.Mount("tmpfs", store, "tmpfs", 0, "size=8m") }))
	lab.Must(t, engine.Start(t.Context()))
	leave := func(bytes int) {
		lab.Must(t, host.DoMounted(func() error {
			var disk unix.Statfs_t
			filler := filepath.Join(store, "filler")
			if err := os.WriteFile(filler, nil, 0o600); err != nil || unix.Statfs(store, &disk) != nil {
				return fmt.Errorf("measuring the disk: %w", err)
			}
			return os.WriteFile(filler, make([]byte, int(disk.Bavail)*int(disk.Bsize)-bytes), 0o600)
		}))
	}
	s := onSocket(t, engine.StateDir)
	s.must("POST /roster", roster("fire", 1, 2))
	leave(512 << 10)
	s.refused(507, "disk is full", "POST /roster", roster("fire", 3, 1000))
	s.must("PUT /users/user-1/emergency")
	if status := cli(t, engine, "status"); !strings.Contains(status, "disk is full") {
		t.Errorf("status printed\n%s", status)
	}
	leave(0)
	s.refused(507, "disk is full", "PUT /users/user-2/emergency")
	engine.Kill()
	lab.Must(t, engine.Start(t.Context()))
	equal(t, "users", s.all("/users?", "status.emergency", 10), []bool{true, false})
	leave(4 << 20)
	equal(t, "added once there is room", s.must("POST /roster", roster("fire", 3, 1000)).at("result.added"), 1000)
}
