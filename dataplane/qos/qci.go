// Package qos is the vocabulary that all of Firelane shares: QCIs, ARP, rates, lanes, marks and bearers.
package qos

import "time"

// QCI is a QoS class identifier (3GPP TS 23.203).
type QCI uint8

// The QCIs that Firelane's own rules single out.
const (
	QCIBestEffort           QCI = 9
	QCIMissionCriticalVoice QCI = 65
)

// Class is how the traffic of one QCI is treated.
type Class struct {
	GBR bool
	// Priority is lower for the more important application.
	Priority    float64
	DelayBudget time.Duration
	Lane        Lane
	DSCP        DSCP
}

// Classes holds the QCIs that are defined.
type Classes map[QCI]Class

// StandardClasses returns a new table of the QCIs that need no configuration.
func StandardClasses() Classes {
	const ms = time.Millisecond
	return Classes{
		69: {false, 0.5, 60 * ms, LaneSignalling, EF},
		65: {true, 0.7, 75 * ms, LaneVoice, EF},
		5:  {false, 1, 100 * ms, LaneSignalling, EF},
		67: {true, 1.5, 100 * ms, LaneGuaranteed, AF41},
		1:  {true, 2, 100 * ms, LaneVoice, EF},
		66: {true, 2, 100 * ms, LaneVoice, EF},
		3:  {true, 3, 50 * ms, LaneGuaranteed, AF41},
		2:  {true, 4, 150 * ms, LaneGuaranteed, AF41},
		4:  {true, 5, 300 * ms, LaneGuaranteed, AF31},
		70: {false, 5.5, 200 * ms, LaneCriticalData, AF31},
		6:  {false, 6, 300 * ms, LanePreferred, AF21},
		7:  {false, 7, 100 * ms, LanePreferred, EF},
		8:  {false, 8, 300 * ms, LanePremium, DefaultDSCP},
		9:  {false, 9, 300 * ms, LaneBestEffort, DefaultDSCP},
	}
}

// Of returns the class of a QCI. An undefined QCI is treated as QCI 9.
func (c Classes) Of(qci QCI) Class {
	if class, ok := c[qci]; ok {
		return class
	}
	return c[QCIBestEffort]
}

// DelayBudgets returns the tightest delay budget in each lane, by [Lane.Index].
// The emergency lane can carry any non-GBR QCI below the top lane, so it takes the tightest of them.
func (c Classes) DelayBudgets() [Lanes]time.Duration {
	var budgets [Lanes]time.Duration
	tighten := func(lane Lane, budget time.Duration) {
		if held := &budgets[lane.Index()]; *held == 0 || budget < *held {
			*held = budget
		}
	}
	for _, class := range c {
		tighten(class.Lane, class.DelayBudget)
		if class.Lane > LaneEmergency {
			tighten(LaneEmergency, class.DelayBudget)
		}
	}
	return budgets
}
