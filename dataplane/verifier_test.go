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
		{UplinkLeaves: true, TxQueues: 1, SplitterOut: 7, SplitterIn: 8},
		{HasEthernet: true, Observe: true, TxQueues: 1},
	} {
		programs, err := maps.Load(settings)
		if refusal := (*ebpf.VerifierError)(nil); errors.As(err, &refusal) {
			t.Logf("%-30v", refusal)
		}
		if err != nil {
			t.Fatalf("%+v: %v", settings, err)
		}
		for _, program := range []*ebpf.Program{programs.Arrive, programs.ArriveTc, programs.Leave} {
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
