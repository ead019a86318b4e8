package main

import (
	"os"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

func qdiscs(t *testing.T, agent *lab.Agent) string {
	output, err := agent.Namespace.Run("tc", "qdisc", "show")
	lab.Must(t, err)
	return output
}

func TestABridgeWithItsOwnPortIsRefused(t *testing.T) {
	agent := loneAgent(t, strings.Replace(oneSite, "s1u", "[s1u, br0]", 1))
	for _, change := range []string{"link add br0 type bridge", "link set s1u master br0"} {
		_, err := agent.Namespace.Run("ip", strings.Fields(change)...)
		lab.Must(t, err)
	}
	before := qdiscs(t, agent)
	if err := agent.Start(t.Context()); err == nil || !strings.Contains(err.Error(), "firelane.yaml:1: interface[1]: br0 runs over s1u") {
		t.Fatalf("got %v", err)
	}
	if after := qdiscs(t, agent); after != before {
		t.Fatalf("the qdiscs were\n%sand are\n%s", before, after)
	}
}

func TestWithoutPrivilegesTheMessageSaysWhatToDo(t *testing.T) {
	for _, config := range []string{oneSite, oneSite + "\nlearn: [lo]"} {
		agent := loneAgent(t, config)
		_, err := agent.Namespace.Run("setpriv", append([]string{"--bounding-set=-all", "--inh-caps=-all"}, agent.Cmd("agent").Args...)...)
		if err == nil || !strings.Contains(err.Error(), "run it as root") {
			t.Errorf("with\n%s\ngot %v", config, err)
		}
	}
}

func TestDetachNeedsNoSoundConfig(t *testing.T) {
	agent := loneAgent(t, oneSite)
	before := qdiscs(t, agent)
	lab.Must(t, agent.Start(t.Context()))
	lab.Must(t, agent.Stop())
	lab.Must(t, agent.WriteConfig(oneSite+"\nflor: ["))
	succeeds(t, agent, "", "detach")
	if after := qdiscs(t, agent); after != before {
		t.Fatalf("the qdiscs were\n%sand are\n%s", before, after)
	}
	// Where nothing is on record, the fault may be that the file names the wrong state directory.
	lab.Must(t, os.RemoveAll(agent.StateDir))
	isRefused(t, agent, "not valid YAML", "", "detach")
}
