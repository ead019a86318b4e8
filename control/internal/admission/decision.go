package admission

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// decision is one call's work on one tree of links.
type decision struct {
	moves []move
	// freed says that some link has gained room. Otherwise no waiting claim is worth a look.
	freed bool
}

// move is a claim that the decision has touched.
type move struct {
	node  *node
	from  State
	by    Ref
	short *Site
}

func (d *decision) set(n *node, state State, by Ref, short *Site) {
	if n.noted == 0 {
		d.moves = append(d.moves, move{node: n, from: n.state})
		n.noted = uint32(len(d.moves))
	}
	moved := &d.moves[n.noted-1]
	moved.by, moved.short = by, short
	if n.state != 0 {
		n.site.unlink(n)
	}
	n.state = state
	n.site.link(n)
}

// release takes a claim out of its site.
func (d *decision) release(n *node) {
	d.freed = d.freed || n.state == Guaranteed
	n.site.unlink(n)
	delete(n.site.claims, n.ID)
}

// admit guarantees a claim that no link blocks. It relieves the claim's own link first, since a
// victim there makes room on every hop above too.
func (d *decision) admit(n *node) {
	d.set(n, Guaranteed, Ref{}, nil)
	var victims []*node
	for link := n.site; link != nil; link = link.parent {
		victims = d.relieve(link, false, victims)
	}
	d.spare(victims, n.Ref)
}

// shrink brings every link of a tree within its share, the lowest first.
func (d *decision) shrink(link *Site, victims []*node) []*node {
	for _, child := range link.children {
		victims = d.shrink(child, victims)
	}
	return d.relieve(link, true, victims)
}

// relieve takes guarantees from behind a link, worst first, until the rest fit it.
func (d *decision) relieve(link *Site, protectedToo bool, victims []*node) []*node {
	for !link.used.within(link.share) {
		victim := link.firstVictim([2]bool{link.used[0] > link.share[0], link.used[1] > link.share[1]}, protectedToo)
		d.set(victim, Preempted, Ref{}, link)
		d.freed, victims = true, append(victims, victim)
	}
	return victims
}

// spare gives their guarantee back, best first, to the victims that later ones made needless.
func (d *decision) spare(victims []*node, winner Ref) {
	slices.SortFunc(victims, func(a, b *node) int { return firstToGo(&b.Claim, &a.Claim) })
	for _, victim := range victims {
		if short := victim.firstShort(false); short == nil {
			d.set(victim, Guaranteed, Ref{}, nil)
		} else {
			moved := &d.moves[victim.noted-1]
			moved.by, moved.short = winner, short
		}
	}
}

// finish fills whatever room there is, and returns the net changes.
func (d *decision) finish(root *Site) []Change {
	for d.freed {
		next := root.nextToReturn()
		if next == nil {
			break
		}
		d.admit(next)
	}
	var changes []Change
	for _, moved := range d.moves {
		n := moved.node
		n.noted = 0
		if n.state == Preempted && moved.from != Guaranteed && moved.by.ID != 0 {
			// It was admitted and pre-empted within the call, so it never had the guarantee to lose.
			n.state, moved.by, moved.short = cmp.Or(moved.from, Refused), Ref{}, nil
		}
		if n.state == moved.from {
			continue
		}
		change := Change{Ref: n.Ref, State: n.state, For: moved.by, Site: n.site.id}
		if n.state != Guaranteed {
			change.Short = cmp.Or(moved.short, n.blocker()).id
		}
		changes = append(changes, change)
	}
	return changes
}

// blocker returns the lowest link on which a claim that has no guarantee cannot get one, or nil.
func (n *node) blocker() *Site { return n.firstShort(n.mayPreempt()) }

func (n *node) firstShort(preempting bool) *Site {
	link := n.site
	for link != nil && n.Need.within(link.roomFor(n.ARP.Level, preempting)) {
		link = link.parent
	}
	return link
}

// roomFor returns what is free, plus what a claim of that level can take from others.
func (s *Site) roomFor(level uint8, preempting bool) Rates {
	room := s.share.minus(s.used)
	if preempting {
		for _, exposed := range s.exposed[level+1:] {
			room = room.plus(exposed)
		}
	}
	return room
}

// firstVictim returns the first guarantee to go of those that cross the link in a direction that is short.
func (s *Site) firstVictim(short [2]bool, protectedToo bool) *node {
	found := s.vulnerable.firstUsing(short)
	if protectedToo {
		found = earlier(found, s.protected.firstUsing(short), firstToGo)
	}
	for _, child := range s.children {
		if child.guaranteed > 0 {
			found = earlier(found, child.firstVictim(short, protectedToo), firstToGo)
		}
	}
	return found
}

// nextToReturn returns the best waiting claim of a tree that there is room for.
func (s *Site) nextToReturn() *node {
	for level := uint8(qos.BestARPLevel); level < levels && s.waiting > 0; level++ {
		if s.waitingAt[level] == 0 {
			continue
		}
		if found := s.firstToFit(level, s.share, s.share); found != nil {
			return found
		}
	}
	return nil
}

// firstToFit is given what the links above have free, and what they have with pre-emption.
func (s *Site) firstToFit(level uint8, free, withVictims Rates) *node {
	free, withVictims = free.atMost(s.roomFor(level, false)), withVictims.atMost(s.roomFor(level, true))
	found := earlier(s.meek[level].firstWithin(free), s.forceful[level].firstWithin(withVictims), firstToReturn)
	for _, child := range s.children {
		if child.waitingAt[level] > 0 {
			found = earlier(found, child.firstToFit(level, free, withVictims), firstToReturn)
		}
	}
	return found
}
