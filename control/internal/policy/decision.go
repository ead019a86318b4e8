package policy

import (
	"cmp"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Setting is where and when traffic is treated.
type Setting struct {
	// Site and Cell are empty where they are not known.
	Site, Cell string
	Now        time.Time
	// Classes may be nil, for the standard QCIs.
	Classes qos.Classes
}

var standardClasses = qos.StandardClasses()

func (s Setting) classes() qos.Classes {
	if s.Classes == nil {
		return standardClasses
	}
	return s.Classes
}

func asSignalled(b *qos.Bearer, classes qos.Classes) api.Decision {
	class := classes.Of(b.QCI)
	d := api.Decision{QCI: b.QCI, ARP: b.ARP, Lane: class.Lane}
	if class.GBR {
		d.Guarantee, d.Limit = api.Rates{Uplink: b.Uplink.GBR, Downlink: b.Downlink.GBR}, api.Rates{Uplink: b.Uplink.MBR, Downlink: b.Downlink.MBR}
	}
	return d
}

// compareDecisions puts the better decision first.
func compareDecisions(a, b *api.Decision) int {
	rank := func(d *api.Decision) int {
		return slices.Index([]api.Urgency{api.InEmergency, api.InPeril, api.Routine}, d.Urgency)
	}
	return cmp.Or(
		cmp.Compare(rank(a), rank(b)),
		cmp.Compare(a.Lane, b.Lane),
		cmp.Compare(a.ARP.Level, b.ARP.Level),
		cmp.Compare(slices.Index(model.AppTypes, a.Type), slices.Index(model.AppTypes, b.Type)),
	)
}

// traffic is one user's use of one application: all ten attributes together.
type traffic struct {
	catalog *catalog
	user    *api.Facts
	// app is nil where only the type is known.
	app *application
	typ api.AppType
	gbr bool

	userType  api.UserType
	location  api.Location
	influence api.Influence
	urgency   api.Urgency
}

func (c *catalog) traffic(user *api.Facts, app *application, typ api.AppType, gbr bool, at Setting) traffic {
	t := traffic{catalog: c, user: user, app: app, typ: typ, gbr: gbr, userType: user.Type, location: c.locate(user.Agency, at)}
	for name, influence := range user.Influence {
		if t.is(name) && (t.influence == "" || slices.Index(model.Influences, influence) < slices.Index(model.Influences, t.influence)) {
			t.influence = influence
		}
	}
	t.influence = cmp.Or(t.influence, api.NormalInfluence)
	if t.isAny(user.PerilApplications) {
		t.urgency = api.InPeril
	}
	for _, group := range user.Groups {
		if !t.is(group.Application) {
			continue
		}
		if group.Type != "" && slices.Index(model.UserTypes, group.Type) < slices.Index(model.UserTypes, t.userType) {
			t.userType = group.Type
		}
		if t.urgency != api.InEmergency {
			t.urgency = cmp.Or(group.Urgency, t.urgency)
		}
	}
	if user.Emergency && (len(user.EmergencyApplications) == 0 || t.isAny(user.EmergencyApplications)) {
		t.urgency = api.InEmergency
	}
	return t
}

// is reports whether the traffic goes by a name, which is the ID or the type of an application.
func (t *traffic) is(name string) bool {
	if name == string(t.typ) || t.app != nil && name == t.app.ID {
		return true
	}
	// An application that does not say how to know such traffic is known by its type.
	named := t.catalog.applications[name]
	return t.app == nil && named != nil && named.Type == t.typ && len(named.Bearers) == 0 && (t.gbr || len(named.flows) == 0)
}

func (t *traffic) isAny(names []string) bool { return slices.ContainsFunc(names, t.is) }

// decide works from what was signalled through the application, the first rule that fits, and urgency.
// The type's own QCI is given only where ownQCI is set: a bearer that is known by its QCI keeps it.
func (t *traffic) decide(d api.Decision, ownQCI bool, at Setting) api.Decision {
	p, classes := t.catalog.policy, at.classes()
	// Nothing is taken from urgent traffic, nor from a national-security or 911 call.
	protected := t.urgency != api.Routine || p.service(d.ARP.Level) != ""
	d.User, d.Type, d.Location, d.Urgency = t.user.User, t.typ, t.location, t.urgency
	if ownQCI {
		own := p.types[t.typ]
		own.apply(&d, classes, protected)
	}
	if t.app != nil {
		d.Application = t.app.ID
		if t.gbr {
			rates := grant{source: "application " + t.app.ID, guarantee: t.app.Guarantee, limit: t.app.Limit}
			rates.apply(&d, classes, protected)
		}
	}
	if give := p.firstRule(t, at.Now); give != nil {
		d.Rule = give.source
		give.apply(&d, classes, protected)
	}
	switch t.urgency {
	case api.InEmergency:
		p.emergency.apply(&d, classes, protected)
	case api.InPeril:
		p.peril.apply(&d, classes, protected)
	}
	if d.Lane = classes.Of(d.QCI).Lane; t.urgency != api.Routine && !t.gbr {
		d.Lane = min(d.Lane, qos.LaneEmergency)
	}
	return d
}

func (g *grant) apply(d *api.Decision, classes qos.Classes, protected bool) {
	exact := g.evenIfWorse && !protected
	g.applyQCI(d, classes, exact)
	g.applyARP(d, exact)
	if classes.Of(d.QCI).GBR {
		before := *d
		grantRates(&d.Guarantee.Uplink, &d.Limit.Uplink, g.guarantee.Uplink, g.limit.Uplink, exact, protected)
		grantRates(&d.Guarantee.Downlink, &d.Limit.Downlink, g.guarantee.Downlink, g.limit.Downlink, exact, protected)
		if d.Guarantee != before.Guarantee {
			d.Why.Guarantee = g.source
		}
		if d.Limit != before.Limit {
			d.Why.Limit = g.source
		}
	}
}

// applyQCI never turns a GBR bearer into a non-GBR one or back, and leaves signalling bearers alone.
func (g *grant) applyQCI(d *api.Decision, classes qos.Classes, exact bool) {
	held, qci := classes.Of(d.QCI), g.qci
	if held.GBR {
		qci = g.gbrQCI
	}
	class, defined := classes[qci]
	if !defined || qci == d.QCI || class.GBR != held.GBR || held.Lane == qos.LaneSignalling {
		return
	}
	if exact || class.Lane < held.Lane || class.GBR && class.Lane == held.Lane && class.Priority < held.Priority {
		d.QCI, d.Why.QCI = qci, g.source
	}
}

func (g *grant) applyARP(d *api.Decision, exact bool) {
	arp := d.ARP
	if g.arp != 0 && (exact || g.arp < arp.Level || arp.Level == 0) {
		arp.Level = g.arp
	}
	if g.mayPreempt != nil && (exact || *g.mayPreempt) {
		arp.MayPreempt = *g.mayPreempt
	}
	if g.preemptable != nil && (exact || !*g.preemptable) {
		arp.Preemptable = *g.preemptable
	}
	if arp != d.ARP {
		d.ARP, d.Why.ARP = arp, g.source
	}
}

// grantRates never lifts an MBR, which is the core's to set, and keeps the GBR under it.
func grantRates(gbr, mbr *qos.Rate, guarantee, limit qos.Rate, exact, protected bool) {
	if guarantee != 0 && (exact || guarantee > *gbr) {
		*gbr = capped(guarantee, *mbr)
	}
	if limit != 0 && !protected {
		*gbr, *mbr = min(*gbr, limit), capped(*mbr, limit)
	}
}

// capped returns the tighter of two limits, of which 0 is none.
func capped(a, b qos.Rate) qos.Rate {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}
