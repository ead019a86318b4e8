package dataplane

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cilium/ebpf"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/internal/queues"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// siteLimits keeps what the programs know of each site's capacity.
type siteLimits struct {
	mu       sync.Mutex
	limits   []kernel.BPFLinkLimits // nil once closed
	switches *kernel.BPFSwitches
	options  Options
	cpus     int
	sites    []Site
	queued   map[uint16]queues.Plan
	policed  map[SiteID]queues.Plan
	reserved map[SiteID]qos.Rate
}

// These are link_of in bpf/maps.h.
func leavingLink(site SiteID) uint32  { return 2 * uint32(site) }
func arrivingLink(site SiteID) uint32 { return 2*uint32(site) + 1 }

func openSiteLimits(maps *kernel.Maps, options Options) (*siteLimits, error) {
	limits, err := kernel.Shared[kernel.BPFLinkLimits](maps, kernel.BPFMapLinkLimits)
	if err != nil {
		return nil, err
	}
	switches, err := kernel.Shared[kernel.BPFSwitches](maps, kernel.BPFMapSwitches)
	if err != nil {
		return nil, err
	}
	s := &siteLimits{limits: limits, switches: &switches[0], options: options, reserved: map[SiteID]qos.Rate{}}
	s.cpus, err = ebpf.PossibleCPU()
	return s, err
}

func (s *siteLimits) plan(site Site, leaving bool) queues.Plan {
	capacity := site.Uplink
	if leaving == (s.options.Role.Leaving() == qos.Downlink) {
		capacity = site.Downlink
	}
	return queues.Plan{
		Capacity: capacity, Overhead: site.Overhead, DelayBudgets: s.options.DelayBudgets,
		GuaranteeShare: site.GuaranteeShare, Floor: site.Floor, SignallingCap: site.SignallingCap,
	}
}

// queuePlans returns the plan of each site that has queues. The caller must not change it.
func (s *siteLimits) queuePlans() map[uint16]queues.Plan {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.queued
}

func (s *siteLimits) current() []Site {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sites
}

func (s *siteLimits) set(sites []Site) {
	s.mu.Lock()
	defer s.mu.Unlock()
	wanted := make([]kernel.BPFLinkLimits, len(s.limits))
	s.sites, s.queued, s.policed = sites, map[uint16]queues.Plan{}, map[SiteID]queues.Plan{}
	for _, site := range sites {
		plan := s.plan(site, true)
		wanted[leavingLink(site.ID)] = plan.Model(s.cpus)
		if plan.Capacity != 0 {
			s.queued[uint16(site.ID)] = plan
		}
		if site.PoliceArriving {
			s.policed[site.ID] = s.plan(site, false)
			wanted[arrivingLink(site.ID)] = s.policed[site.ID].PolicingModel(s.reserved[site.ID], s.cpus)
		}
	}
	copy(s.limits, wanted)
	s.switches.PoliceArriving = uint32(len(s.policed))
}

func (s *siteLimits) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.limits, s.policed = nil, nil
}

// Reserve says how much of a site's arriving direction is guaranteed, for [Site.PoliceArriving].
func (p *Plane) Reserve(site SiteID, arriving qos.Rate) {
	s := p.limits
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reserved[site] = arriving
	if plan, ok := s.policed[site]; ok {
		s.limits[arrivingLink(site)] = plan.PolicingModel(arriving, s.cpus)
	}
}

// SetSites replaces the list of sites, also under traffic. It does all or nothing.
func (p *Plane) SetSites(sites []Site) error {
	if err := checkSites(sites); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.maps == nil {
		return ErrClosed
	}
	earlier := p.limits.current()
	err := p.setSites(slices.Clone(sites))
	if err != nil {
		err = errors.Join(err, p.setSites(earlier))
	}
	return err
}

func (p *Plane) setSites(sites []Site) error {
	p.limits.set(sites)
	plans := p.limits.queuePlans()
	for _, each := range p.interfaces {
		if each.tree == nil {
			continue
		}
		// An interface that has just gone gets the new sites when it is back.
		if err := each.setSites(plans); err != nil && each.isIntact() {
			return err
		}
	}
	return p.addresses.setSites(sites)
}

func checkSites(sites []Site) error {
	seen, addresses := map[SiteID]bool{}, 0
	for _, site := range sites {
		const floors, rounding = 6, 1e-9
		addresses += len(site.Addresses)
		switch {
		case site.ID < 1 || site.ID > MaxSites || seen[site.ID]:
			return fmt.Errorf("site %d is there twice, or is not from 1 to %d", site.ID, MaxSites)
		case max(site.Downlink, site.Uplink) > MaxSiteCapacity:
			return fmt.Errorf("site %d is above %s", site.ID, MaxSiteCapacity)
		case min(site.GuaranteeShare, site.Floor) < 0 || site.SignallingCap <= 0 || site.GuaranteeShare+floors*site.Floor > 1+rounding:
			return fmt.Errorf("site %d has no signalling cap, or its guarantee share and floors are more than all of it", site.ID)
		case addresses > MaxSiteAddresses:
			return fmt.Errorf("the sites have more than %d addresses", MaxSiteAddresses)
		}
		seen[site.ID] = true
	}
	return nil
}
