package dataplane

import (
	"errors"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/internal/lab"
)

// The verifier gives up at a million instructions, and older kernels prune less than this one may.
func TestEverySettingLoadsWithRoomToSpare(t *testing.T) {
	lab.NeedKernel(t)
	maps, err := kernel.NewMaps(kernel.LayoutFor(10))
	lab.Must(t, err)
	defer maps.Close()
	for _, settings := range []kernel.BPFSettings{
		{HasEthernet: true, TxQueues: 4, SplitterOut: 7, SplitterIn: 8},
		{HasEthernet: true, IsLoopback: true, TxQueues: 1},
		{UplinkIsEgress: true, TxQueues: 1, SplitterOut: 7, SplitterIn: 8},
		{HasEthernet: true, TxQueues: 1, SplitterOut: 7, SplitterIn: 8, KeepsPriority: true, SetsPcp: true},
		{HasEthernet: true, Observe: true, TxQueues: 1},
	} {
		programs, err := maps.Load(settings)
		if refusal := (*ebpf.VerifierError)(nil); errors.As(err, &refusal) {
			t.Logf("%-30v", refusal)
		}
		if err != nil {
			t.Fatalf("%+v: %v", settings, err)
		}
		for _, program := range []*ebpf.Program{programs.XdpIngress, programs.TcIngress, programs.TcEgress} {
			info, err := program.Info()
			lab.Must(t, err)
			verified, _ := info.VerifiedInstructions()
			if t.Log(info.Name, verified); verified > 400_000 {
				t.Errorf("%s with %+v takes %d instructions to verify", info.Name, settings, verified)
			}
		}
		programs.Close()
	}
}

// The switches are a variable to the programs, and a loader likes to give a variable its first value.
func TestLoadingLeavesTheSwitchesAsTheyWere(t *testing.T) {
	lab.NeedKernel(t)
	layout := kernel.LayoutFor(10)
	maps, err := kernel.NewMaps(layout)
	lab.Must(t, err)
	defer maps.Close()
	switches, err := kernel.Shared[kernel.BPFSwitches](maps, kernel.BPFMapSwitches)
	lab.Must(t, err)
	switches[0].PoliceIngress, switches[0].IsBusy[7] = 3, true
	programs, err := maps.Load(kernel.BPFSettings{HasEthernet: true, TxQueues: 1})
	lab.Must(t, err)
	defer programs.Close()
	if !maps.Fits(layout) || switches[0].PoliceIngress != 3 || !switches[0].IsBusy[7] {
		t.Errorf("fits: %v, policed sites: %d, busy: %v", maps.Fits(layout), switches[0].PoliceIngress, switches[0].IsBusy[7])
	}
}
