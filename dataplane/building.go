package dataplane

import (
	"fmt"
	"runtime"
	"time"

	"github.com/firelane-lte/firelane/dataplane/internal/queues"
)

// setSites gives the tree its sites, and has those that it leaves for later built in the background.
// Until then the programs' model alone holds them to their capacity and their order of service.
func (a *attachment) setSites(plans map[uint16]queues.Plan) error {
	if err := a.tree.SetSites(plans); err != nil || a.tree.Pending() == 0 || a.building == a.tree {
		return err
	}
	builder, err := a.tree.NewBuilder()
	if err == nil {
		a.building = a.tree
		go a.build(a.tree, builder)
	}
	return err
}

// build lets go of the plane's lock after each site, and of the kernel's after each request, so others wait little.
func (a *attachment) build(tree *queues.Tree, builder *queues.Builder) {
	defer builder.Close()
	for more := true; more; runtime.Gosched() {
		var err error
		if more, err = a.buildOne(tree, builder); err != nil {
			time.Sleep(time.Second)
		}
	}
}

func (a *attachment) buildOne(tree *queues.Tree, builder *queues.Builder) (more bool, err error) {
	p := a.plane
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.maps == nil || a.tree != tree || tree.Pending() == 0 {
		if a.building == tree {
			a.building = nil
		}
		return false, nil
	}
	a.buildFault = builder.Next(func(site uint16) bool { return p.limits.switches.IsBusy[site] })
	return true, a.buildFault
}

func (a *attachment) buildWarnings() []string {
	if a.tree == nil || a.tree.Pending() == 0 {
		return nil
	}
	warning := fmt.Sprintf("the queues of %d sites on %s are still being set up, busy sites first; meanwhile they are policed", a.tree.Pending(), a.name)
	if a.buildFault != nil {
		warning += ": " + a.buildFault.Error()
	}
	return []string{warning}
}
