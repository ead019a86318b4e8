package kernel

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
)

// XDPName is the name that the kernel shows for the XDP program.
const XDPName = "firelane_xdp"

// Load loads one interface's programs, bound to the maps.
func (m *Maps) Load(settings BPFSettings) (*BPFPrograms, error) {
	spec, err := specFor(m.Layout)
	if err != nil {
		return nil, err
	}
	settings.Slots = m.Layout.Homes
	if err := spec.Variables[BPFVarSettings].Set(settings); err != nil {
		return nil, err
	}
	spec.Programs[BPFProgXdpIngress].Name = XDPName
	shared := map[string]*ebpf.Map{}
	for _, name := range stateNames {
		shared[keyInSpec(name)] = m.byName[name]
	}
	var programs BPFPrograms
	if err := spec.LoadAndAssign(&programs, &ebpf.CollectionOptions{MapReplacements: shared}); err != nil {
		return nil, fmt.Errorf("the kernel refused the packet programs, which need Linux 5.15 or later: %w", err)
	}
	// MapsOfProgram must find every map, also those that the program does not use.
	for _, each := range m.byName {
		if err := programs.TcEgress.BindMap(each); err != nil {
			return nil, errors.Join(fmt.Errorf("bind the maps to the programs: %w", err), programs.Close())
		}
	}
	return &programs, nil
}
