// Package policy turns who a responder is, and what is happening, into the treatment of their traffic.
//
// It is pure: it has no clock, network or disk, and no locks. On an engine, an [Evaluator] derives small
// documents from the records: one for each device, and a few that all devices share. An agent keeps
// those in a [View], which treats each bearer where it is, with no round trip.
package policy

import (
	_ "embed"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// DefaultSource is the policy that ships.
//
//go:embed default.yaml
var DefaultSource string

// Default returns the policy that ships.
func Default() *Policy { return defaultPolicy() }

var defaultPolicy = sync.OnceValue(func() *Policy {
	parsed, err := Parse("default.yaml", []byte(DefaultSource))
	if err != nil {
		panic(err)
	}
	return parsed
})

// Policy is a policy file that has been read. It never changes.
type Policy struct {
	emergency, peril grant
	reserved         map[Service][]uint8
	types            map[api.AppType]grant
	// typeOf gives the type of a bearer that no application claims. Any other QCI is Data.
	typeOf map[qos.QCI]api.AppType
	radio  []qos.QCI
	rules  []rule
}

// rule gives its grant to the traffic that meets its condition.
type rule struct {
	when condition
	give grant
}

// grant is what a part of the policy gives. A zero field gives nothing.
type grant struct {
	// source names that part in explanations.
	source                  string
	qci, gbrQCI             qos.QCI
	arp                     uint8
	mayPreempt, preemptable *bool
	guarantee, limit        api.Rates
	dataLimit               api.Rates
	evenIfWorse             bool
}

// condition holds when each of its lists that is not empty has the traffic's value.
type condition struct {
	Agencies      []string           `yaml:"agency"`
	Users         []api.UserType     `yaml:"user"`
	Applications  []string           `yaml:"application"`
	Roles         []string           `yaml:"role"`
	Locations     []api.Location     `yaml:"location"`
	Duties        []api.Duty         `yaml:"duty"`
	Incident      *bool              `yaml:"incident"`
	IncidentTypes []string           `yaml:"incident_type"`
	Severities    []api.Severity     `yaml:"severity"`
	IncidentRoles []api.IncidentRole `yaml:"incident_role"`
	Influences    []api.Influence    `yaml:"influence"`
	Uplift        *bool              `yaml:"uplift"`
}

func (c *condition) holds(t *traffic, now time.Time) bool {
	user := t.user
	return admits(c.Users, t.userType) && admits(c.Duties, user.Duty) && admits(c.Locations, t.location) &&
		admits(c.Influences, t.influence) && admits(c.Agencies, user.Agency) && admitsAnyCase(c.Roles, user.Role) &&
		(c.Uplift == nil || *c.Uplift == now.Before(user.UpliftUntil)) &&
		(c.Incident == nil || *c.Incident == (len(user.Incidents) > 0)) &&
		(c.Applications == nil || t.isAny(c.Applications)) && c.holdsForAnIncident(user.Incidents)
}

// holdsForAnIncident takes severity, role and type from the same assignment.
func (c *condition) holdsForAnIncident(incidents []api.Involvement) bool {
	if c.Severities == nil && c.IncidentRoles == nil && c.IncidentTypes == nil {
		return true
	}
	return slices.ContainsFunc(incidents, func(i api.Involvement) bool {
		return admits(c.Severities, i.Severity) && admits(c.IncidentRoles, i.Role) && admitsAnyCase(c.IncidentTypes, i.Type)
	})
}

func admits[T comparable](list []T, value T) bool { return list == nil || slices.Contains(list, value) }

func admitsAnyCase(list []string, value string) bool {
	return list == nil || slices.ContainsFunc(list, func(entry string) bool { return strings.EqualFold(entry, value) })
}

// firstRule returns the grant of the first rule that fits, or nil.
func (p *Policy) firstRule(t *traffic, now time.Time) *grant {
	for i := range p.rules {
		if p.rules[i].when.holds(t, now) {
			return &p.rules[i].give
		}
	}
	return nil
}

// service returns the service for which an ARP level is reserved, or "".
func (p *Policy) service(level uint8) Service {
	for _, service := range services {
		if slices.Contains(p.reserved[service], level) {
			return service
		}
	}
	return ""
}

// RadioQCI returns the QCI to ask the radio for in place of a wanted one: that QCI if the policy
// lists it or lists none, or else the listed QCI of the same kind (GBR or not) whose priority is
// nearest. It never stands in a signalling QCI, and reports false when there is none to ask for.
func (p *Policy) RadioQCI(wanted qos.QCI, classes qos.Classes) (qos.QCI, bool) {
	if admits(p.radio, wanted) {
		return wanted, true
	}
	want := classes.Of(wanted)
	var nearest qos.QCI
	var least float64
	for _, qci := range p.radio {
		class := classes.Of(qci)
		distance := max(class.Priority-want.Priority, want.Priority-class.Priority)
		if class.GBR == want.GBR && class.Lane != qos.LaneSignalling && (nearest == 0 || distance < least) {
			nearest, least = qci, distance
		}
	}
	return nearest, nearest != 0
}

// Service is a kind of call whose ARP levels are kept apart from those of all other traffic.
type Service string

// The services.
const (
	NationalSecurity Service = "national-security"
	EmergencyCall    Service = "emergency-call" // 911, 112
)

var services = []Service{NationalSecurity, EmergencyCall}
