package policy

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// catalog is what all devices share, in the form that is quick to evaluate.
type catalog struct {
	policy       *Policy
	areas        map[string]area
	applications map[string]*application
	// owned lists applications by agency, in order of ID. Those of the whole network are under "".
	owned map[string][]*application
}

type application struct {
	*model.Application
	flows []model.PacketFilter
}

type area struct{ cells, sites map[string]bool }

func newCatalog() catalog {
	return catalog{
		policy:       Default(),
		areas:        map[string]area{},
		applications: map[string]*application{},
		owned:        map[string][]*application{},
	}
}

// setPolicy keeps the policy in force if the source is faulty, which a checked one never is.
func (c *catalog) setPolicy(source *model.Source) {
	if source == nil || source.YAML == DefaultSource {
		c.policy = Default()
	} else if parsed, err := Parse("policy", []byte(source.YAML)); err == nil {
		c.policy = parsed
	}
}

func (c *catalog) setArea(agency string, j api.Jurisdiction) {
	delete(c.areas, agency)
	if len(j.Cells)+len(j.Sites) > 0 {
		c.areas[agency] = area{model.Set(j.Cells), model.Set(j.Sites)}
	}
}

func (c *catalog) setApplication(id string, record *model.Application) {
	if old := c.applications[id]; old != nil {
		c.owned[old.Agency] = slices.DeleteFunc(c.owned[old.Agency], func(a *application) bool { return a == old })
		delete(c.applications, id)
	}
	if record == nil {
		return
	}
	app := &application{Application: record}
	for _, match := range record.Flows {
		if flow, err := model.ParseFilter(match); err == nil {
			app.flows = append(app.flows, flow)
		}
	}
	c.applications[id] = app
	owned := append(c.owned[record.Agency], app)
	slices.SortFunc(owned, func(a, b *application) int { return cmp.Compare(a.ID, b.ID) })
	c.owned[record.Agency] = owned
}

// applicationsOf returns the applications of a user's agency, of the whole network, and of their groups.
func (c *catalog) applicationsOf(user *api.Facts) []*application {
	apps := slices.Concat(c.owned[user.Agency], c.owned[""])
	for _, group := range user.Groups {
		if app := c.applications[group.Application]; app != nil && !slices.Contains(apps, app) {
			apps = append(apps, app)
		}
	}
	return apps
}

// locate gives the benefit of the doubt: a device is away only if every list of the jurisdiction rules it out.
func (c *catalog) locate(agency string, at Setting) api.Location {
	a, bounded := c.areas[agency]
	mayHold := func(places map[string]bool, place string) bool {
		return len(places) > 0 && (place == "" || places[place])
	}
	if !bounded || mayHold(a.cells, at.Cell) || mayHold(a.sites, at.Site) {
		return api.Home
	}
	return api.Away
}
