package dataplane

import (
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane/internal/hooks"
	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
)

var (
	dropNames = map[kernel.BPFReason]string{
		kernel.BPFReasonDROP_MBR:             "mbr",
		kernel.BPFReasonDROP_APN_AMBR:        "apn_ambr",
		kernel.BPFReasonDROP_UE_AMBR:         "ue_ambr",
		kernel.BPFReasonDROP_ABOVE_GUARANTEE: "above_guarantee",
		kernel.BPFReasonDROP_FAIR_SHARE:      "fair_share",
		kernel.BPFReasonDROP_LANE_FULL:       "lane_full",
	}
	passNames = map[kernel.BPFReason]string{
		kernel.BPFReasonPASS_UNKNOWN_TUNNEL: "unknown_tunnel",
		kernel.BPFReasonPASS_UNPARSABLE:     "unparsable",
		kernel.BPFReasonPASS_STRAY_FRAGMENT: "stray_fragment",
		kernel.BPFReasonPASS_ESP:            "esp",
	}
)

// Status returns how the plane is attached, and what it has seen.
func (p *Plane) Status() (status Status, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.maps == nil {
		return status, ErrClosed
	}
	if status.Dropped, err = p.countReasons(dropNames); err != nil {
		return status, err
	}
	if status.Passed, err = p.countReasons(passNames); err != nil {
		return status, err
	}
	for _, each := range p.interfaces {
		status.Interfaces = append(status.Interfaces, each.status)
		status.Warnings = slices.Concat(status.Warnings, each.warnings, each.buildWarnings())
		if link, err := netlink.LinkByName(each.name); err == nil && hooks.HasTCX(link) {
			status.Warnings = append(status.Warnings, tcxWarning(each.name))
		}
	}
	if p.pinWarning != "" {
		status.Warnings = append(status.Warnings, p.pinWarning)
	}
	t := p.bearers
	t.ifOpen(func() {
		t.expireClosing(monotonic())
		status.Tunnels, status.Buckets, status.FlowSets = 2*t.bearers+t.spares, t.buckets.Used(), len(t.flows.byID)
	})
	status.MapBytes = p.maps.Bytes()
	return status, nil
}

func tcxWarning(name string) string {
	return name + " has tcx programs, which run ahead of Firelane's: packets that they do not hand on are not enforced"
}

func (p *Plane) countReasons(names map[kernel.BPFReason]string) (map[string]uint64, error) {
	counts := map[string]uint64{}
	for reason, name := range names {
		var perCPU []uint64
		if err := p.maps.Map(kernel.BPFMapReasons).Lookup(uint32(reason), &perCPU); err != nil {
			return nil, fmt.Errorf("read the kernel's counters: %w", err)
		}
		for _, count := range perCPU {
			counts[name] += count
		}
	}
	return counts, nil
}
