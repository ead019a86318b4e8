package kernel

import (
	"fmt"
	"unsafe"

	"github.com/cilium/ebpf"
)

// linkModelV1 is struct link_model in layout 1.
type linkModelV1 struct {
	_            [5]uint64
	Unknown, ESP uint64
	Lanes        [8]struct {
		_       [6]uint64
		Dropped uint64
	}
}

// Inherit takes over what needs no new table from the maps that these replace: the counters that each CPU keeps,
// which both sets of programs then share, and the capacities in force. Call it before any program is loaded.
func (m *Maps) Inherit(previous *Maps) error {
	spec, err := specFor(m.Layout)
	if err != nil {
		return err
	}
	for _, name := range []string{BPFMapReasons, BPFMapLinkLeases} {
		old := previous.byName[name]
		if old == nil || spec.Maps[name].Compatible(old) != nil {
			continue
		}
		shared, err := old.Clone()
		if err != nil {
			return fmt.Errorf("take over map %s: %w", name, err)
		}
		m.byName[name].Close()
		m.byName[name] = shared
	}
	if !previous.holds(BPFMapLinkLimits, LayoutVersion, unsafe.Sizeof(BPFLinkLimits{})) {
		return nil
	}
	old, err := Shared[BPFLinkLimits](previous, BPFMapLinkLimits)
	if err != nil {
		return err
	}
	limits, err := Shared[BPFLinkLimits](m, BPFMapLinkLimits)
	copy(limits, old)
	return err
}

func (m *Maps) holds(name string, version uint32, valueSize uintptr) bool {
	return m.Layout.Version == version && m.byName[name] != nil && m.byName[name].ValueSize() == uint32(valueSize)
}

// InheritModel copies a link's model, with its counters. Call it just before the programs are swapped.
func (m *Maps) InheritModel(previous *Maps, link uint32) (err error) {
	var (
		model BPFLinkModel
		v1    linkModelV1
	)
	old := previous.byName[BPFMapLinkModels]
	switch {
	case previous.holds(BPFMapLinkModels, LayoutVersion, unsafe.Sizeof(model)):
		err = old.LookupWithFlags(link, &model, ebpf.LookupLock)
	case previous.holds(BPFMapLinkModels, 1, unsafe.Sizeof(v1)):
		err = old.LookupWithFlags(link, &v1, ebpf.LookupLock)
		// Layout 1 held only milliseconds in a lane, so the backlogs may start from nothing.
		model.Unknown, model.Esp = v1.Unknown, v1.ESP
		for i, lane := range v1.Lanes {
			model.Lanes[i].Dropped = lane.Dropped
		}
	}
	if err == nil {
		err = m.byName[BPFMapLinkModels].Update(link, &model, ebpf.UpdateLock)
	}
	if err != nil {
		return fmt.Errorf("carry a site's counters over: %w", err)
	}
	return nil
}
