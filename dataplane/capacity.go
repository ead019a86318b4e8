package dataplane

import (
	"fmt"
	"time"

	"github.com/cilium/ebpf"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/internal/queues"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// ProbePriority is the SO_PRIORITY of a socket whose packets measure a link. They skip the lanes and keep their mark.
// Set it after IP_TOS, which resets it.
const ProbePriority = int(kernel.BPFLimitPROBE_PRIORITY)

// SetCapacity shapes the direction that leaves the host to less than the site's own capacity, and 0 ends that.
// It takes a few netlink requests for each site that shares a hop with this one. It lasts for as long as the site
// does, through [Plane.SetSites] and after the process has ended.
func (p *Plane) SetCapacity(site SiteID, capacity qos.Rate) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.maps == nil {
		return ErrClosed
	}
	plans, err := p.limits.setCapacity(site, capacity)
	if err != nil {
		return err
	}
	return p.eachTree(func(a *attachment) error { return a.tree.UpdateSites(plans) })
}

func (s *siteLimits) setCapacity(id SiteID, capacity qos.Rate) (map[uint16]queues.Plan, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	site := s.sites.byID[id]
	if site == nil {
		return nil, fmt.Errorf("there is no site %d", id)
	}
	s.present[id] = capacity
	return s.planEgress(s.sites.byRoot[s.sites.root(site).ID]), nil
}

// Capacity returns what [Plane.SetCapacity] last set, in this process or an earlier one, or 0 if the site has its own capacity.
func (p *Plane) Capacity(site SiteID) qos.Rate {
	s := p.limits
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.limits == nil || site > MaxSites {
		return 0
	}
	return qos.Rate(s.limits[egressLink(site)].Capacity)
}

// Sent returns the bytes that have left the queues for a site's link so far, with their overhead, and whether more are waiting.
// It costs one system call.
func (p *Plane) Sent(site SiteID) (bytes uint64, backlogged bool, err error) {
	s := p.limits
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.limits == nil {
		return 0, false, ErrClosed
	}
	model, err := s.model(egressLink(site))
	if err != nil {
		return 0, false, err
	}
	// The model is served only when a packet comes.
	limits := &s.limits[egressLink(site)]
	elapsed := min(uint64(max(monotonic()-time.Duration(model.ServedAt), 0)), limits.LongestElapsed)
	waiting := (model.Waiting - min(model.Waiting, elapsed*limits.Rate)) >> kernel.BPFLimitBYTE_SHIFT
	s.sent[site] = max(s.sent[site], model.Admitted-min(model.Admitted, waiting))
	return s.sent[site], waiting > 0, nil
}

func (s *siteLimits) model(link uint32) (model kernel.BPFLinkModel, err error) {
	if err := s.models.LookupWithFlags(link, &model, ebpf.LookupLock); err != nil {
		return model, fmt.Errorf("read a site's counters: %w", err)
	}
	return model, nil
}
