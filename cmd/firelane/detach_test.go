package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

func TestDetachClaimsNothingThatItCannotKnow(t *testing.T) {
	agent := loneAgent(t, oneSite)
	lab.Must(t, agent.Start(t.Context()))
	lab.Must(t, agent.Stop())
	const blind = "records no interface"
	wantAll(t, succeeds(t, agent, "", "detach", "--state-dir", t.TempDir()), blind)
	lab.Must(t, os.Remove(filepath.Join(agent.StateDir, "kernel.json")))
	wantAll(t, succeeds(t, agent, "", "detach", "--state-dir", agent.StateDir), blind)
	lab.Must(t, agent.WriteConfig("interface: [unclosed"))
	wantAll(t, succeeds(t, agent, "", "detach"), blind)
	lab.Must(t, agent.WriteConfig(oneSite))
	wantAll(t, succeeds(t, agent, "", "detach"), "nothing is enforced")
}
