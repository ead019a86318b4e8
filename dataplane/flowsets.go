package dataplane

import (
	"fmt"
	"math"
	"net"
	"net/netip"
	"unsafe"

	"github.com/cilium/ebpf"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/internal/table"
)

// flowSets keeps each distinct list of flow rules once in the kernel. ID 0 is no rules.
type flowSets struct {
	kernelMap *ebpf.Map
	byID      map[uint32]*flowSet
	byRules   map[string]uint32
	lastID    uint32
}

type flowSet struct {
	rules   string
	holders int
}

func rulesOf(set *kernel.BPFFlowSet) string {
	return string(unsafe.Slice((*byte)(unsafe.Pointer(&set.Flows)), uintptr(set.Count)*unsafe.Sizeof(set.Flows[0])))
}

func openFlowSets(kernelMap *ebpf.Map) (*flowSets, error) {
	f := &flowSets{kernelMap: kernelMap, byID: map[uint32]*flowSet{}, byRules: map[string]uint32{}}
	var (
		id  uint32
		set kernel.BPFFlowSet
	)
	entries := kernelMap.Iterate()
	for entries.Next(&id, &set) {
		f.remember(id, rulesOf(&set))
	}
	if err := entries.Err(); err != nil {
		return nil, fmt.Errorf("read the flow rules in the kernel: %w", err)
	}
	return f, nil
}

func (f *flowSets) remember(id uint32, rules string) {
	f.byID[id], f.byRules[rules], f.lastID = &flowSet{rules: rules}, id, max(f.lastID, id)
}

// acquire returns the ID of each bearer's rules. The caller releases them all.
func (f *flowSets) acquire(bearers []Bearer) ([]uint32, error) {
	ids := make([]uint32, len(bearers))
	for i := range bearers {
		if bearers[i].GBR || len(bearers[i].Flows) == 0 {
			continue
		}
		set := encodeFlows(bearers[i].Flows)
		rules := rulesOf(set)
		if f.byRules[rules] == 0 {
			if err := f.kernelMap.Put(f.lastID+1, set); err != nil {
				for _, id := range ids {
					f.release(id)
				}
				return nil, fmt.Errorf("%w: it takes no more than %d distinct lists of flow rules: %w", ErrFull, f.kernelMap.MaxEntries(), err)
			}
			f.remember(f.lastID+1, rules)
		}
		ids[i] = f.byRules[rules]
		f.retain(ids[i])
	}
	return ids, nil
}

func (f *flowSets) retain(id uint32) {
	if set := f.byID[id]; set != nil {
		set.holders++
	}
}

func (f *flowSets) release(id uint32) {
	if set := f.byID[id]; set != nil {
		set.holders--
		f.dropIfUnheld(id, set)
	}
}

func (f *flowSets) sweep() {
	for id, set := range f.byID {
		f.dropIfUnheld(id, set)
	}
}

func (f *flowSets) dropIfUnheld(id uint32, set *flowSet) {
	if set.holders == 0 && f.kernelMap.Delete(id) == nil {
		delete(f.byID, id)
		delete(f.byRules, set.rules)
	}
}

func encodeFlows(flows []Flow) *kernel.BPFFlowSet {
	set := &kernel.BPFFlowSet{Count: uint64(len(flows))}
	for i, flow := range flows {
		set.Flows[i] = kernel.BPFFlow{
			Device: encodeEnd(flow.Device, flow.DevicePorts), Remote: encodeEnd(flow.Remote, flow.RemotePorts),
			Protocol: flow.Protocol, Dscp: uint8(flow.InnerDSCP), DscpMask: flagIf(flow.MatchDSCP, 0x3f),
			NeedsPorts: flagIf(flow.DevicePorts != PortRange{} || flow.RemotePorts != PortRange{}, 1),
			Treatment:  flow.encode(),
		}
	}
	return set
}

func encodeEnd(prefix netip.Prefix, ports PortRange) kernel.BPFFlowEnd {
	if ports == (PortRange{}) {
		ports.Last = math.MaxUint16
	}
	end := kernel.BPFFlowEnd{FirstPort: ports.First, LastPort: ports.Last}
	if prefix.IsValid() {
		prefix = mapped(prefix)
		end.Address = table.Address(prefix.Addr())
		end.Mask = table.Address(netip.AddrFrom16([16]byte(net.CIDRMask(prefix.Bits(), 128))))
	}
	return end
}
