package model

import (
	"fmt"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
)

// Application says how to know an application's traffic.
type Application api.Application

// Kind implements [Record].
func (*Application) Kind() Kind { return KindApplication }

// Key implements [Record].
func (a *Application) Key() string { return a.ID }

// Validate implements [Record].
func (a *Application) Validate() error {
	var c checks
	c.id("id", a.ID)
	c.that(!IsAppType(a.ID), "id", "%q is a type of application: choose another ID", a.ID)
	c.text("agency", a.Agency)
	c.text("name", a.Name)
	c.add("type", OneOf(a.Type, AppTypes))
	c.atMost("bearers", len(a.Bearers), MaxFilters)
	for _, match := range a.Bearers {
		c.that(match != api.BearerMatch{}, "bearers", "an entry must name a QCI or an APN")
		c.text("bearers.apn", match.APN)
	}
	c.atMost("flows", len(a.Flows), MaxFilters)
	for i, match := range a.Flows {
		_, err := ParseFilter(match)
		c.add(fmt.Sprintf("flows[%d]", i), err)
	}
	c.rates("guarantee", a.Guarantee)
	c.rates("limit", a.Limit)
	c.that(Within(a.Guarantee, a.Limit), "guarantee", "is above the limit")
	return c.err
}

// IsAppType tells a type of application from an application's ID.
func IsAppType(name string) bool { return slices.Contains(AppTypes, api.AppType(name)) }

// Within reports whether a guarantee fits under a limit, of which 0 is none.
func Within(guarantee, limit api.Rates) bool {
	return (limit.Uplink == 0 || guarantee.Uplink <= limit.Uplink) && (limit.Downlink == 0 || guarantee.Downlink <= limit.Downlink)
}
