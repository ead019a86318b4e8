package kernel

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

const (
	manifestName = "manifest"
	// BPFMapSwitches is the one map that the programs see as a variable.
	BPFMapSwitches = BPFVarSwitches
)

// keyInSpec returns what the compiled object calls a map. Its name in the kernel has no dot, which bpffs would refuse.
func keyInSpec(name string) string {
	if name == BPFMapSwitches {
		return ".data." + name
	}
	return name
}

// stateNames lists the maps that outlive the agent and that all interfaces share.
var stateNames = []string{
	BPFMapSlots, BPFMapCells, BPFMapBuckets, BPFMapLinkLimits, BPFMapLinkModels, BPFMapLinkLeases,
	BPFMapSwitches, BPFMapSites, BPFMapFlowSets, BPFMapReasons, BPFMapReassemblies,
}

// Maps is one generation of the state in the kernel.
type Maps struct {
	Layout Layout
	byName map[string]*ebpf.Map
	mapped [][]byte
}

func specFor(layout Layout) (*ebpf.CollectionSpec, error) {
	spec, err := LoadBPF()
	if err != nil {
		return nil, err
	}
	spec.Maps[BPFMapSlots].MaxEntries = layout.Slots()
	spec.Maps[BPFMapCells].MaxEntries = layout.Cells()
	spec.Maps[BPFMapBuckets].MaxEntries = layout.Buckets()
	switches := spec.Maps[keyInSpec(BPFMapSwitches)]
	switches.Name, switches.Flags, switches.Contents = BPFMapSwitches, unix.BPF_F_MMAPABLE, nil
	delete(spec.Variables, BPFVarSwitches) // or a load could give it its first value again
	return spec, nil
}

// NewMaps creates empty maps.
func NewMaps(layout Layout) (*Maps, error) {
	spec, err := specFor(layout)
	if err != nil {
		return nil, err
	}
	maps := &Maps{Layout: layout, byName: map[string]*ebpf.Map{}}
	specs := []*ebpf.MapSpec{{
		Name: manifestName, Type: ebpf.Array, KeySize: 4, ValueSize: uint32(unsafe.Sizeof(layout)), MaxEntries: 1,
		Contents: []ebpf.MapKV{{Key: uint32(0), Value: layout}},
	}}
	for _, name := range stateNames {
		specs = append(specs, spec.Maps[keyInSpec(name)])
	}
	for _, mapSpec := range specs {
		created, err := ebpf.NewMap(mapSpec)
		if err != nil {
			maps.Close()
			return nil, fmt.Errorf("create map %s: %w", mapSpec.Name, err)
		}
		maps.byName[mapSpec.Name] = created
	}
	return maps, nil
}

// adopt takes over open maps, and closes them if they are not a whole generation that this release can read.
func adopt(byName map[string]*ebpf.Map) (*Maps, error) {
	maps := &Maps{byName: byName}
	for _, name := range []string{manifestName, BPFMapSlots, BPFMapCells, BPFMapBuckets} {
		if byName[name] == nil {
			maps.Close()
			return nil, ErrNoState
		}
	}
	if err := byName[manifestName].Lookup(uint32(0), &maps.Layout); err != nil {
		maps.Close()
		return nil, fmt.Errorf("read the maps' manifest: %w", err)
	}
	if maps.Layout.Version > LayoutVersion {
		maps.Close()
		return nil, fmt.Errorf("the kernel holds the state of a newer Firelane (layout %d; this one reads up to %d) and goes on enforcing it: "+
			"run that release, or `firelane detach` first", maps.Layout.Version, LayoutVersion)
	}
	return maps, nil
}

// ErrNoState says that there are no maps to take over.
var ErrNoState = errors.New("no state in the kernel")

// Fits reports whether this release's programs can use the maps as they are, with the given layout.
func (m *Maps) Fits(layout Layout) bool {
	spec, err := specFor(layout)
	if err != nil || m.Layout != layout {
		return false
	}
	for _, name := range stateNames {
		if m.byName[name] == nil || spec.Maps[keyInSpec(name)].Compatible(m.byName[name]) != nil {
			return false
		}
	}
	return true
}

// Map returns a map by one of the BPFMap names.
func (m *Maps) Map(name string) *ebpf.Map { return m.byName[name] }

// Bytes returns the kernel memory that the maps take.
func (m *Maps) Bytes() uint64 {
	var total uint64
	for _, each := range m.byName {
		if info, err := each.Info(); err == nil {
			locked, _ := info.Memlock()
			total += locked
		}
	}
	return total
}

// Memory maps an array into the process until [Maps.Close], and returns it with the distance between its values.
func (m *Maps) Memory(name string) (memory []byte, stride int, err error) {
	array := m.byName[name]
	stride = int(array.ValueSize()+7) &^ 7
	memory, err = unix.Mmap(array.FD(), 0, stride*int(array.MaxEntries()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, 0, fmt.Errorf("map %s into memory: %w", name, err)
	}
	m.mapped = append(m.mapped, memory)
	return memory, stride, nil
}

// Shared is [Maps.Memory] for an array of this release's layout.
func Shared[T any](m *Maps, name string) ([]T, error) {
	memory, stride, err := m.Memory(name)
	if err != nil {
		return nil, err
	}
	return unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), len(memory)/stride), nil
}

// Close lets go of the maps. Pins and attached programs keep them alive.
func (m *Maps) Close() {
	for _, memory := range m.mapped {
		_ = unix.Munmap(memory) // fails only for a range that is not mapped
	}
	for _, each := range m.byName {
		each.Close()
	}
	m.mapped, m.byName = nil, nil
}
