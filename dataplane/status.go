package dataplane

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane/internal/hooks"
	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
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

// SiteCounters returns the counters of every site.
func (p *Plane) SiteCounters() (map[SiteID]SiteCounters, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.maps == nil {
		return nil, ErrClosed
	}
	counters, anyWaiting := map[SiteID]SiteCounters{}, false
	for _, site := range p.limits.current() {
		read, waiting, err := p.readSite(site.ID)
		if err != nil {
			return nil, fmt.Errorf("read a site's counters: %w", err)
		}
		counters[site.ID], anyWaiting = read, anyWaiting || waiting
	}
	for _, each := range p.interfaces {
		// Listing thousands of classes holds a lock that the whole host needs.
		if each.tree == nil || !anyWaiting {
			continue
		}
		err := each.tree.Backlogs(func(id uint16, lane qos.Lane, bytes uint64) {
			if site, ok := counters[SiteID(id)]; ok {
				site.Lanes[lane.Index()].Backlog += bytes
				counters[SiteID(id)] = site
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return counters, nil
}

// readSite returns a site's counters but for its backlogs, and whether it may have any.
func (p *Plane) readSite(site SiteID) (counters SiteCounters, waiting bool, err error) {
	var (
		leaving, arriving kernel.BPFLinkModel
		leases            []kernel.BPFLinkLease
	)
	models := p.maps.Map(kernel.BPFMapLinkModels)
	if err := errors.Join(
		models.Lookup(leavingLink(site), &leaving), models.Lookup(arrivingLink(site), &arriving),
		p.maps.Map(kernel.BPFMapLinkLeases).Lookup(leavingLink(site), &leases),
	); err != nil {
		return counters, false, err
	}
	counters.Unknown, counters.ESP = leaving.Unknown, leaving.Esp
	isRecent := monotonic()-time.Duration(leaving.ServedAt) < time.Second
	for i, lane := range leaving.Lanes {
		counters.Lanes[i].Dropped = lane.Dropped
		counters.ArrivingDropped += arriving.Lanes[i].Dropped
		waiting = waiting || isRecent && lane.Backlog != 0
		for _, lease := range leases {
			counters.Lanes[i].Packets += lease.Sent[i].Packets
			counters.Lanes[i].Bytes += lease.Sent[i].Bytes
		}
	}
	return counters, waiting, nil
}
