package agent

import (
	"cmp"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Policy decides a bearer's treatment before admission. It is asked only about UEs whose IMSI is known.
// It runs under the table's lock, so it must be quick and must not call the agent.
type Policy func(Subject) Effective

// Subject is a bearer as it was signalled, and where its UE is. Cell and Site are empty where unknown.
type Subject struct {
	IMSI, Cell, Site string
	Bearer           qos.Bearer
}

// Effective is a bearer after policy.
type Effective struct {
	// Bearer gives the QCI, the ARP and the rates. Nothing else in it is read.
	Bearer qos.Bearer
	// Emergency lets a GBR bearer pre-empt and never be a victim, and gives any other the emergency lane.
	Emergency bool
	// Flows apply to a non-GBR bearer. Those past [dataplane.MaxFlows] are left out.
	Flows []FlowRule
}

// FlowRule gives some of a bearer's packets the lane and mark of another class.
type FlowRule struct {
	// Match's own treatment is not read.
	Match     dataplane.Flow
	QCI       qos.QCI
	ARPLevel  uint8
	Emergency bool
}

// classifier is the policy stage: it decides each flow's site, its effective profile, and its lane and mark.
// It changes nothing but the flows that it is given.
type classifier struct {
	*settings
	policy Policy
}

// classify fills in all of each flow's outcome but its admission and its treatment.
func (c *classifier) classify(u *sessions.UE) {
	for index := range u.Flows {
		f := &u.Flows[index]
		f.Site = c.sites.holding(f.Downlink.Address)
		effective := Effective{Bearer: f.Bearer}
		if c.policy != nil && u.IMSI != "" {
			effective = c.askPolicy(u, f)
		}
		f.Effective, f.Emergency = sessions.ProfileOf(&effective.Bearer), effective.Emergency
		f.Effective.ARP.Level = sessions.ValidARPLevel(f.Effective.ARP.Level)
		f.GBR, f.Filters = c.classes.Of(f.Effective.QCI).GBR, nil
		if f.GBR {
			continue
		}
		for _, rule := range effective.Flows[:min(len(effective.Flows), dataplane.MaxFlows)] {
			rule.Match.Treatment = c.treatmentOf(rule.QCI, sessions.ValidARPLevel(cmp.Or(rule.ARPLevel, f.Effective.ARP.Level)), rule.Emergency)
			if rule.Match.Lane.Reserved() { // a filter has no guarantee to spend there
				rule.Match.Lane = qos.LaneCriticalData
				if rule.Emergency {
					rule.Match.Lane = qos.LaneEmergency
				}
			}
			f.Filters = append(f.Filters, rule.Match)
		}
	}
}

// askPolicy shows the policy the UE-AMBR that is in force, which need not be the one that this flow states.
func (c *classifier) askPolicy(u *sessions.UE, f *sessions.Flow) Effective {
	subject := Subject{IMSI: u.IMSI, Cell: u.Cell, Site: c.sites.name(f.Site), Bearer: f.Bearer}
	shown := &subject.Bearer
	shown.IMSI = u.IMSI
	for index := range u.Flows {
		if sibling := &u.Flows[index]; !c.classes.Of(sibling.QCI).GBR {
			shown.Uplink.UEAMBR = cmp.Or(sibling.Uplink.UEAMBR, shown.Uplink.UEAMBR)
			shown.Downlink.UEAMBR = cmp.Or(sibling.Downlink.UEAMBR, shown.Downlink.UEAMBR)
		}
	}
	effective := c.policy(subject)
	for _, direction := range [...]qos.Direction{qos.Uplink, qos.Downlink} {
		if leg := effective.Bearer.Leg(direction); leg.UEAMBR == shown.Leg(direction).UEAMBR {
			leg.UEAMBR = f.Leg(direction).UEAMBR
		}
	}
	return effective
}

func (c *classifier) treatmentOf(qci qos.QCI, level uint8, emergency bool) dataplane.Treatment {
	class := c.classes.Of(qci)
	treatment := dataplane.Treatment{Lane: class.Lane, DSCP: class.DSCP, ARPLevel: level}
	if emergency {
		treatment.Lane = min(treatment.Lane, qos.LaneEmergency)
	}
	for index := range c.config.DSCPByARP {
		if mark := &c.config.DSCPByARP[index]; mark.Matches(qci, level) {
			treatment.DSCP = mark.DSCP
			break
		}
	}
	return treatment
}

// setTreatment gives a classified flow the lane and mark that its admission allows.
func (c *classifier) setTreatment(f *sessions.Flow) {
	f.Treatment = c.treatmentOf(f.Effective.QCI, f.Effective.ARP.Level, f.Emergency)
	if f.GBR && f.Admission != admission.Guaranteed {
		f.Treatment.Lane, f.Treatment.DSCP = qos.LaneBestEffort, c.classes.Of(qos.QCIBestEffort).DSCP
	}
}
