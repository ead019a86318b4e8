package discover

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/config"
)

var address = netip.MustParseAddr

func exampleHost(sockets map[string]string, flows ...Flow) *Host {
	h := &Host{Flows: map[Flow]bool{}, Links: []Link{
		{"lo", true, []netip.Prefix{netip.MustParsePrefix("127.0.0.1/8")}},
		{"eth0", false, []netip.Prefix{netip.MustParsePrefix("192.0.2.5/24")}},
		{"eth1", false, []netip.Prefix{netip.MustParsePrefix("10.10.0.1/24")}},
	}}
	h.Route = func(to netip.Addr) string {
		if h.isOwn(to) {
			return "lo"
		}
		return "eth1"
	}
	for local, program := range sockets {
		h.Sockets = append(h.Sockets, Socket{netip.MustParseAddrPort(local), program})
	}
	for _, flow := range flows {
		h.Flows[flow] = true
	}
	return h
}

func open5GS(sgwu string, flows ...Flow) *Host {
	return exampleHost(map[string]string{
		sgwu + ":2152": "open5gs-sgwud", "127.0.0.7:2152": "open5gs-upfd", "127.0.0.4:2152": "open5gs-smfd", "127.0.0.3:2123": "",
	}, flows...)
}

func sent(from, to string, port uint16) Flow {
	return Flow{"eth1", address(from), address(to), port, true}
}

func TestWhatAHostIsTakenFor(t *testing.T) {
	// As Linux prints them.
	connected := open5GS("10.10.0.1")
	connected.addSCTP(" ENDPT SOCK STY SST HBKT LPORT UID INODE LADDRS\n0 0 2 10 60 36412 0 20000 10.10.0.1 \n",
		"0 0 2 1 3 0 2 0 0 0 20001 36412 40000  10.10.0.1 <-> 10.10.8.2 *10.10.7.2 \t 7500 2 2 10 0 0 0 1 0 212992 212992\n")
	for name, test := range map[string]struct {
		host *Host
		want string
	}{
		"as installed":             {open5GS("127.0.0.6"), "sgw [lo] [lo] [{loopback 127.0.0.0/8}]"},
		"with no eNodeB yet":       {open5GS("10.10.0.1"), "sgw [eth1] [lo] [{behind-eth1 10.10.0.0/24}]"},
		"with an eNodeB and no UE": {connected, "sgw [eth1] [eth1 lo] [{enodeb-10.10.7.2 10.10.7.2/32}]"},
		"with S5-U on loopback": {open5GS("10.10.0.1", sent("10.10.0.1", "127.0.0.7", portUser), sent("10.10.0.1", "10.10.0.2", portUser)),
			"sgw [eth1] [lo] [{enodeb-10.10.0.2 10.10.0.2/32}]"},
		"an unknown eNodeB": {exampleHost(map[string]string{"0.0.0.0:2152": ""}, sent("10.10.0.1", "10.10.9.1", portS1AP), sent("10.10.0.1", "10.10.9.2", portUser)),
			"enodeb [eth1] [eth1] [{enodeb-10.10.0.1 10.10.0.1/32}]"},
		"a UPF alone": {exampleHost(map[string]string{"10.10.0.1:2152": "open5gs-upfd"}, sent("10.10.0.1", "10.10.9.2", portUser)),
			"pgw [eth1] [eth1 lo] [{sgw-10.10.9.2 10.10.9.2/32}]"},
		"a silent wildcard": {exampleHost(map[string]string{"0.0.0.0:2152": "srsepc"}), "give --interface (eth0, eth1, lo)"},
		"no core":           {exampleHost(nil), ErrNoTunnels.Error()},
	} {
		plan, err := test.host.Plan("", nil)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(plan.Role, " ", plan.Interfaces, plan.Learn, plan.Sites)
		}
		if !strings.Contains(got, test.want) {
			t.Errorf("%s: got %s, want %s", name, got, test.want)
		}
	}
}

func TestEveryPlanIsAConfig(t *testing.T) {
	addresses := rapid.SampledFrom([]string{"127.0.0.6", "127.0.1.1", "10.10.0.1", "10.10.0.2", "192.0.2.5", "0.0.0.0", "fd00::2"})
	rapid.Check(t, func(t *rapid.T) {
		host := open5GS(strings.Replace(addresses.Draw(t, "own"), "fd00::2", "[fd00::2]", 1))
		for range rapid.IntRange(0, 6).Draw(t, "flows") {
			flow := sent(addresses.Draw(t, "from"), addresses.Draw(t, "to"), rapid.SampledFrom([]uint16{portUser, portControl, portS1AP}).Draw(t, "port"))
			flow.Leaving = rapid.Bool().Draw(t, "leaving")
			host.Flows[flow] = true
		}
		plan, err := host.Plan(rapid.SampledFrom([]qos.Role{"", qos.RolePGW, qos.RoleENodeB}).Draw(t, "role"), []string{"eth1", "lo"})
		if err != nil {
			t.Fatal(err)
		}
		stateDir := "/" + rapid.StringMatching(`[a-z#: "é]{0,8}[a-z]`).Draw(t, "state")
		text := plan.Config(Choices{Downlink: qos.Mbit, Uplink: qos.Mbit, StateDir: stateDir})
		if settings, err := config.Parse("f.yaml", text); err != nil || settings.StateDir != stateDir || len(settings.Sites) != len(plan.Sites) {
			t.Fatalf("%v in\n%s", err, text)
		}
	})
}

func FuzzWhatTheKernelGives(f *testing.F) {
	f.Add("0: 0600007F:0868 00000000:0000 07 0:0 0:0 0 0 0 77 2")
	f.Add("E\x00\x00\x30\x00\x00\x00\x00\x40\x11\x00\x00\x0a\x0a\x00\x01\x0a\x0a\x00\x02\x08\x68\x08\x68\x00\x1c\x00\x00\x30\xff")
	f.Fuzz(func(t *testing.T, text string) {
		host := exampleHost(nil)
		host.addUDP(text, nil)
		host.addSCTP(text, text)
		if flow, known := readFlow([]byte(text)); known {
			host.Flows[flow] = true
		}
		if host.hasFlow(func(flow Flow) bool { return !flow.From.IsValid() || !flow.To.IsValid() }) {
			t.Errorf("a flow has no address: %v", host.Flows)
		}
	})
}
