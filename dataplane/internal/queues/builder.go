package queues

// The kernel walks all of an HTB's classes each time that one is added. This many sites take under half a second.
const sitesAtOnce = 300

// Builder adds the sites that [Tree.SetSites] left for later. It can be used from any network namespace,
// and not at the same time as its tree.
type Builder struct {
	tree     *Tree
	requests *batch
}

// Pending returns how many sites have no queues yet.
func (t *Tree) Pending() int { return len(t.pending) }

// IsPending reports whether a site has no queues yet.
func (t *Tree) IsPending(site uint16) bool {
	_, isPending := t.pending[site]
	return isPending
}

// NewBuilder returns a builder, which must be closed.
func (t *Tree) NewBuilder() (*Builder, error) {
	requests, err := newBatch(t.link.Attrs().Index)
	return &Builder{t, requests}, err
}

// Next adds one pending site, a busy one if there is any. The hops above it come first.
func (b *Builder) Next(isBusy func(site uint16) bool) error {
	var next uint16
	for next = range b.tree.pending {
		if isBusy(next) {
			break
		}
	}
	if next == 0 {
		return nil
	}
	for b.tree.IsPending(b.tree.pending[next].Parent) {
		next = b.tree.pending[next].Parent
	}
	if err := b.tree.setSite(b.requests, next, b.tree.pending[next]); err != nil {
		return err
	}
	delete(b.tree.pending, next)
	return nil
}

// Close ends the builder.
func (b *Builder) Close() { b.requests.close() }
