package main

import (
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

func TestCheckForeseesAStartThatTheStoresRefuse(t *testing.T) {
	agent := loneAgent(t, oneSite)
	agent.Command = "run"
	lab.Must(t, agent.Start(t.Context()))
	succeeds(t, agent, videoRow(1, 12)+videoRow(2, 3), "bearers", "load", "-")
	wantProblem := func(want string) {
		t.Helper()
		output, err := agent.CLI("check")
		if wantAll(t, output, want); err == nil {
			t.Errorf("check passed, and should have said %q", want)
		}
	}
	lab.Must(t, agent.WriteConfig(oneSite+"\nmax_bearers: 1"))
	wantProblem("max_bearers: 1 is less than the 2 bearers")
	lab.Must(t, agent.Stop())
	before := contents(t, agent.StateDir)
	wantProblem("max_bearers: 1 is less than the 2 bearers")
	lab.Must(t, agent.WriteConfig(oneSite+"\nmax_bearers: 2"))
	succeeds(t, agent, "", "check")
	if !maps.Equal(before, contents(t, agent.StateDir)) {
		t.Error("check changed the state directory")
	}

	for _, name := range []string{"agent.store", "treatments.store"} {
		path := filepath.Join(agent.StateDir, name)
		whole, err := os.ReadFile(path)
		lab.Must(t, err)
		lab.Must(t, os.WriteFile(path, whole[:20], 0o600))
		wantProblem(name + ": the header is damaged")
		lab.Must(t, os.WriteFile(path, whole, 0o600))
	}
}
