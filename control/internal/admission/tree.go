package admission

// node is a claim in a treap. Each node knows the least need below it, so that a search for a
// claim that fits skips whole subtrees.
type node struct {
	Claim
	least       Rates
	left, right *node
	state       State
	// noted is 1 more than the node's place among the changes of the call in progress.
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
	n.least = n.Need
	for _, child := range [...]*node{n.left, n.right} {
		if child != nil {
			n.least = Rates{min(n.least[0], child.least[0]), min(n.least[1], child.least[1])}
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
	if n == nil || !n.least.within(room) {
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

// walk visits the claims in order for as long as visit returns true.
func (n *node) walk(visit func(*node) bool) bool {
	return n == nil || n.left.walk(visit) && visit(n) && n.right.walk(visit)
}

// earlier returns whichever comes first of two nodes that may be nil.
func earlier(a, b *node, compare order) *node {
	if a == nil || b != nil && compare(&b.Claim, &a.Claim) < 0 {
		return b
	}
	return a
}
