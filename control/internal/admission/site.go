package admission

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

const levels = qos.WorstARPLevel + 1

// SiteID is the caller's number for a site. It comes back in each [Change].
type SiteID uint16

// Site is one link. It holds the claims that end at it, and counts those of the sites behind it too.
// After every call but [Site.Restore] and [Site.Discard], each link's guarantees are within its
// share, and no claim waits that would fit, or could pre-empt, on every link of its path.
type Site struct {
	id       SiteID
	share    Rates
	parent   *Site
	children []*Site
	totals

	claims map[uint64]*node
	// vulnerable and protected hold the site's own guaranteed claims.
	vulnerable, protected *node
	// meek and forceful hold its own waiting claims by ARP level. The latter may pre-empt.
	meek, forceful [levels]*node
	// restored wait for Arrange, which links one site at a time while its trees are in the cache.
	restored []*node
}

// totals sum up the claims that cross a link.
type totals struct {
	used                Rates
	guaranteed, waiting int
	// exposed sums the guarantees that can be pre-empted, and waitingAt counts the waiting claims, by ARP level.
	exposed   [levels]Rates
	waitingAt [levels]int
}

// NewSite returns a site with no parent that guarantees up to share.
func NewSite(id SiteID, share Rates) *Site {
	return &Site{id: id, share: share, claims: map[uint64]*node{}}
}

// Share returns what the link can guarantee.
func (s *Site) Share() Rates { return s.share }

// Used returns the sum of the guarantees that cross the link.
func (s *Site) Used() Rates { return s.used }

// Counts returns how many of the claims that cross the link have their guarantee, and how many wait for it.
func (s *Site) Counts() (guaranteed, waiting int) { return s.guaranteed, s.waiting }

// InTree reports whether the site has a parent or is one.
func (s *Site) InTree() bool { return s.parent != nil || len(s.children) > 0 }

// SharesHop reports whether some link is on the paths of both sites.
func (s *Site) SharesHop(other *Site) bool { return s.root() == other.root() }

// Put admits a new or changed claim, and returns the claim's own state among the changes.
// For a claim that the site already has as it is, it returns nothing.
func (s *Site) Put(claim Claim) []Change { return s.Take(s, claim) }

// Take is Put for a claim that another site of the same tree may hold. The claim has the first
// call on the room that it leaves, so a handover does not lose its place on a shared hop.
func (s *Site) Take(from *Site, claim Claim) []Change {
	n, failure, d := from.claims[claim.ID], Refused, decision{}
	switch {
	case n == nil:
		n = &node{}
	case n.Claim == claim && from == s:
		return nil
	default:
		if n.state == Preempted {
			failure = Preempted
		}
		d.release(n)
	}
	n.Claim, n.state, n.site = claim, 0, s
	s.claims[claim.ID] = n
	if n.blocker() == nil {
		d.admit(n)
	} else {
		d.set(n, failure, Ref{}, nil)
	}
	return d.finish(s.root())
}

// Remove drops a claim, and hands its room on.
func (s *Site) Remove(id uint64) []Change {
	n, d := s.claims[id], decision{}
	if n == nil {
		return nil
	}
	d.release(n)
	return d.finish(s.root())
}

// Restore puts back a claim in the state that it had, and decides nothing. Call [Arrange] after the last.
func (s *Site) Restore(claim Claim, state State) {
	s.restored = append(s.restored, &node{Claim: claim, state: state, site: s})
}

// Resize is [Arrange] for one site that keeps its parent.
func (s *Site) Resize(share Rates) []Change { return Arrange([]Link{{s, s.parent, share}}) }

// Link is a site's place in a tree, and its share. Parent is nil at the root.
type Link struct {
	Site, Parent *Site
	Share        Rates
}

// Arrange changes the parents and shares of sites at once, so that no state in between costs anyone
// a guarantee. The result must have no cycle. Where the guarantees no longer fit a link, the worst
// ARP behind it gives way whatever its flags, then emergencies, and mission-critical voice last.
func Arrange(links []Link) (changes []Change) {
	var touched []*Site
	for _, link := range links {
		if left := link.Site.parent; left != nil && left != link.Parent {
			touched = append(touched, left)
			link.Site.detach()
		}
	}
	for _, link := range links {
		s := link.Site
		if s.parent != link.Parent {
			s.attach(link.Parent)
		}
		s.share, touched = link.Share, append(touched, s)
		s.linkRestored()
	}
	decided := map[*Site]bool{}
	for _, s := range touched {
		if root := s.root(); !decided[root] {
			decided[root] = true
			d := decision{freed: true}
			d.spare(d.shrink(root, nil), Ref{})
			changes = append(changes, d.finish(root)...)
		}
	}
	return changes
}

// Discard takes a site that is being removed out of its tree, with its claims, and decides nothing.
// Call [Arrange] on its parent and its children next.
func (s *Site) Discard() {
	s.detach()
	for _, child := range s.children {
		child.parent = nil
	}
	s.children = nil
}

func (s *Site) detach() {
	if s.parent != nil {
		s.countAbove(Rates.minus, -1)
		s.parent.children = slices.DeleteFunc(s.parent.children, func(child *Site) bool { return child == s })
		s.parent = nil
	}
}

// attach keeps the children in the order of their IDs, so that changes come in one order whatever the tree's history.
func (s *Site) attach(parent *Site) {
	at, _ := slices.BinarySearchFunc(parent.children, s.id, func(child *Site, id SiteID) int { return cmp.Compare(child.id, id) })
	s.parent, parent.children = parent, slices.Insert(parent.children, at, s)
	s.countAbove(Rates.plus, 1)
}

func (s *Site) root() *Site {
	for s.parent != nil {
		s = s.parent
	}
	return s
}

// countAbove adds the site's totals to those of the links above it, or takes them off.
func (s *Site) countAbove(combine func(Rates, Rates) Rates, sign int) {
	for above := s.parent; above != nil; above = above.parent {
		above.used = combine(above.used, s.used)
		above.guaranteed += sign * s.guaranteed
		above.waiting += sign * s.waiting
		for level := range levels {
			above.exposed[level] = combine(above.exposed[level], s.exposed[level])
			above.waitingAt[level] += sign * s.waitingAt[level]
		}
	}
}

func (s *Site) linkRestored() {
	if len(s.claims) == 0 && len(s.restored) > 0 {
		s.claims = make(map[uint64]*node, len(s.restored))
	}
	for _, n := range s.restored {
		s.claims[n.ID] = n
		s.link(n)
	}
	s.restored = nil
}

func (s *Site) home(n *node) (**node, order) {
	switch {
	case n.state == Guaranteed && n.vulnerable():
		return &s.vulnerable, firstToGo
	case n.state == Guaranteed:
		return &s.protected, firstToGo
	case n.mayPreempt():
		return &s.forceful[n.ARP.Level], firstToReturn
	}
	return &s.meek[n.ARP.Level], firstToReturn
}

func (s *Site) link(n *node) {
	root, compare := s.home(n)
	*root = (*root).with(n, compare)
	s.account(n, Rates.plus, 1)
}

func (s *Site) unlink(n *node) {
	root, compare := s.home(n)
	*root = (*root).without(n, compare)
	s.account(n, Rates.minus, -1)
}

func (s *Site) account(n *node, combine func(Rates, Rates) Rates, count int) {
	for link := s; link != nil; link = link.parent {
		if n.state != Guaranteed {
			link.waiting += count
			link.waitingAt[n.ARP.Level] += count
			continue
		}
		link.guaranteed += count
		link.used = combine(link.used, n.Need)
		if n.vulnerable() {
			link.exposed[n.ARP.Level] = combine(link.exposed[n.ARP.Level], n.Need)
		}
	}
}
