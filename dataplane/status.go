package dataplane

import (
	"fmt"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane/internal/hooks"
	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/internal/queues"
	"github.com/firelane-lte/firelane/dataplane/qos"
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
		status.Warnings = append(status.Warnings, each.warnings...)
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

// SiteCounters returns the counters of every site.
func (p *Plane) SiteCounters() (map[SiteID]SiteCounters, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.maps == nil {
		return nil, ErrClosed
	}
	counters := map[SiteID]SiteCounters{}
	for _, site := range p.limits.current() {
		var err error
		if counters[site.ID], err = p.readModels(site); err != nil {
			return nil, fmt.Errorf("read a site's counters: %w", err)
		}
	}
	for _, each := range p.interfaces {
		if each.tree == nil {
			continue
		}
		err := each.tree.Loads(func(id uint16, lane qos.Lane, load queues.Load) {
			if site, ok := counters[SiteID(id)]; ok {
				total := &site.Lanes[lane.Index()]
				total.Packets, total.Bytes, total.Backlog = total.Packets+load.Packets, total.Bytes+load.Bytes, total.Backlog+load.Backlog
				counters[SiteID(id)] = site
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return counters, nil
}

func (p *Plane) readModels(site Site) (SiteCounters, error) {
	models := p.maps.Map(kernel.BPFMapLinkModels)
	var leaving, arriving kernel.BPFLinkModel
	if err := models.Lookup(leavingLink(site.ID), &leaving); err != nil {
		return SiteCounters{}, err
	}
	if err := models.Lookup(arrivingLink(site.ID), &arriving); err != nil {
		return SiteCounters{}, err
	}
	counters := SiteCounters{Unknown: leaving.Unknown, ESP: leaving.Esp}
	for i, lane := range leaving.Lanes {
		counters.Lanes[i].Dropped = lane.Dropped
		counters.ArrivingDropped += arriving.Lanes[i].Dropped
		if p.options.Observe {
			counters.Lanes[i].Packets, counters.Lanes[i].Bytes = lane.Packets, lane.Bytes
		}
	}
	return counters, nil
}
