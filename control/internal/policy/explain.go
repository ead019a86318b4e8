package policy

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Placed is a bearer as it was signalled, and where it is.
type Placed struct {
	qos.Bearer
	Site, Cell string
}

// Explanation says what a user gets, and which part of the policy gave it.
type Explanation struct {
	Attributes api.Facts `json:"attributes"`
	// Lines has the user's bearers, each followed by its flows, and then what each type of application would get.
	Lines []api.Line `json:"lines"`
}

// lowestARP is where a probe starts, so that whatever a rule gives shows.
var lowestARP = qos.ARP{Level: qos.WorstARPLevel, Preemptable: true}

// Explain evaluates the policy for a user's bearers, by the standard QCIs.
func (m *Evaluator) Explain(userID string, bearers []Placed, now time.Time) (Explanation, error) {
	user := model.Get[*model.User](m.Records, userID)
	if user == nil {
		return Explanation{}, model.Errorf(model.ErrNotFound, "there is no user %q", userID)
	}
	e := Explanation{Attributes: m.Facts(user)}
	for _, b := range bearers {
		if slices.Contains(user.IMSIs(), b.IMSI) {
			e.Lines = append(e.Lines, m.Subscriber(b.IMSI).explain(&b.Bearer, userID, Setting{Site: b.Site, Cell: b.Cell, Now: now})...)
		}
	}
	alone := Subscriber{&m.catalog, []api.Facts{e.Attributes}}
	for _, typ := range model.AppTypes {
		d := alone.TreatCall(Call{Application: string(typ), ARP: lowestARP, Guarantee: api.Rates{Uplink: 1, Downlink: 1}}, Setting{Now: now})
		d.Guarantee, d.Limit, d.Why.Guarantee, d.Why.Limit = api.Rates{}, api.Rates{}, "", ""
		e.Lines = append(e.Lines, api.Line{Traffic: "new " + string(typ), Because: reasonFor(&d), Decision: d})
	}
	return e, nil
}

func (s Subscriber) explain(b *qos.Bearer, userID string, at Setting) []api.Line {
	treatment := s.Treat(b, at)
	line := func(traffic string, d api.Decision) api.Line {
		because := reasonFor(&d)
		if d.User != "" && d.User != userID {
			// They may be of another agency, so they and their application go unnamed.
			for _, why := range []*string{&d.Why.Guarantee, &d.Why.Limit} {
				if *why == "application "+d.Application {
					*why = "an application"
				}
			}
			d.User, d.Application, because = "", "", reasonFor(&d)+", for another user of the device"
		}
		return api.Line{IMSI: b.IMSI, EBI: b.EBI, Traffic: traffic, Because: because, SignalledQCI: b.QCI, SignalledARP: &b.ARP, Decision: d}
	}
	whole := line(strings.TrimSpace(fmt.Sprintf("bearer %d %s", b.EBI, b.APN)), treatment.Decision)
	if !treatment.Lane.Reserved() {
		if whole.DataLimit = s.DataLimit(at); whole.DataLimit.Why != "" {
			whole.Because += fmt.Sprintf("; data limit %s: %s", whole.DataLimit.Rates, whole.DataLimit.Why)
		}
	}
	if treatment.FlowsLeftOut > 0 {
		whole.Because += fmt.Sprintf("; no room for its %d least important flows", treatment.FlowsLeftOut)
	}
	lines := []api.Line{whole}
	for _, flow := range treatment.Flows {
		if flow.User == userID {
			lines = append(lines, line(fmt.Sprintf("bearer %d: %s", b.EBI, flow.Filter), flow.Decision))
		}
	}
	return lines
}

func reasonFor(d *api.Decision) string {
	var parts []string
	for _, each := range [][2]string{{"QCI", d.Why.QCI}, {"ARP", d.Why.ARP}, {"guarantee", d.Why.Guarantee}, {"limit", d.Why.Limit}} {
		if each[1] != "" {
			parts = append(parts, each[0]+": "+each[1])
		}
	}
	if d.Lane == qos.LaneEmergency && d.Urgency != api.Routine {
		parts = append(parts, "lane: "+string(d.Urgency))
	}
	switch {
	case len(parts) > 0:
		return strings.Join(parts, "; ")
	case d.Rule != "":
		return "as signalled: " + d.Rule + " changes nothing"
	}
	return "as signalled: no rule fits"
}
