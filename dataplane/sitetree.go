package dataplane

import (
	"errors"
	"fmt"
	"iter"
	"slices"
)

// siteTree is a checked list of sites, arranged by their hops. It never changes.
type siteTree struct {
	list     []Site
	byID     map[SiteID]*Site
	byRoot   map[SiteID][]*Site
	isParent map[SiteID]bool
}

func newSiteTree(sites []Site) (siteTree, error) {
	t := siteTree{list: slices.Clone(sites), byID: map[SiteID]*Site{}, byRoot: map[SiteID][]*Site{}, isParent: map[SiteID]bool{}}
	addresses := 0
	for i := range t.list {
		const floors, rounding = 6, 1e-9
		site := &t.list[i]
		addresses += len(site.Addresses)
		switch {
		case site.ID < 1 || site.ID > MaxSites || t.byID[site.ID] != nil:
			return t, fmt.Errorf("site %d is there twice, or is not from 1 to %d", site.ID, MaxSites)
		case max(site.Downlink, site.Uplink) > MaxSiteCapacity:
			return t, fmt.Errorf("site %d is above %s", site.ID, MaxSiteCapacity)
		case min(site.GuaranteeShare, site.Floor) < 0 || site.SignallingCap <= 0 || site.GuaranteeShare+floors*site.Floor > 1+rounding:
			return t, fmt.Errorf("site %d has no signalling cap, or its guarantee share and floors are more than all of it", site.ID)
		case site.RTT < 0:
			return t, fmt.Errorf("site %d has a round trip of %s", site.ID, site.RTT)
		case addresses > MaxSiteAddresses:
			return t, fmt.Errorf("the sites have more than %d addresses", MaxSiteAddresses)
		}
		t.byID[site.ID], t.isParent[site.Parent] = site, true
	}
	for i := range t.list {
		site := &t.list[i]
		root := t.root(site)
		if root.Parent != 0 {
			return t, fmt.Errorf("site %d is behind a hop that does not exist, behind itself, or behind more than %d hops", site.ID, MaxSiteDepth-1)
		}
		t.byRoot[root.ID] = append(t.byRoot[root.ID], site)
	}
	return t, nil
}

// path yields a site and then each hop above it.
func (t siteTree) path(site *Site) iter.Seq[*Site] {
	return func(yield func(*Site) bool) {
		for at, depth := site, 0; at != nil && depth < MaxSiteDepth && yield(at); depth++ {
			at = t.byID[at.Parent]
		}
	}
}

func (t siteTree) root(site *Site) (root *Site) {
	for root = range t.path(site) {
	}
	return root
}

// above returns the nearest hop above a site that matches, or nil.
func (t siteTree) above(site *Site, matches func(*Site) bool) *Site {
	for hop := range t.path(t.byID[site.Parent]) {
		if matches(hop) {
			return hop
		}
	}
	return nil
}

// SetSites replaces the list of sites, also under traffic. It does all or nothing.
func (p *Plane) SetSites(sites []Site) error {
	tree, err := newSiteTree(sites)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.maps == nil {
		return ErrClosed
	}
	earlier := p.limits.current()
	if err = p.setSites(tree); err != nil {
		err = errors.Join(err, p.setSites(earlier))
	}
	return err
}

func (p *Plane) setSites(sites siteTree) error {
	p.limits.set(sites)
	plans := p.limits.queuePlans()
	if err := p.eachTree(func(a *attachment) error { return a.setSites(plans) }); err != nil {
		return err
	}
	return p.addresses.setSites(sites.list)
}

// eachTree changes the queues of each interface. One that has just gone gets the change when it is back.
func (p *Plane) eachTree(change func(*attachment) error) error {
	for _, each := range p.interfaces {
		if each.tree == nil {
			continue
		}
		if err := change(each); err != nil && each.isIntact() {
			return err
		}
	}
	return nil
}
