package main

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/internal/client"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
)

func TestMistypedArgumentsAreNamed(t *testing.T) {
	agent := loneAgent(t, oneSite)
	lab.Must(t, agent.Start(t.Context()))
	for _, mistake := range []struct {
		want string
		args []string
	}{
		{`there is no site named "station7"`, []string{"bearers", "--site", "station7"}},
		{`"1.01E+12" is not an IMSI`, []string{"bearers", "--json", "--imsi", "1.01E+12"}},
		{"IMSI is empty", []string{"bearers", "remove", ""}},
		{"NAME is empty", []string{"sites", "remove", ""}},
		{"--overhead: 256 is not from 0 to 255", []string{"sites", "set", "station-7", "--overhead", "256"}},
	} {
		if _, err := agent.CLI(mistake.args...); err == nil || !strings.Contains(err.Error(), mistake.want) {
			t.Errorf("%q gave %v, want %q", mistake.args, err, mistake.want)
		}
	}
	succeeds(t, agent, "", "bearers", "--site", "station-7", "--imsi", "001010000000001")
	succeeds(t, agent, "", "sites", "set", "station-7", "--addresses", "10.10.0.2, 10.10.0.3")
}

func TestSizesAreRefusedAtTheirStatedLimits(t *testing.T) {
	agent := loneAgent(t, oneSite)
	agent.Command = "run"
	lab.Must(t, agent.Start(t.Context()))
	for _, size := range []int{128<<10 + 1, 2 << 20} {
		isRefused(t, agent, "128 KiB", strings.Repeat("#", size), "policy", "check", "-")
	}
	// So many addresses take over 1 MiB, and the first shows that they were read.
	change := wire.SiteChange{Addresses: append([]string{"first"}, slices.Repeat([]string{"fd00:1111:2222:3333::/64"}, 50_000)...)}
	err := client.New(agent.StateDir).Do(t.Context(), http.MethodPut, "/v1/sites/station-7", change, nil)
	wantAll(t, fmt.Sprint(err), `"first" is not an IP address`)
}
