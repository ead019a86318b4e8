package health

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/firelane-lte/firelane/internal/wire"
)

const (
	// listedSites is how many sites a status shows, and namedSites how many a warning names.
	listedSites = 20
	namedSites  = 5
)

// Summarise counts the sites in each state, and returns the worst few.
func Summarise(sites []Site, healths []wire.SiteHealth) (states map[string]int, worst []wire.NamedHealth) {
	states, worst = map[string]int{}, make([]wire.NamedHealth, len(sites))
	for index, health := range healths {
		states[health.State]++
		worst[index] = wire.NamedHealth{Name: sites[index].Name, SiteHealth: health}
	}
	slices.SortStableFunc(worst, func(a, b wire.NamedHealth) int {
		return cmp.Compare(slices.Index(wire.HealthStates, a.State), slices.Index(wire.HealthStates, b.State))
	})
	return states, worst[:min(len(worst), listedSites)]
}

// Warnings returns the sentences of a status. It leaves out the reasons that a status gives once
// for the whole host, and those that repeat a hop's.
func Warnings(sites []Site, healths []wire.SiteHealth) (warnings []string) {
	var hidden, unknown, unlisted []string
	counts := map[string]int{}
	for index := range sites {
		name := strconv.Quote(sites[index].Name)
		if sites[index].Traffic.HasUnknown {
			unknown = append(unknown, name)
		}
		for _, reason := range healths[index].Reasons {
			switch counts[reason.Code]++; {
			case reason.Code == wire.ReasonESP:
				hidden = append(hidden, name)
			case slices.Contains([]string{wire.ReasonObserving, wire.ReasonNotAttached, wire.ReasonNoQueues, wire.ReasonHop}, reason.Code):
			case counts[reason.Code] <= namedSites:
				warnings = append(warnings, fmt.Sprintf("site %s: %s", name, reason.Text))
			default:
				unlisted = append(unlisted, name)
			}
		}
	}
	if len(unlisted) > 0 {
		warnings = append(warnings, fmt.Sprintf("there is like trouble at %s; firelane sites gives every reason", someSites(slices.Compact(unlisted))))
	}
	if len(hidden) > 0 {
		warnings = append(warnings, fmt.Sprintf("traffic of %s is ESP: IPsec hides its tunnels, so it is all best effort; "+
			"run Firelane on an interface that carries them in clear", someSites(hidden)))
	}
	if len(unknown) > 0 {
		warnings = append(warnings, fmt.Sprintf("GTP-U traffic of %s matches no bearer and passes as best effort; "+
			"check learn, or load the bearers", someSites(unknown)))
	}
	return warnings
}

func someSites(names []string) string {
	switch {
	case len(names) == 1:
		return "site " + names[0]
	case len(names) <= namedSites:
		return "sites " + strings.Join(names, ", ")
	}
	return fmt.Sprintf("sites %s and %d more", strings.Join(names[:namedSites], ", "), len(names)-namedSites)
}
