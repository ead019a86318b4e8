package admission

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

const levels = qos.WorstARPLevel + 1

// Site holds the claims on one link. After every call but [Site.Restore] the guarantees are within
// the share, and no claim waits that would fit or could pre-empt.
type Site struct {
	share, used Rates
	claims      map[uint64]*node
	waiting     int

	// vulnerable and protected hold the guaranteed claims, and exposed sums the former by ARP level.
	vulnerable, protected *node
	exposed               [levels]Rates
	// meek and forceful hold the waiting claims by ARP level. The latter may pre-empt.
	meek, forceful [levels]*node

	moves []move
	// restored wait for Resize, which links one site at a time while its trees are in the cache.
	restored []*node
}

// move is a claim that the call in progress has touched.
type move struct {
	node *node
	from State
	by   Ref
}

// NewSite returns a site that guarantees up to share.
func NewSite(share Rates) *Site { return &Site{share: share, claims: map[uint64]*node{}} }

// Share returns what the site can guarantee.
func (s *Site) Share() Rates { return s.share }

// Used returns the sum of the guarantees given.
func (s *Site) Used() Rates { return s.used }

// Counts returns how many claims have their guarantee, and how many wait for it.
func (s *Site) Counts() (guaranteed, waiting int) { return len(s.claims) - s.waiting, s.waiting }

// Put admits a new or changed claim, and returns the claim's own state among the changes.
// For a claim that the site already has as it is, it returns nothing.
func (s *Site) Put(claim Claim) []Change {
	n, failure := s.claims[claim.ID], Refused
	switch {
	case n == nil:
		n = &node{}
		s.claims[claim.ID] = n
	case n.Claim == claim:
		return nil
	default:
		if n.state == Preempted {
			failure = Preempted
		}
		s.unlink(n)
	}
	n.Claim, n.state = claim, 0
	if n.Need.within(s.roomFor(n.ARP.Level, n.mayPreempt())) {
		s.seat(n)
	} else {
		s.set(n, failure, Ref{})
	}
	return s.finish()
}

// Remove drops a claim, and hands its room on.
func (s *Site) Remove(id uint64) []Change {
	n := s.claims[id]
	if n == nil {
		return nil
	}
	s.unlink(n)
	delete(s.claims, id)
	return s.finish()
}

// Restore puts back a claim in the state that it had, and decides nothing. Call [Site.Resize] after the last.
func (s *Site) Restore(claim Claim, state State) {
	s.restored = append(s.restored, &node{Claim: claim, state: state})
}

// Resize changes the share. Where the guarantees no longer fit, the worst ARP gives way whatever
// its flags, then emergencies, and mission-critical voice last.
func (s *Site) Resize(share Rates) []Change {
	if len(s.claims) == 0 {
		s.claims = make(map[uint64]*node, len(s.restored))
	}
	for _, n := range s.restored {
		s.claims[n.ID] = n
		s.link(n)
	}
	s.share, s.restored = share, nil
	var evicted []*node
	for !s.used.within(share) {
		n := earlier(s.vulnerable.firstWithin(s.used), s.protected.firstWithin(s.used), firstToGo)
		s.set(n, Preempted, Ref{})
		evicted = append(evicted, n)
	}
	for _, n := range slices.Backward(evicted) {
		if s.used.plus(n.Need).within(share) {
			s.set(n, Guaranteed, Ref{})
		}
	}
	return s.finish()
}

// roomFor returns what is free, plus what a claim of that level can take from others.
func (s *Site) roomFor(level uint8, mayPreempt bool) Rates {
	room := s.share.minus(s.used)
	if mayPreempt {
		for _, exposed := range s.exposed[level+1:] {
			room = room.plus(exposed)
		}
	}
	return room
}

// seat guarantees a claim for which roomFor has room. It takes victims worst first until they are
// enough, then spares, best first, those that the later ones made needless.
func (s *Site) seat(n *node) {
	load := s.used.plus(n.Need)
	victims := s.vulnerable.relieve(&load, s.share, nil)
	s.set(n, Guaranteed, Ref{})
	for _, victim := range slices.Backward(victims) {
		if spared := load.plus(victim.Need); spared.within(s.share) {
			load = spared
		} else {
			s.set(victim, Preempted, n.Ref)
		}
	}
}

// nextToReturn returns the best waiting claim that there is room for.
func (s *Site) nextToReturn() *node {
	for level := uint8(qos.BestARPLevel); level < levels && s.waiting > 0; level++ {
		found := s.meek[level].firstWithin(s.roomFor(level, false))
		if forceful := s.forceful[level]; forceful != nil {
			found = earlier(found, forceful.firstWithin(s.roomFor(level, true)), firstToReturn)
		}
		if found != nil {
			return found
		}
	}
	return nil
}

// finish fills whatever room there is, and returns the call's net changes.
func (s *Site) finish() []Change {
	for n := s.nextToReturn(); n != nil; n = s.nextToReturn() {
		s.seat(n)
	}
	var changes []Change
	for _, moved := range s.moves {
		n := moved.node
		n.noted = 0
		if n.state == Preempted && moved.from != Guaranteed && moved.by.ID != 0 {
			// It was seated and unseated within the call, so it never had the guarantee to lose.
			n.state, moved.by = cmp.Or(moved.from, Refused), Ref{}
		}
		if n.state != moved.from {
			changes = append(changes, Change{n.Ref, n.state, moved.by})
		}
	}
	s.moves = nil
	return changes
}

func (s *Site) set(n *node, state State, by Ref) {
	if n.noted == 0 {
		s.moves = append(s.moves, move{node: n, from: n.state})
		n.noted = uint32(len(s.moves))
	}
	s.moves[n.noted-1].by = by
	if n.state != 0 {
		s.unlink(n)
	}
	n.state = state
	s.link(n)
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
	if n.state != Guaranteed {
		s.waiting += count
		return
	}
	s.used = combine(s.used, n.Need)
	if n.vulnerable() {
		s.exposed[n.ARP.Level] = combine(s.exposed[n.ARP.Level], n.Need)
	}
}
