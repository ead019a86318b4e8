package main

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cilium/ebpf"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// eUPF is the peer's XDP program, from an object that the user has built, with a PDR, a QER and a counter for each bearer.
// The sizes and offsets here are those of its commit a8d774a.
type eUPF struct {
	subject
	counters *ebpf.Map
}

func (r *run) loadEUPF(bearers int) (*eUPF, error) {
	const (
		programName                        = "upf_ip_entrypoint_func"
		pdrLen, farLen, qerLen, counterLen = 208, 16, 32, 16
		forward, highRate                  = 2, 4_000_000_000
	)
	spec, err := ebpf.LoadCollectionSpec(r.eUPFObject)
	if err != nil {
		return nil, err
	}
	for _, each := range spec.Maps {
		each.Pinning = ebpf.PinNone
	}
	for name, valueLen := range map[string]uint32{"pdr_map_teid_ip4": pdrLen, "far_map": farLen, "qer_map": qerLen, "urr_map": counterLen} {
		if spec.Maps[name] == nil || spec.Maps[name].ValueSize != valueLen || spec.Programs[programName] == nil || spec.Variables["global_config"] == nil {
			return nil, fmt.Errorf("%s is not laid out as this benchmark expects: %s should hold values of %d bytes", r.eUPFObject, name, valueLen)
		}
		spec.Maps[name].MaxEntries = uint32(bearers + 1)
	}
	spec.Programs[programName].Type, spec.Programs[programName].AttachType = ebpf.XDP, ebpf.AttachXDP
	if err := spec.Variables["global_config"].Set(append(gateway.AsSlice(), gateway.AsSlice()...)); err != nil {
		return nil, err
	}
	loaded, err := ebpf.NewCollection(spec)
	if err != nil {
		return nil, err
	}
	r.onEnd(loaded.Close)

	// All bearers share one forwarding rule, which spares eUPF a cache miss.
	far, pdr, qer := [farLen]byte{forward}, make([]byte, pdrLen), make([]byte, qerLen)
	binary.LittleEndian.PutUint32(qer[4:], highRate)
	frame := frameOf(qos.Uplink, smallPacket)
	err = errors.Join(loaded.Maps["far_map"].Put(uint32(0), far), r.harness.WholeHeaders.Set(frame[:50]), r.harness.WholeLen.Set(uint32(len(frame))))
	for n := 0; n < bearers && err == nil; n++ {
		binary.LittleEndian.PutUint32(pdr[4:], uint32(n+1))
		binary.LittleEndian.PutUint32(pdr[8:], uint32(n+1))
		err = errors.Join(loaded.Maps["pdr_map_teid_ip4"].Put(teidOf(n), pdr), loaded.Maps["qer_map"].Put(uint32(n+1), qer))
	}
	return &eUPF{subject{r.harness.DriveDecapsulating, r.harness.XdpTarget, loaded.Programs[programName], frame, 0}, loaded.Maps["urr_map"]}, err
}

// checkCounted shows that the packets found their bearers and passed their limit.
func (e *eUPF) checkCounted(packets uint64) error {
	var total uint64
	for id := uint32(1); id < e.counters.MaxEntries(); id++ {
		var bytes [2]uint64
		if err := e.counters.Lookup(id, &bytes); err != nil {
			return err
		}
		total += bytes[0]
	}
	if total < packets*smallPacket*99/100 {
		return fmt.Errorf("eUPF counted %d bytes for %d packets", total, packets)
	}
	return nil
}
