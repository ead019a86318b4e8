package release

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
)

// A network is upgraded one host at a time, so an engine and its agents differ for a while.
func TestEnginesAndAgentsOfBothVersionsWorkTogether(t *testing.T) {
	forEachRelease(t, func(t *testing.T, released, current build) {
		t.Run("the engine first", func(t *testing.T) { wantToWorkTogether(t, current, released) })
		t.Run("the agent first", func(t *testing.T) { wantToWorkTogether(t, released, current) })
	})
}

func wantToWorkTogether(t *testing.T, engineBuild, agentBuild build) {
	agent := newHost(t)
	password := filepath.Join(t.TempDir(), "password")
	lab.Must(t, os.WriteFile(password, []byte("an example password"), 0o600))
	engine := &host{Network: agent.Network, t: t, agent: lab.PrepareAgent(t, agent.Gateway.Host, "store: {listen: '127.0.0.1:4222', password_file: "+password+"}")}
	lab.Must(t, agent.agent.WriteConfig("store: {servers: ['nats://127.0.0.1:4222'], password_file: "+password+"}\n"+agent.Config("sgw", 100*voiceRate)))
	engine.agent.Command, agent.agent.Command = "engine", "agent"
	engine.start(engineBuild)
	agent.start(agentBuild)

	voice := network.Guaranteed(agent.NewUE(0), 65, voiceRate, voiceRate)
	lab.Must(t, agent.agent.Load(voice))
	engine.cliInput("user_id,imsi\nmedic,"+voice.IMSI, "users import -")
	engine.await("the engine reaches the agent", func() bool { return strings.Contains(engine.cli("bearers --json"), voice.IMSI) })
	for _, step := range []struct {
		command string
		raised  bool
	}{{"start", true}, {"clear", false}} {
		if answer := engine.cli("emergency %s medic --json", step.command); !strings.Contains(answer, `"warnings":[]`) {
			t.Errorf("emergency %s answered %s", step.command, answer)
		}
		if row := agent.cli("bearers --json"); strings.Contains(row, `"emergency":true`) != step.raised {
			t.Errorf("after emergency %s the agent lists %s", step.command, row)
		}
	}
	if where := engine.cli("users where medic --json"); !strings.Contains(where, network.SiteName(0)) {
		t.Errorf("users where answered %s", where)
	}
}
