package policy

import (
	"cmp"
	"slices"
	"time"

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

// Decision is what policy gives to some traffic, and why.
type Decision struct {
	// User is whose traffic it is taken to be. It is empty for traffic that is left as signalled.
	User        string   `json:"user_id,omitempty"`
	Application string   `json:"application,omitempty"`
	Type        AppType  `json:"application_type,omitempty"`
	Location    Location `json:"location,omitempty"`

	QCI     qos.QCI  `json:"qci"`
	ARP     qos.ARP  `json:"arp"`
	Lane    qos.Lane `json:"lane"`
	Urgency Urgency  `json:"urgency,omitempty"`
	// Guarantee and Limit are a GBR bearer's GBR and MBR.
	Guarantee Rates `json:"guarantee,omitzero" required:"false"`
	Limit     Rates `json:"limit,omitzero" required:"false"`

	// Rule is the rule that fitted, whether or not it changed anything.
	Rule string  `json:"rule,omitempty"`
	Why  Reasons `json:"why,omitzero" required:"false"`
}

// Reasons name the part of the policy that gave each result. One that is as signalled has none.
type Reasons struct {
	QCI       string `json:"qci,omitempty"`
	ARP       string `json:"arp,omitempty"`
	Guarantee string `json:"guarantee,omitempty"`
	Limit     string `json:"limit,omitempty"`
}

func asSignalled(b *qos.Bearer, classes qos.Classes) Decision {
	class := classes.Of(b.QCI)
	d := Decision{QCI: b.QCI, ARP: b.ARP, Lane: class.Lane}
	if class.GBR {
		d.Guarantee, d.Limit = Rates{b.Uplink.GBR, b.Downlink.GBR}, Rates{b.Uplink.MBR, b.Downlink.MBR}
	}
	return d
}

// compareDecisions puts the better decision first.
func compareDecisions(a, b *Decision) int {
	rank := func(d *Decision) int { return slices.Index([]Urgency{InEmergency, InPeril, Routine}, d.Urgency) }
	return cmp.Or(
		cmp.Compare(rank(a), rank(b)),
		cmp.Compare(a.Lane, b.Lane),
		cmp.Compare(a.ARP.Level, b.ARP.Level),
		cmp.Compare(slices.Index(AppTypes, a.Type), slices.Index(AppTypes, b.Type)),
	)
}

// traffic is one user's use of one application: all ten attributes together.
type traffic struct {
	catalog *catalog
	user    *Facts
	// app is nil where only the type is known.
	app *application
	typ AppType
	gbr bool

	userType  UserType
	location  Location
	influence Influence
	urgency   Urgency
}

func (c *catalog) traffic(user *Facts, app *application, typ AppType, gbr bool, at Setting) traffic {
	t := traffic{catalog: c, user: user, app: app, typ: typ, gbr: gbr, userType: user.Type, location: c.locate(user.Agency, at)}
	for name, influence := range user.Influence {
		if t.is(name) && (t.influence == "" || slices.Index(Influences, influence) < slices.Index(Influences, t.influence)) {
			t.influence = influence
		}
	}
	t.influence = cmp.Or(t.influence, NormalInfluence)
	if t.isAny(user.PerilApplications) {
		t.urgency = InPeril
	}
	for _, group := range user.Groups {
		if !t.is(group.Application) {
			continue
		}
		if group.Type != "" && slices.Index(UserTypes, group.Type) < slices.Index(UserTypes, t.userType) {
			t.userType = group.Type
		}
		if t.urgency != InEmergency {
			t.urgency = cmp.Or(group.Urgency, t.urgency)
		}
	}
	if user.Emergency && (len(user.EmergencyApplications) == 0 || t.isAny(user.EmergencyApplications)) {
		t.urgency = InEmergency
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
func (t *traffic) decide(d Decision, ownQCI bool, at Setting) Decision {
	p, classes := t.catalog.policy, at.classes()
	// Nothing is taken from urgent traffic, nor from a national-security or 911 call.
	protected := t.urgency != Routine || p.service(d.ARP.Level) != ""
	d.User, d.Type, d.Location, d.Urgency = t.user.User, t.typ, t.location, t.urgency
	if ownQCI {
		own := p.types[t.typ]
		d.grant(&own, classes, protected)
	}
	if t.app != nil {
		d.Application = t.app.ID
		if t.gbr {
			d.grant(&grant{source: "application " + t.app.ID, guarantee: t.app.Guarantee, limit: t.app.Limit}, classes, protected)
		}
	}
	if give := p.firstRule(t, at.Now); give != nil {
		d.Rule = give.source
		d.grant(give, classes, protected)
	}
	switch t.urgency {
	case InEmergency:
		d.grant(&p.emergency, classes, protected)
	case InPeril:
		d.grant(&p.peril, classes, protected)
	}
	if d.Lane = classes.Of(d.QCI).Lane; t.urgency != Routine && !t.gbr {
		d.Lane = min(d.Lane, qos.LaneEmergency)
	}
	return d
}

func (d *Decision) grant(g *grant, classes qos.Classes, protected bool) {
	exact := g.evenIfWorse && !protected
	d.grantQCI(g, classes, exact)
	d.grantARP(g, exact)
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

// grantQCI never turns a GBR bearer into a non-GBR one or back, and leaves signalling bearers alone.
func (d *Decision) grantQCI(g *grant, classes qos.Classes, exact bool) {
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

func (d *Decision) grantARP(g *grant, exact bool) {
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
