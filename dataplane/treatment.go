package dataplane

import (
	"errors"
	"fmt"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/internal/table"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

func (b *Bearer) check() error {
	switch {
	case !b.Uplink.Valid():
		return errors.New("it has no uplink tunnel")
	case b.Site > MaxSites:
		return fmt.Errorf("site %d is above %d", b.Site, MaxSites)
	case len(b.Flows) > MaxFlows:
		return fmt.Errorf("it has %d flow rules, and the most is %d", len(b.Flows), MaxFlows)
	}
	for _, leg := range []*qos.Leg{&b.Uplink, &b.Downlink} {
		if max(leg.GBR, leg.MBR, leg.APNAMBR, leg.UEAMBR) > qos.MaxRate {
			return fmt.Errorf("a rate is above %s", qos.MaxRate)
		}
	}
	for _, flow := range b.Flows {
		if flow.Lane.Reserved() {
			return fmt.Errorf("a flow rule names the %s lane, which is for guarantees", flow.Lane)
		}
		if err := flow.check(); err != nil {
			return err
		}
	}
	return b.Treatment.check()
}

func (t Treatment) check() error {
	if !t.Lane.Valid() || t.DSCP > 63 {
		return fmt.Errorf("there is no lane %d with DSCP %d", t.Lane, t.DSCP)
	}
	return nil
}

// encode weighs a share by ARP: level 1 has 15 parts and level 15 has one.
func (t Treatment) encode() kernel.BPFTreatment {
	const leastCost = 16
	level := t.ARPLevel
	if level < qos.BestARPLevel || level > qos.WorstARPLevel {
		level = qos.WorstARPLevel
	}
	parts := qos.WorstARPLevel + 1 - level
	return kernel.BPFTreatment{Lane: uint8(t.Lane), Dscp: uint8(t.DSCP), Cost: leastCost * qos.WorstARPLevel / parts}
}

func (b *Bearer) leg(direction qos.Direction) *qos.Leg {
	if direction == qos.Uplink {
		return &b.Uplink
	}
	return &b.Downlink
}

func (b *Bearer) isReserved(direction qos.Direction) bool {
	return b.GBR && b.Lane.Reserved() && b.leg(direction).GBR != 0
}

func (b *Bearer) treatment(direction qos.Direction) kernel.BPFTreatment {
	treatment := b.encode()
	treatment.Flags = flagIf(b.GBR, table.GBR) | flagIf(b.isReserved(direction), table.Reserved)
	if b.Lane.Reserved() && !b.isReserved(direction) {
		treatment.Lane = uint8(qos.LaneBestEffort)
	}
	return treatment
}
