// Package srsran_test runs Firelane beside an installed srsEPC, srsENB and srsUE, whose radio is ZeroMQ.
// Every bearer is learned from S1AP.
//
// It runs only in the guest that `make testbed-srsran` boots. The host may lack SCTP, and srsRAN
// as root takes real-time priority and locks its memory.
package srsran_test

import (
	"context"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/figure"
	"github.com/firelane-lte/firelane/testbed/internal/guest"
)

// These are in srsRAN's example configuration.
const (
	imsi   = "001010123456780"
	server = "172.16.0.1"
)

// radioTimeout is long because on a busy host the emulated radio makes only a few subframes a second.
const radioTimeout = 15 * time.Minute

// deployment is srsRAN's three programs, each on a host. Under the stock layout core and radio are one.
type deployment struct {
	t                    *testing.T
	radioPrograms        []*lab.Process
	sheet                *figure.Sheet
	core, radio, handset *lab.Namespace
	link                 string
	coreAddress, eNodeB  string
	configs, preload     string
}

func newDeployment(t *testing.T, loopback bool) *deployment {
	if !guest.Inside() {
		t.Skip("srsRAN runs only in a guest: make testbed-srsran")
	}
	n := &deployment{t: t, sheet: figure.NewSheet(t), core: lab.Host(t), handset: lab.Host(t), configs: copyExampleConfigs(t)}
	n.preload = filepath.Join(n.configs, "estimate_ffts.so")
	_, err := n.core.Run("cc", "-shared", "-fPIC", "-nostdlib", "-o", n.preload, "testdata/estimate_ffts.c")
	lab.Must(t, err)
	if loopback {
		n.radio, n.link, n.coreAddress, n.eNodeB = n.core, "lo", "127.0.1.100", "127.0.1.1"
		return n
	}
	n.radio, n.link, n.coreAddress, n.eNodeB = lab.Host(t), "s1", "10.10.0.1", "10.10.0.2"
	lab.Must(t, lab.Veth(
		lab.End{Namespace: n.core, Name: n.link, Addresses: []string{n.coreAddress + "/24"}},
		lab.End{Namespace: n.radio, Name: n.link, Addresses: []string{n.eNodeB + "/24"}},
		lab.VethOptions{}))
	return n
}

// copyExampleConfigs returns a folder with the configuration that srsRAN installs under share/srsran.
func copyExampleConfigs(t *testing.T) string {
	binary, err := exec.LookPath("srsenb")
	if err != nil {
		t.Fatalf("this needs srsRAN 4G with ZeroMQ on PATH, or its bin folder in SRSRAN_BIN: %v", err)
	}
	binary, err = filepath.EvalSymlinks(binary)
	lab.Must(t, err)
	dir := t.TempDir()
	for _, name := range []string{"epc.conf", "user_db.csv", "enb.conf", "sib.conf", "rr.conf", "rb.conf", "ue.conf"} {
		content, err := os.ReadFile(filepath.Join(filepath.Dir(binary), "..", "share", "srsran", name+".example"))
		lab.Must(t, err)
		lab.Must(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	return dir
}

// attach starts the three programs and returns the UE's address.
func (n *deployment) attach() netip.Addr {
	epc := n.start(n.core, "SP-GW Initialized", "srsepc", "epc.conf",
		"--mme.mme_bind_addr="+n.coreAddress, "--spgw.gtpu_bind_addr="+n.coreAddress, "--mme.dns_addr="+server)
	// The narrowest cell is the cheapest to emulate.
	enb := n.start(n.radio, "eNodeB started", "srsenb", "enb.conf",
		"--enb.mme_addr="+n.coreAddress, "--enb.gtp_bind_addr="+n.eNodeB, "--enb.s1c_bind_addr="+n.eNodeB,
		"--enb.n_prb=6", "--expert.nof_phy_threads=1",
		"--rf.device_name=zmq", "--rf.device_args=id=enb,"+n.radioPorts("down", "up"))
	const attached = "Network attach successful. IP: "
	ue := n.start(n.handset, attached, "srsue", "ue.conf", "--phy.nof_phy_threads=1",
		"--rf.device_name=zmq", "--rf.device_args=id=ue,"+n.radioPorts("up", "down"))
	// The UE counts itself attached before the eNodeB has answered the core.
	n.await(epc, "srsepc", "Received Initial Context Setup Response")
	n.radioPrograms = []*lab.Process{enb, ue}
	_, rest, _ := strings.Cut(ue.Output(), attached)
	address, err := netip.ParseAddr(strings.Fields(rest)[0])
	lab.Must(n.t, err)
	return address
}

// radioPorts are Unix sockets, which reach from one namespace into another.
func (n *deployment) radioPorts(transmit, receive string) string {
	return "base_srate=1.92e6,tx_port=ipc://" + filepath.Join(n.configs, transmit) + ",rx_port=ipc://" + filepath.Join(n.configs, receive)
}

// start runs a program until the test ends, and returns when it has printed ready.
func (n *deployment) start(host *lab.Namespace, ready string, command ...string) *lab.Process {
	// Without these rights it cannot take real-time priority, and starve the test of the guest's two cores.
	args := append([]string{"--bounding-set=-sys_nice,-ipc_lock", "nice", "stdbuf", "-oL"}, command...)
	cmd := exec.Command("setpriv", args...)
	cmd.Dir, cmd.Env = n.configs, append(os.Environ(), "LD_PRELOAD="+n.preload)
	process, err := host.Start(cmd)
	lab.Must(n.t, err)
	n.t.Cleanup(func() {
		process.Kill()
		if n.t.Failed() {
			n.t.Logf("%s printed:\n%s", command[0], process.Output())
		}
	})
	n.await(process, command[0], ready)
	return process
}

func (n *deployment) await(process *lab.Process, name, text string) {
	ctx, cancel := context.WithTimeout(n.t.Context(), radioTimeout)
	defer cancel()
	if err := process.AwaitOutput(ctx, text, 1); err != nil {
		n.t.Fatalf("%s %v", name, err)
	}
	n.t.Logf("%s %s: %s", time.Now().Format(time.TimeOnly), name, text)
}
