package agent

import (
	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// arrange gives admission the parents and the present shares of sites, and carries out what it decides.
func (a *admitter) arrange(sites []*site) {
	links := make([]admission.Link, len(sites))
	for index, each := range sites {
		admissible, known := a.capacities.Admissible(each.ID)
		if !known { // the site is being removed
			admissible = each.link.Configured
		}
		each.lostArriving = each.Uplink - min(each.Uplink, admissible[qos.Uplink])
		links[index] = admission.Link{Site: each.ledger, Share: each.share(admissible)}
		if parent := a.sites.byID[each.link.Parent]; parent != nil {
			links[index].Parent = parent.ledger
		}
	}
	a.settle(admission.Arrange(links), sessions.Entry{}, 0)
	for _, each := range sites {
		a.reserve(each.ID)
	}
}

// arrangeTrees arranges at once every site that shares a hop or did so in the previous set, since
// admission must never see half a tree. It returns the other sites, which can be done one by one.
func (a *admitter) arrangeTrees(previous *siteSet) (lone []*site) {
	var connected []*site
	for _, each := range a.sites.list {
		isNew := previous.byID[each.ID] == nil || previous.byID[each.ID].ledger != each.ledger
		if isNew || each.isParent || each.link.Parent != 0 || each.ledger.InTree() {
			connected = append(connected, each)
		} else {
			lone = append(lone, each)
		}
	}
	for _, old := range previous.list {
		if kept := a.sites.byID[old.ID]; kept == nil || kept.ledger != old.ledger {
			old.ledger.Discard()
		}
	}
	a.arrange(connected)
	return lone
}

// resize has admission follow a link whose capacity has changed. It takes the table's lock.
func (a *admitter) resize(id dataplane.SiteID) {
	a.table.Lock()
	defer a.table.Unlock()
	if changed := a.sites.byID[id]; changed != nil {
		a.arrange([]*site{changed})
	}
}

// reserve tells the data plane what non-GBR uplink must leave free on each policed link of a site's path.
func (a *admitter) reserve(id dataplane.SiteID) {
	for link := a.sites.byID[id]; link != nil; link = a.sites.byID[link.link.Parent] {
		if link.PoliceUplink {
			a.kernel.Reserve(link.ID, link.ledger.Used()[qos.Uplink]+link.lostArriving)
		}
	}
}
