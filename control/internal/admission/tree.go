package admission

import "math"

// node is a claim in a treap. Each node sums up the needs below it, so that a search skips whole subtrees.
type node struct {
	Claim
	// least is the least need of the claims that mostly use each direction. One minimum over
	// cameras and viewers alike would be next to nothing, and rule no subtree out.
	least       [2]Rates
	left, right *node
	site        *Site
	state       State
	// uses says whether any claim needs each direction.
	uses [2]bool
	// noted is 1 more than the node's place among the moves of the decision in progress.
	noted uint32
}

type order func(a, b *Claim) int

// weight stands in for the treap's random priority. It is the finaliser of SplitMix64.
func (n *node) weight() uint64 {
	mixed := (n.ID ^ n.ID>>30) * 0xbf58476d1ce4e5b9
	mixed = (mixed ^ mixed>>27) * 0x94d049bb133111eb
	return mixed ^ mixed>>31
}

func (n *node) refreshed() *node {
	const none = math.MaxUint64
	n.least, n.uses = [2]Rates{n.Need, {none, none}}, [2]bool{n.Need[0] > 0, n.Need[1] > 0}
	if n.Need[1] > n.Need[0] {
		n.least[0], n.least[1] = n.least[1], n.least[0]
	}
	for _, child := range [...]*node{n.left, n.right} {
		if child == nil {
			continue
		}
		for i, least := range child.least {
			n.least[i] = Rates{min(n.least[i][0], least[0]), min(n.least[i][1], least[1])}
			n.uses[i] = n.uses[i] || child.uses[i]
		}
	}
	return n
}

// with returns the root of the tree once it holds item.
func (n *node) with(item *node, compare order) *node {
	switch {
	case n == nil || item.weight() > n.weight():
		item.left, item.right = n.split(item, compare)
		return item.refreshed()
	case compare(&item.Claim, &n.Claim) < 0:
		n.left = n.left.with(item, compare)
	default:
		n.right = n.right.with(item, compare)
	}
	return n.refreshed()
}

// without returns the root of the tree once item, which it holds, is gone.
func (n *node) without(item *node, compare order) *node {
	switch {
	case n == item:
		return merge(n.left, n.right)
	case compare(&item.Claim, &n.Claim) < 0:
		n.left = n.left.without(item, compare)
	default:
		n.right = n.right.without(item, compare)
	}
	return n.refreshed()
}

func (n *node) split(at *node, compare order) (before, after *node) {
	if n == nil {
		return nil, nil
	}
	if compare(&n.Claim, &at.Claim) < 0 {
		n.right, after = n.right.split(at, compare)
		return n.refreshed(), after
	}
	before, n.left = n.left.split(at, compare)
	return before, n.refreshed()
}

func merge(before, after *node) *node {
	switch {
	case before == nil:
		return after
	case after == nil:
		return before
	case before.weight() > after.weight():
		before.right = merge(before.right, after)
		return before.refreshed()
	}
	after.left = merge(before, after.left)
	return after.refreshed()
}

// firstWithin returns the first claim that needs no more than room.
func (n *node) firstWithin(room Rates) *node {
	if n == nil || !n.least[0].within(room) && !n.least[1].within(room) {
		return nil
	}
	if found := n.left.firstWithin(room); found != nil {
		return found
	}
	if n.Need.within(room) {
		return n
	}
	return n.right.firstWithin(room)
}

// firstUsing returns the first claim that needs any of the directions.
func (n *node) firstUsing(directions [2]bool) *node {
	uses := func(up, down bool) bool { return up && directions[0] || down && directions[1] }
	for n != nil {
		switch {
		case n.left != nil && uses(n.left.uses[0], n.left.uses[1]):
			n = n.left
		case uses(n.Need[0] > 0, n.Need[1] > 0):
			return n
		default:
			n = n.right
		}
	}
	return nil
}

// earlier returns whichever comes first of two nodes that may be nil.
func earlier(a, b *node, compare order) *node {
	if a == nil || b != nil && compare(&b.Claim, &a.Claim) < 0 {
		return b
	}
	return a
}
