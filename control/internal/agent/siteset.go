package agent

import (
	"cmp"
	"encoding/json"
	"net/netip"
	"reflect"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/control/internal/capacity"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/config"
)

// site is a site as it is stored, and its admission.
type site struct {
	// ID is the kernel's number for the site, kept for as long as a site of this name exists.
	ID          dataplane.SiteID `json:"id"`
	config.Site `json:"site"`
	// Filed is what the config file said of the site when it was last read, and nil if it had no such site.
	Filed *config.Site `json:"filed"`
	// Removed marks a site of the file that was removed at run time.
	Removed bool `json:"removed,omitzero"`

	shares   config.Shares
	link     capacity.Link
	isParent bool
	// lostArriving is what the uplink lacks of its configured capacity. Policing treats it as reserved.
	lostArriving qos.Rate
	ledger       *admission.Site
}

func filedSite(filed config.Site) *site { return &site{Site: filed, Filed: &filed} }

// overridden reports whether the site differs from the config file.
func (s *site) overridden() bool { return s.Removed || !reflect.DeepEqual(&s.Site, s.Filed) }

// share returns what the site can guarantee of a capacity.
func (s *site) share(admissible capacity.Rates) (share admission.Rates) {
	for direction, rate := range admissible {
		share[direction] = admission.Unlimited
		if rate != 0 {
			share[direction] = s.shares.GuaranteeShare.Of(rate)
		}
	}
	return share
}

func (s *site) describeLink(settings *config.Config, parent dataplane.SiteID) capacity.Link {
	link := capacity.Link{ID: s.ID, Parent: parent, Name: s.Name, RTT: s.RTT}
	for _, direction := range [...]qos.Direction{qos.Uplink, qos.Downlink} {
		link.Configured[direction], link.Minimum[direction] = s.Capacity(direction), settings.MinimumCapacity(&s.Site, direction)
	}
	if s.Sense {
		link.Probe = s.ProbeTarget()
	}
	return link
}

// siteSet is every site at one time. A change makes a new set, which takes the ledgers over.
type siteSet struct {
	list, removed []*site
	byID          map[dataplane.SiteID]*site
	// ranges are sorted and do not overlap.
	ranges []siteRange
}

type siteRange struct {
	prefix netip.Prefix
	site   dataplane.SiteID
}

// all returns copies of what is stored of the sites, the removed ones too.
func (s *siteSet) all() []*site {
	sites := slices.Concat(s.list, s.removed)
	for index, each := range sites {
		sites[index] = &site{ID: each.ID, Site: each.Site, Filed: each.Filed, Removed: each.Removed}
	}
	return sites
}

// successor checks sites and makes them a set. Each keeps the ID and ledger of its namesake.
func (s *siteSet) successor(settings *config.Config, sites []*site) (*siteSet, error) {
	next := &siteSet{byID: map[dataplane.SiteID]*site{}}
	var stated []config.Site
	for _, each := range sites {
		if each.ID, each.ledger, each.isParent = 0, nil, false; each.Removed {
			next.removed = append(next.removed, each)
		} else {
			next.list, stated = append(next.list, each), append(stated, each.Site)
		}
	}
	if err := settings.CheckSites(stated); err != nil {
		return nil, refuse(ErrInvalid, "%v", err)
	}
	namesakes := map[string]*site{}
	for _, old := range s.list {
		namesakes[old.Name] = old
	}
	for _, each := range next.list {
		if old := namesakes[each.Name]; old != nil {
			each.ID, each.ledger, next.byID[old.ID] = old.ID, old.ledger, each
		}
	}
	spare := next.spareIDs(s)
	for _, each := range next.list {
		if each.ID == 0 {
			each.ID, spare = spare[0], spare[1:]
			next.byID[each.ID] = each
		}
		if each.shares = each.Or(settings.Shares); each.ledger == nil {
			each.ledger = admission.NewSite(admission.SiteID(each.ID), admission.Rates{})
		}
		for _, prefix := range each.Addresses {
			next.ranges = append(next.ranges, siteRange{prefix, each.ID})
		}
	}
	next.connect(settings)
	slices.SortFunc(next.list, func(a, b *site) int { return cmp.Compare(a.ID, b.ID) })
	next.sortRanges()
	return next, nil
}

// connect finds each site's parent, once all have their IDs.
func (s *siteSet) connect(settings *config.Config) {
	byName := make(map[string]*site, len(s.list))
	for _, each := range s.list {
		byName[each.Name] = each
	}
	for _, each := range s.list {
		var parentID dataplane.SiteID
		if parent := byName[each.Parent]; parent != nil {
			parentID, parent.isParent = parent.ID, true
		}
		each.link = each.describeLink(settings, parentID)
	}
}

func (s *siteSet) links() []capacity.Link {
	links := make([]capacity.Link, len(s.list))
	for index, each := range s.list {
		links[index] = each.link
	}
	return links
}

// spareIDs puts last the IDs that the previous set is only now giving up, since bearers still name them.
func (s *siteSet) spareIDs(previous *siteSet) []dataplane.SiteID {
	recent := map[dataplane.SiteID]bool{}
	for _, old := range previous.list {
		recent[old.ID] = true
	}
	var unused, freed []dataplane.SiteID
	for id := dataplane.SiteID(1); id <= dataplane.MaxSites; id++ {
		if !recent[id] {
			unused = append(unused, id)
		} else if s.byID[id] == nil {
			freed = append(freed, id)
		}
	}
	return append(unused, freed...)
}

// sortRanges drops the prefixes that lie within another of the same site.
func (s *siteSet) sortRanges() {
	slices.SortFunc(s.ranges, func(a, b siteRange) int {
		return cmp.Or(a.prefix.Addr().Compare(b.prefix.Addr()), a.prefix.Bits()-b.prefix.Bits())
	})
	outer := s.ranges[:0]
	for _, each := range s.ranges {
		if len(outer) == 0 || !outer[len(outer)-1].prefix.Overlaps(each.prefix) {
			outer = append(outer, each)
		}
	}
	s.ranges = outer
}

// holding returns the site of an address, or 0.
func (s *siteSet) holding(address netip.Addr) dataplane.SiteID {
	at, exact := slices.BinarySearchFunc(s.ranges, address, func(r siteRange, address netip.Addr) int {
		return r.prefix.Addr().Compare(address)
	})
	if !exact {
		at--
	}
	if at >= 0 && s.ranges[at].prefix.Contains(address) {
		return s.ranges[at].site
	}
	return 0
}

// shareHop reports whether two sites exist and have some link in common. A site has that with itself.
func (s *siteSet) shareHop(one, other dataplane.SiteID) bool {
	first, second := s.byID[one], s.byID[other]
	return first != nil && second != nil && first.ledger.SharesHop(second.ledger)
}

func (s *siteSet) name(id dataplane.SiteID) string {
	if found := s.byID[id]; found != nil {
		return found.Name
	}
	return ""
}

// treatsLike reports whether every bearer has the same site and the same overhead under both sets.
func (s *siteSet) treatsLike(other *siteSet) bool {
	return slices.Equal(s.ranges, other.ranges) && !slices.ContainsFunc(s.list, func(each *site) bool {
		twin := other.byID[each.ID]
		return twin == nil || twin.Name != each.Name || twin.Overhead != each.Overhead
	})
}

func (s *siteSet) forPlane() []dataplane.Site {
	sites := make([]dataplane.Site, len(s.list))
	for index, each := range s.list {
		sites[index] = dataplane.Site{
			ID: each.ID, Addresses: each.Addresses, Downlink: each.Downlink, Uplink: each.Uplink, Overhead: each.Overhead,
			GuaranteeShare: each.shares.GuaranteeShare.Fraction(), Floor: each.shares.Floor.Fraction(),
			SignallingCap: each.shares.SignallingCap.Fraction(), PoliceArriving: each.PoliceUplink,
			Parent: each.link.Parent, RTT: each.RTT,
		}
	}
	return sites
}

func (s *siteSet) record() []byte {
	encoded, _ := json.Marshal(slices.Concat(s.list, s.removed)) // no field of a site can fail
	return encoded
}

// decodeSites returns a set that is good only as the predecessor of another.
func decodeSites(encoded []byte) (*siteSet, error) {
	var sites []site
	if err := json.Unmarshal(encoded, &sites); err != nil {
		return nil, err
	}
	set := &siteSet{}
	for index := range sites {
		if each := &sites[index]; each.Removed {
			set.removed = append(set.removed, each)
		} else {
			set.list = append(set.list, each)
		}
	}
	return set, nil
}
