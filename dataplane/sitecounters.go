package dataplane

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// SiteCounters returns the counters of every site.
func (p *Plane) SiteCounters() (map[SiteID]SiteCounters, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.maps == nil {
		return nil, ErrClosed
	}
	sites := p.limits.current()
	own, anyWaiting := make(map[SiteID]*SiteCounters, len(sites.list)), false
	for _, site := range sites.list {
		read, waiting, err := p.readSite(site)
		if err != nil {
			return nil, fmt.Errorf("read a site's counters: %w", err)
		}
		own[site.ID], anyWaiting = &read, anyWaiting || waiting
	}
	for _, each := range p.interfaces {
		// Listing thousands of classes holds a lock that the whole host needs.
		if each.tree == nil || !anyWaiting {
			continue
		}
		err := each.tree.Backlogs(func(id uint16, lane qos.Lane, bytes uint64) {
			if site := own[SiteID(id)]; site != nil {
				site.Lanes[lane.Index()].Backlog += bytes
			}
		})
		if err != nil {
			return nil, err
		}
	}
	counters := make(map[SiteID]SiteCounters, len(own))
	for id, read := range own {
		counters[id] = *read
	}
	for id, read := range own {
		for hop := range sites.path(sites.byID[sites.byID[id].Parent]) {
			counters[hop.ID] = counters[hop.ID].plusTraffic(read)
		}
	}
	return counters, nil
}

// plusTraffic adds the traffic of a site behind a hop. Unknown and ESP stay with the site that they are a fault of.
func (c SiteCounters) plusTraffic(behind *SiteCounters) SiteCounters {
	c.ArrivingDropped += behind.ArrivingDropped
	c.ArrivingBytes += behind.ArrivingBytes
	c.GuaranteedDropped += behind.GuaranteedDropped
	for i, lane := range behind.Lanes {
		sum := &c.Lanes[i]
		sum.Packets += lane.Packets
		sum.Bytes += lane.Bytes
		sum.Dropped += lane.Dropped
		sum.Backlog += lane.Backlog
		sum.Marked += lane.Marked
	}
	return c
}

// readSite returns a site's own counters but for its backlogs, and whether it may have any.
func (p *Plane) readSite(site Site) (counters SiteCounters, waiting bool, err error) {
	var (
		egress, ingress kernel.BPFLinkModel
		sent, arrived   []kernel.BPFLinkLease
	)
	models, leases := p.maps.Map(kernel.BPFMapLinkModels), p.maps.Map(kernel.BPFMapLinkLeases)
	if err := errors.Join(
		models.Lookup(egressLink(site.ID), &egress), models.Lookup(ingressLink(site.ID), &ingress),
		leases.Lookup(egressLink(site.ID), &sent), leases.Lookup(ingressLink(site.ID), &arrived),
	); err != nil {
		return counters, false, err
	}
	counters.Unknown, counters.ESP, counters.GuaranteedDropped = egress.Unknown, egress.Esp, egress.GuaranteedDropped
	counters.Unbuilt = slices.ContainsFunc(p.interfaces, func(a *attachment) bool { return a.tree != nil && a.tree.IsPending(uint16(site.ID)) })
	for _, lease := range arrived {
		const sixteenths = 16 // see count_arrival in bpf/site.h
		counters.ArrivingBytes += lease.Sent[0].Bytes + lease.Sent[0].Packets*uint64(site.Overhead)/sixteenths
	}
	now := monotonic()
	for i, lane := range egress.Lanes {
		counters.Lanes[i].Dropped, counters.Lanes[i].Marked = lane.Dropped, lane.Marked
		counters.ArrivingDropped += ingress.Lanes[i].Dropped
		// The signalling lane drops at its cap, however empty the link is.
		if i != qos.LaneSignalling.Index() && lane.CongestedUntil != 0 && now-time.Duration(lane.CongestedUntil) < time.Second {
			counters.Congested = true
		}
		for _, lease := range sent {
			counters.Lanes[i].Packets += lease.Sent[i].Packets
			counters.Lanes[i].Bytes += lease.Sent[i].Bytes
		}
	}
	return counters, egress.Waiting != 0 && now-time.Duration(egress.ServedAt) < 2*time.Second, nil
}
