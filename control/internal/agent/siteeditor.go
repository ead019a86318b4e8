package agent

import (
	"bytes"
	"errors"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/capacity"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/wire"
)

// siteEditor changes the sites and the marks that are in force, for an operator or a reload.
type siteEditor struct {
	*settings
	table      *sessions.Table
	store      *sessions.Store
	kernel     *kernel
	capacities *capacity.Tracker
	pipeline   *pipeline
	log        *slog.Logger
}

func filedSites(c *config.Config) []*site {
	sites := make([]*site, len(c.Sites))
	for index, filed := range c.Sites {
		sites[index] = filedSite(filed)
	}
	return sites
}

// restoreSites takes the file's sites, and keeps each run-time change to a site whose entry in the file is as it was.
func (e *siteEditor) restoreSites() error {
	stored, sites := e.sites, filedSites(e.config)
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
	next, err := stored.successor(e.config, sites)
	if err != nil {
		e.log.Warn("the changes made with sites set do not fit the config file, and were dropped", "error", err)
		if next, err = stored.successor(e.config, filedSites(e.config)); err != nil {
			return err
		}
	}
	if record := next.record(); !bytes.Equal(record, stored.record()) {
		_ = e.store.ForceSites(record) // a full disk must not keep enforcement from starting, and status tells of it
	}
	e.sites = next
	if err := e.kernel.SetSites(next.forPlane()); err != nil {
		return err
	}
	e.capacities.SetLinks(next.links(), time.Now())
	return nil
}

// replaceSites stores and applies a new list of sites and the marks of a configuration, all or none. The caller holds the store's lock.
func (e *siteEditor) replaceSites(c *config.Config, sites []*site) error {
	previous := e.sites
	next, err := previous.successor(c, sites)
	if err != nil {
		return err
	}
	record, undo := next.record(), previous.record()
	if !bytes.Equal(record, undo) {
		if err := e.store.CommitSites(record); err != nil {
			return notStored(err)
		}
	}
	if err := e.kernel.SetSites(next.forPlane()); err != nil {
		return errors.Join(err, e.store.ForceSites(undo))
	}
	classes := c.Classes()
	sameMarks := maps.Equal(classes, e.classes) && reflect.DeepEqual(c.DSCPByARP, e.config.DSCPByARP)

	e.capacities.SetLinks(next.links(), time.Now())
	e.table.Lock()
	earlierClasses := e.classes
	e.config, e.classes, e.sites = c, classes, next
	e.table.MaxFlows = c.MaxBearers
	rest := e.pipeline.admitter.arrangeTrees(previous)
	e.table.Unlock()
	e.table.InBatches(func() bool {
		if len(rest) > 0 {
			e.pipeline.admitter.arrange(rest[:1])
			rest = rest[1:]
		}
		return len(rest) > 0
	})
	e.pipeline.installer.applyDelayBudgets(earlierClasses)
	if !sameMarks || !next.treatsLike(previous) {
		e.table.EachSlot(e.pipeline.refresh)
	}
	syncReservations(e.store)
	return nil
}

// Reload takes the sites, shares and marks of a new configuration, all or none. Run-time changes to sites give way to it.
func (e *siteEditor) Reload(c *config.Config) (wire.Reloaded, error) {
	e.store.Lock()
	defer e.store.Unlock()
	reloaded := wire.Reloaded{Sites: len(c.Sites)}
	for _, each := range e.sites.all() {
		if each.overridden() {
			reloaded.Reverted = append(reloaded.Reverted, each.Name)
		}
	}
	return reloaded, e.replaceSites(c, filedSites(c))
}

// SetSite adds a site, or changes the stated fields of one. It is stored and in force on return.
func (e *siteEditor) SetSite(name string, change wire.SiteChange) error {
	e.store.Lock()
	defer e.store.Unlock()
	sites := e.sites.all()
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
	if err := e.replaceSites(e.config, sites); err != nil {
		return err
	}
	e.log.Info("site set", "site", name, "downlink", target.Downlink, "uplink", target.Uplink)
	return nil
}

// RemoveSite stops shaping a site. Its bearers keep their limits and marks.
func (e *siteEditor) RemoveSite(name string) error {
	e.store.Lock()
	defer e.store.Unlock()
	sites := e.sites.all()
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
	if err := e.replaceSites(e.config, sites); err != nil {
		return err
	}
	e.log.Info("site removed", "site", name)
	return nil
}
