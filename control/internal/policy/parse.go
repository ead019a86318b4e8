package policy

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/yamlfile"
)

// Limits on a policy file.
const (
	MaxSourceBytes = 128 << 10
	MaxRules       = 500
)

const fileVersion = 1

// Parse reads a policy file, or refuses it whole with a [model.ErrInvalid] that gives the name, line and cause.
func Parse(name string, data []byte) (*Policy, error) {
	if len(data) > MaxSourceBytes {
		return nil, model.Invalidf("%s: a policy can be %d KiB at most", name, MaxSourceBytes>>10)
	}
	var f file
	doc, err := yamlfile.Decode(name, data, &f)
	if err != nil {
		return nil, model.Invalidf("%v", err)
	}
	r := reader{doc: doc, policy: &Policy{
		reserved: map[Service][]uint8{}, types: map[api.AppType]grant{}, typeOf: map[qos.QCI]api.AppType{},
	}}
	r.that(f.Version == fileVersion, "version", "this release reads version %d, not %d", fileVersion, f.Version)
	r.reserved(f.ReservedARP)
	r.policy.emergency = r.urgency("emergency", f.Emergency)
	r.policy.peril = r.urgency("peril", f.Peril)
	r.policy.radio = f.RadioQCIs
	r.list("radio_qcis", len(f.RadioQCIs))
	r.that(!slices.Contains(f.RadioQCIs, 0), "radio_qcis", "0 is not a QCI")
	if !doc.Has("applications") {
		f.Applications = defaultApplications()
	}
	r.applications(f.Applications)
	r.rules(f.Rules)
	if r.err != nil {
		return nil, model.Invalidf("%v", r.err)
	}
	return r.policy, nil
}

// defaultApplications keeps a policy that does not mention them from taking push-to-talk for data.
func defaultApplications() map[api.AppType]fileApp {
	var f file
	_, _ = yamlfile.Decode("default.yaml", []byte(DefaultSource), &f) // a test reads it
	return f.Applications
}

// reader builds a policy from a decoded file, and keeps the first fault.
type reader struct {
	doc    *yamlfile.Document
	policy *Policy
	err    error
}

func (r *reader) that(ok bool, path, format string, args ...any) {
	if !ok && r.err == nil {
		r.err = r.doc.Errorf(path, format, args...)
	}
}

func (r *reader) check(path string, err error) { r.that(err == nil, path, "%v", err) }

// list refuses an empty list, which could mean everything or nothing.
func (r *reader) list(path string, length int) {
	r.that(length > 0 || !r.doc.Has(path), path, "the list is empty: give a value, or take the key out")
}

// word reads one of the allowed words, in any letter case.
func word[T ~string](r *reader, path string, value T, allowed []T) T {
	value = T(strings.ToLower(string(value)))
	r.check(path, model.OneOf(value, allowed))
	return value
}

func words[T ~string](r *reader, path string, values, allowed []T) {
	r.list(path, len(values))
	for i, value := range values {
		values[i] = word(r, fmt.Sprintf("%s[%d]", path, i), value, allowed)
	}
}

func (r *reader) names(path string, names []string) {
	r.list(path, len(names))
	for i, name := range names {
		names[i] = strings.ReplaceAll(name, "\u00a0", " ") // pasted from a document, it would never match
		r.that(name != "", path, "a name is empty")
		r.check(path, model.CheckText(name))
	}
}

// level reads an ARP level that is not reserved.
func (r *reader) level(path string, level *uint8) uint8 {
	if level == nil {
		return 0
	}
	r.that(*level >= qos.BestARPLevel && *level <= qos.WorstARPLevel, path, "an ARP level is from 1 (the best) to 15, not %d", *level)
	service := r.policy.service(*level)
	r.that(service == "", path, "level %d is reserved for %s", *level, service)
	return *level
}

func (r *reader) reserved(levels map[Service][]uint8) {
	for _, key := range slices.Sorted(maps.Keys(levels)) {
		path := "reserved_arp." + string(key)
		service := word(r, path, key, services)
		for _, level := range levels[key] {
			r.policy.reserved[service] = model.Sorted(append(r.policy.reserved[service], r.level(path, &level)))
		}
	}
}

func (r *reader) qcis(path string, f fileQCIs, g *grant) {
	g.qci = r.qci(path+".qci", f.QCI, false)
	g.gbrQCI = r.qci(path+".gbr_qci", f.GBRQCI, true)
}

// qci can check only the standard QCIs. The rest are defined in each agent's config.
func (r *reader) qci(path string, qci *qos.QCI, gbr bool) qos.QCI {
	if qci == nil {
		return 0
	}
	class, standard := standardClasses[*qci]
	definable := *qci >= 71 && *qci <= 85 || *qci >= 128 && *qci <= 254
	r.that(standard || definable, path, "%d is not a QCI: the standard ones are %s", *qci, model.Join(slices.Sorted(maps.Keys(standardClasses))))
	r.that(!standard || !class.GBR || gbr, path, "QCI %d is a GBR class: give it as gbr_qci", *qci)
	r.that(!standard || class.GBR || !gbr, path, "QCI %d is not a GBR class: give it as qci", *qci)
	return *qci
}

func (r *reader) urgency(key string, f fileUrgency) grant {
	g := grant{source: key, mayPreempt: new(true), preemptable: new(false)}
	g.arp = r.level(key+".arp", cmp.Or(f.ARP, new(uint8(qos.BestARPLevel))))
	r.qcis(key, f.QCIs, &g)
	return g
}

func (r *reader) applications(apps map[api.AppType]fileApp) {
	for _, key := range slices.Sorted(maps.Keys(apps)) {
		path := "applications." + string(key)
		typ := word(r, path, key, model.AppTypes)
		_, repeated := r.policy.types[typ]
		r.that(!repeated, path, "the type is given twice")
		g := grant{source: "type " + string(typ)}
		r.qcis(path, apps[key].QCIs, &g)
		r.policy.types[typ] = g
		for _, qci := range apps[key].Signalled {
			r.that(qci != 0, path+".signalled", "0 is not a QCI")
			r.that(r.policy.typeOf[qci] == "", path+".signalled", "QCI %d is already %s", qci, r.policy.typeOf[qci])
			r.policy.typeOf[qci] = typ
		}
	}
}

func (r *reader) rules(rules []fileRule) {
	r.that(len(rules) <= MaxRules, "rules", "there are %d rules, and the limit is %d", len(rules), MaxRules)
	for i, f := range rules {
		if r.err != nil {
			return
		}
		path := fmt.Sprintf("rules[%d]", i)
		r.names(path+".name", []string{f.Name})
		r.condition(path+".when", &f.When)
		for n, earlier := range rules[:i] {
			line := r.doc.Line(fmt.Sprintf("rules[%d]", n))
			r.that(earlier.Name != f.Name, path+".name", "the rule on line %d has the same name", line)
			hides := reflect.ValueOf(earlier.When).IsZero() || reflect.DeepEqual(earlier.When, f.When)
			r.that(!hides, path, "this rule can never decide, because the one on line %d fits first", line)
		}
		give := r.grant(path+".give", f.Give)
		give.source = fmt.Sprintf("rule %q", f.Name)
		r.policy.rules = append(r.policy.rules, rule{f.When, give})
	}
}

func (r *reader) condition(path string, c *condition) {
	r.names(path+".agency", c.Agencies)
	r.names(path+".role", c.Roles)
	r.names(path+".incident_type", c.IncidentTypes)
	r.names(path+".application", c.Applications)
	for i, name := range c.Applications {
		if lower := strings.ToLower(name); model.IsAppType(lower) {
			c.Applications[i] = lower
		}
	}
	words(r, path+".user", c.Users, model.UserTypes)
	words(r, path+".location", c.Locations, model.Locations)
	words(r, path+".duty", c.Duties, model.Duties)
	words(r, path+".incident_role", c.IncidentRoles, model.IncidentRoles)
	words(r, path+".influence", c.Influences, model.Influences)
	r.list(path+".severity", len(c.Severities))
	for _, severity := range c.Severities {
		r.that(severity >= api.MostSevere && severity <= api.LeastSevere, path+".severity", "a severity is from 1 (the most complex) to 5, not %d", severity)
	}
	ofIncident := c.Severities != nil || c.IncidentRoles != nil || c.IncidentTypes != nil
	r.that(c.Incident == nil || *c.Incident || !ofIncident, path+".incident", "a user at no incident has no severity, incident role or incident type")
}

func (r *reader) grant(path string, f fileGrant) grant {
	g := grant{
		arp: r.level(path+".arp", f.ARP), mayPreempt: f.MayPreempt, preemptable: f.Preemptable,
		guarantee: f.Guarantee, limit: f.Limit, dataLimit: f.DataLimit, evenIfWorse: f.EvenIfWorse,
	}
	r.qcis(path, f.QCIs, &g)
	r.that(model.Within(g.guarantee, g.limit), path+".guarantee", "the guarantee is above the limit")
	const idle = "this would lower a bearer, so it needs even_if_worse: true"
	r.that(g.evenIfWorse || g.mayPreempt == nil || *g.mayPreempt, path+".may_preempt", idle)
	r.that(g.evenIfWorse || g.preemptable == nil || !*g.preemptable, path+".preemptable", idle)
	return g
}

// checkNames refuses a rule for an application that does not exist, which is most often a misspelt type.
func (m *Evaluator) checkNames(name string, data []byte) error {
	var f file
	doc, err := yamlfile.Decode(name, data, &f)
	r := reader{doc: doc, err: err}
	for i, each := range f.Rules {
		for _, app := range each.When.Applications {
			r.that(model.IsAppType(strings.ToLower(app)) || model.Get[*model.Application](m.Records, app) != nil, fmt.Sprintf("rules[%d].when.application", i),
				"%.60q is neither the ID of an application nor one of %s", app, model.Join(model.AppTypes))
		}
	}
	if r.err != nil {
		return model.Invalidf("%v", r.err)
	}
	return nil
}

// Parse is [Parse], and also checks that the applications that the rules name exist.
func (m *Evaluator) Parse(name string, data []byte) (*Policy, error) {
	parsed, err := Parse(name, data)
	if err == nil {
		err = m.checkNames(name, data)
	}
	if err != nil {
		return nil, err
	}
	return parsed, nil
}
