package agent

import (
	"bytes"
	"errors"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/wire"
)

func filedSites(settings *config.Config) []*site {
	sites := make([]*site, len(settings.Sites))
	for index, filed := range settings.Sites {
		sites[index] = filedSite(filed)
	}
	return sites
}

// restoreSites takes the file's sites, and keeps each run-time change to a site whose entry in the file is as it was.
func (a *Agent) restoreSites() error {
	stored, sites := a.sites, filedSites(a.config)
	for _, changed := range stored.all() {
		if !changed.overridden() {
			continue
		}
		index := slices.IndexFunc(sites, func(s *site) bool { return s.Name == changed.Name })
		if index < 0 && changed.Filed == nil {
			sites = append(sites, changed)
		} else if index >= 0 && reflect.DeepEqual(sites[index].Filed, changed.Filed) {
			sites[index] = changed
		}
	}
	next, err := stored.successor(a.config, sites)
	if err != nil {
		a.log.Warn("the changes made with sites set do not fit the config file, and were dropped", "error", err)
		if next, err = stored.successor(a.config, filedSites(a.config)); err != nil {
			return err
		}
	}
	if record := next.record(); !bytes.Equal(record, stored.record()) {
		a.store.Append(record)
		_ = a.store.Sync() // a full disk must not keep enforcement from starting, and status tells of it
	}
	a.sites = next
	if err := a.plane.SetSites(next.forPlane()); err != nil {
		return err
	}
	a.capacities.SetLinks(next.links(), time.Now())
	return nil
}

// replaceSites stores and applies a new list of sites and the marks of settings, all or none. The caller holds a.writing.
func (a *Agent) replaceSites(settings *config.Config, sites []*site) error {
	previous := a.sites
	next, err := previous.successor(settings, sites)
	if err != nil {
		return err
	}
	record, undo := next.record(), previous.record()
	if !bytes.Equal(record, undo) {
		if err := a.commit(record); err != nil {
			return err
		}
	}
	if err := a.plane.SetSites(next.forPlane()); err != nil {
		a.store.Append(undo)
		return errors.Join(err, a.store.Sync())
	}
	classes := settings.Classes()
	sameMarks := maps.Equal(classes, a.classes) && reflect.DeepEqual(settings.DSCPByARP, a.config.DSCPByARP)

	a.capacities.SetLinks(next.links(), time.Now())
	a.mu.Lock()
	earlierClasses := a.classes
	a.config, a.classes, a.sites = settings, classes, next
	rest := a.arrangeTrees(previous)
	a.mu.Unlock()
	a.inTurns(func() bool {
		if len(rest) > 0 {
			a.arrange(rest[:1])
			rest = rest[1:]
		}
		return len(rest) > 0
	})
	a.applyDelayBudgets(earlierClasses)
	if !sameMarks || !next.treatsLike(previous) {
		a.refreshAll()
	}
	a.syncSeats()
	return nil
}

// Reload takes the sites, shares and marks of a new configuration, all or none. Run-time changes to sites give way to it.
func (a *Agent) Reload(settings *config.Config) (wire.Reloaded, error) {
	a.writing.Lock()
	defer a.writing.Unlock()
	reloaded := wire.Reloaded{Sites: len(settings.Sites)}
	for _, each := range a.sites.all() {
		if each.overridden() {
			reloaded.Reverted = append(reloaded.Reverted, each.Name)
		}
	}
	return reloaded, a.replaceSites(settings, filedSites(settings))
}

// SetSite adds a site, or changes the stated fields of one. It is stored and in force on return.
func (a *Agent) SetSite(name string, change wire.SiteChange) error {
	a.writing.Lock()
	defer a.writing.Unlock()
	sites := a.sites.all()
	index := slices.IndexFunc(sites, func(s *site) bool { return s.Name == name })
	if (index < 0 || sites[index].Removed) && len(change.Addresses) == 0 && !change.Hop {
		return refuse(ErrNotFound, "there is no site named %.64q; to add one, give its addresses and capacity, or make it a hop", name)
	} else if index < 0 {
		index, sites = len(sites), append(sites, &site{Site: config.Site{Name: name}})
	}
	target := sites[index]
	if target.Removed {
		target.Site, target.Removed = config.Site{Name: name}, false
	}
	if key, err := applyChange(&target.Site, change); err != nil {
		return refuse(ErrInvalid, "site %.64q: %s: %v", name, key, err)
	}
	if err := a.replaceSites(a.config, sites); err != nil {
		return err
	}
	a.log.Info("site set", "site", name, "downlink", target.Downlink, "uplink", target.Uplink)
	return nil
}

// RemoveSite stops shaping a site. Its bearers keep their limits and marks.
func (a *Agent) RemoveSite(name string) error {
	a.writing.Lock()
	defer a.writing.Unlock()
	sites := a.sites.all()
	index := slices.IndexFunc(sites, func(s *site) bool { return s.Name == name && !s.Removed })
	if index < 0 {
		return refuse(ErrNotFound, "there is no site named %.64q", name)
	}
	if child := slices.IndexFunc(sites, func(s *site) bool { return s.Parent == name && !s.Removed }); child >= 0 {
		return refuse(ErrInvalid, "site %q is the parent of %q: first remove the sites behind it, or give them another parent", name, sites[child].Name)
	}
	if sites[index].Removed = true; sites[index].Filed == nil {
		sites = slices.Delete(sites, index, index+1)
	}
	if err := a.replaceSites(a.config, sites); err != nil {
		return err
	}
	a.log.Info("site removed", "site", name)
	return nil
}
