// Package top shows sites, lanes and the busiest bearers in a terminal.
package top

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/client"
	"github.com/firelane-lte/firelane/internal/wire"
)

const (
	mostBearers = 100
	patience    = time.Minute
)

// Watcher reads one running Firelane.
type Watcher struct {
	API *client.Client
	// Printable makes a user's text safe for a terminal.
	Printable func(string) string
}

// Picture is what is shown at one time.
type Picture struct {
	Status wire.Status `json:"status"`
	// Sites are in the order of how full they are, the degraded ones first.
	Sites   []Site            `json:"sites"`
	Busiest []wire.BusyBearer `json:"busiest"`

	at time.Time
}

// Site is a site with the packets that each lane drops in a second.
type Site struct {
	wire.Site
	Dropping [qos.Lanes]float64 `json:"dropping"`
}

// capacity is what the queued direction carries now. An agent of an earlier release gives only what is configured.
func (s *Site) capacity() float64 {
	if s.Health != nil {
		return float64(s.Health.Capacity)
	}
	if s.Leaving == qos.Uplink.String() {
		return float64(s.Uplink.Capacity)
	}
	return float64(s.Downlink.Capacity)
}

func (s *Site) health() *wire.SiteHealth { return cmp.Or(s.Health, &wire.SiteHealth{State: "unknown"}) }

// rank puts degraded sites first, and then the fullest.
func (s *Site) rank() int {
	if s.health().State == wire.HealthDegraded {
		return math.MaxInt16 + s.fullness()
	}
	return s.fullness()
}

func (s *Site) totals() (load, dropping float64) {
	for _, lane := range s.Lanes {
		load += float64(lane.Load)
	}
	for _, lane := range s.Dropping {
		dropping += lane
	}
	return load, dropping
}

// fullness is in steps of a tenth, so that sites do not change places with every flicker.
func (s *Site) fullness() int {
	load, _ := s.totals()
	return int(10*load/max(s.capacity(), 1) + 0.5)
}

// look reads all but the busiest bearers. Drops are reckoned since the earlier picture.
func (w *Watcher) look(ctx context.Context, earlier Picture) (now Picture, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := cmp.Or(w.API.Get(ctx, "/v1/status", &now.Status), w.API.Get(ctx, "/v1/sites", &now.Sites)); err != nil {
		return now, err
	}
	now.at = time.Now()
	before := map[string][]wire.SiteLane{}
	for _, site := range earlier.Sites {
		before[site.Name] = site.Lanes
	}
	for index := range now.Sites {
		site := &now.Sites[index]
		for lane, was := range before[site.Name][:min(len(before[site.Name]), len(site.Lanes), qos.Lanes)] {
			dropped := site.Lanes[lane].Dropped
			site.Dropping[lane] = float64(dropped-min(dropped, was.Dropped)) / now.at.Sub(earlier.at).Seconds()
		}
	}
	slices.SortStableFunc(now.Sites, func(a, b Site) int { return b.rank() - a.rank() })
	return now, nil
}

// busiest takes a second or more. An engine alone has no such list.
func (w *Watcher) busiest(ctx context.Context, site string) (bearers []wire.BusyBearer, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err = w.API.Get(ctx, fmt.Sprintf("/v1/bearers/busiest?limit=%d&site=%s", mostBearers, url.QueryEscape(site)), &bearers)
	if refusal, ok := errors.AsType[*client.Error](err); ok && (refusal.Status == http.StatusNotFound || refusal.Status == http.StatusMethodNotAllowed) {
		time.Sleep(time.Second)
		return []wire.BusyBearer{}, nil
	}
	return bearers, err
}

func (w *Watcher) first(ctx context.Context, site string) (Picture, error) {
	picture, err := w.look(ctx, Picture{})
	if err == nil && site != "" && picture.find(site) < 0 {
		err = fmt.Errorf("there is no site named %q", site)
	}
	return picture, err
}

func (p *Picture) find(site string) int {
	return slices.IndexFunc(p.Sites, func(s Site) bool { return s.Name == site })
}

// Once watches for a second. A site's name narrows the bearers to that site.
func (w *Watcher) Once(ctx context.Context, site string) (Picture, error) {
	picture, err := w.first(ctx, site)
	if err != nil {
		return picture, err
	}
	busiest, err := w.busiest(ctx, site)
	if err != nil {
		return picture, err
	}
	picture, err = w.look(ctx, picture)
	picture.Busiest = busiest
	return picture, err
}

// Plain returns a picture as text with no colour.
func (w *Watcher) Plain(picture Picture, site string) string {
	return screen{Picture: picture, printable: w.Printable, width: 120, height: 60, chosen: site, narrowed: site != ""}.draw()
}
