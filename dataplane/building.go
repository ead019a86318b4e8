package dataplane

import (
	"fmt"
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

func (a *attachment) build(tree *queues.Tree, builder *queues.Builder) {
	defer builder.Close()
	for {
		pause, more := a.buildOne(tree, builder)
		if !more {
			return
		}
		time.Sleep(pause)
	}
}

func (a *attachment) buildOne(tree *queues.Tree, builder *queues.Builder) (pause time.Duration, more bool) {
	p := a.plane
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.maps == nil || a.tree != tree || tree.Pending() == 0 {
		if a.building == tree {
			a.building = nil
		}
		return 0, false
	}
	start := time.Now()
	var wasBusy bool
	wasBusy, a.buildFault = builder.Next(func(site uint16) bool { return p.limits.switches.IsBusy[site] })
	switch {
	case a.buildFault != nil:
		return time.Second, true
	case wasBusy:
		return 0, true
	}
	// Half the time is left to others, since each request holds the lock of all the host's links.
	return time.Since(start), true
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
