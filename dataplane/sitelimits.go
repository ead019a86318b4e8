package dataplane

import (
	"cmp"
	"maps"
	"math/bits"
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
	models   *ebpf.Map
	switches *kernel.BPFSwitches
	options  Options
	cpus     int

	sites siteTree
	// queued holds the plan of each site that has queues.
	queued map[uint16]queues.Plan
	// present holds the capacities that SetCapacity was given, and reserved the rates that Reserve was.
	present, reserved map[SiteID]qos.Rate
	// sent holds the last answer of Sent, which must never fall.
	sent map[SiteID]uint64
}

// These are link_of in bpf/maps.h.
func egressLink(site SiteID) uint32  { return 2 * uint32(site) }
func ingressLink(site SiteID) uint32 { return 2*uint32(site) + 1 }

func openSiteLimits(maps *kernel.Maps, options Options) (*siteLimits, error) {
	limits, err := kernel.Shared[kernel.BPFLinkLimits](maps, kernel.BPFMapLinkLimits)
	if err != nil {
		return nil, err
	}
	switches, err := kernel.Shared[kernel.BPFSwitches](maps, kernel.BPFMapSwitches)
	if err != nil {
		return nil, err
	}
	s := &siteLimits{
		limits: limits, models: maps.Map(kernel.BPFMapLinkModels), switches: &switches[0], options: options,
		present: map[SiteID]qos.Rate{}, reserved: map[SiteID]qos.Rate{}, sent: map[SiteID]uint64{},
	}
	for site := SiteID(1); site <= MaxSites; site++ {
		if capacity := limits[egressLink(site)].Capacity; capacity != 0 {
			s.present[site] = qos.Rate(capacity)
		}
	}
	s.cpus, err = ebpf.PossibleCPU()
	return s, err
}

func (s *siteLimits) link(site *Site, direction qos.Direction) queues.Link {
	capacity := site.capacity(direction)
	return queues.Link{
		Capacity: capacity, Configured: capacity, IsHop: len(site.Addresses) == 0 && s.sites.isParent[site.ID],
		Overhead: site.Overhead, RTT: site.RTT, DelayBudgets: s.options.DelayBudgets,
		GuaranteeShare: site.GuaranteeShare, Floor: site.Floor, SignallingCap: site.SignallingCap,
	}
}

// planEgress gives the programs the egress of whole trees of sites, and returns the plans of those that have queues.
func (s *siteLimits) planEgress(sites []*Site) map[uint16]queues.Plan {
	direction := s.options.Role.Leaving()
	isShaped := func(site *Site) bool { return site.capacity(direction) != 0 }
	links := make(map[uint16]queues.Link, len(sites))
	for _, site := range sites {
		link := s.link(site, direction)
		// A site with no capacity of its own still needs lanes under a hop that has one.
		if hop := s.sites.above(site, isShaped); hop != nil {
			link.Parent, link.Configured = uint16(hop.ID), cmp.Or(link.Configured, hop.capacity(direction))
		}
		if link.Capacity = min(cmp.Or(s.present[site.ID], link.Configured), link.Configured); link.Capacity != 0 {
			links[uint16(site.ID)] = link
		} else {
			s.limits[egressLink(site.ID)] = kernel.BPFLinkLimits{}
		}
	}
	plans := queues.Resolve(links)
	for site, plan := range plans {
		limits := plan.Model(s.cpus)
		limits.Parent = egressLink(SiteID(plan.Parent))
		s.limits[egressLink(SiteID(site))] = limits
	}
	maps.Copy(s.queued, plans)
	return plans
}

func (s *siteLimits) planIngress(site *Site) {
	var limits kernel.BPFLinkLimits
	if site.PoliceArriving {
		limits = s.link(site, 1-s.options.Role.Leaving()).PolicingModel(s.reserved[site.ID], s.cpus)
	}
	if hop := s.sites.above(site, func(hop *Site) bool { return hop.PoliceArriving }); hop != nil {
		// What the guarantees leave of the hop changes at any time, so no size of lease would be safe.
		limits.Parent, limits.Lease = ingressLink(hop.ID), 0
	}
	s.limits[ingressLink(site.ID)] = limits
}

// queuePlans returns the plan of each site that has queues.
func (s *siteLimits) queuePlans() map[uint16]queues.Plan {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.queued)
}

// current returns the sites, which the caller must not change.
func (s *siteLimits) current() siteTree {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sites
}

func (s *siteLimits) set(sites siteTree) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sites, s.queued = sites, map[uint16]queues.Plan{}
	for _, members := range sites.byRoot {
		s.planEgress(members)
	}
	var policed uint32
	slowest := MaxSiteCapacity
	for id := SiteID(1); id <= MaxSites; id++ {
		site := sites.byID[id]
		if site == nil {
			s.limits[egressLink(id)], s.limits[ingressLink(id)] = kernel.BPFLinkLimits{}, kernel.BPFLinkLimits{}
			delete(s.present, id)
			continue
		}
		slowest = min(slowest, cmp.Or(site.capacity(1-s.options.Role.Leaving()), slowest))
		if s.planIngress(site); site.PoliceArriving {
			policed++
		}
	}
	s.switches.PoliceIngress, s.switches.SampleShift = policed, sampleShift(slowest)
}

// sampleShift has a full link's arrivals sampled at least 50 times a second, and at least once in 64 KiB of each bearer.
func sampleShift(capacity qos.Rate) uint32 {
	return uint32(min(max(bits.Len64(uint64(capacity)/8/50)-1, 0), 16))
}

func (s *siteLimits) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.limits, s.sites = nil, siteTree{}
}

// Reserve says how much of a site's arriving direction is guaranteed, for [Site.PoliceArriving].
func (p *Plane) Reserve(site SiteID, arriving qos.Rate) {
	s := p.limits
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reserved[site] = arriving
	if known := s.sites.byID[site]; known != nil && known.PoliceArriving {
		s.planIngress(known)
	}
}
