package config

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/yamlfile"
)

// Class defines a QCI that is not built in. For a later standard QCI, every key has a default.
type Class struct {
	GBR         *bool         `yaml:"gbr"`
	Priority    float64       `yaml:"priority"`
	DelayBudget time.Duration `yaml:"delay_budget"`
	Lane        qos.Lane      `yaml:"lane"`
	DSCP        *qos.DSCP     `yaml:"dscp"`
}

// laterClasses takes type, priority and delay budget from 3GPP TS 23.203. Lanes and marks are ours.
func laterClasses() qos.Classes {
	guaranteed := func(priority float64, budget time.Duration, dscp qos.DSCP) qos.Class {
		return qos.Class{GBR: true, Priority: priority, DelayBudget: budget * time.Millisecond, Lane: qos.LaneGuaranteed, DSCP: dscp}
	}
	preferred := func(priority float64, budget time.Duration) qos.Class {
		return qos.Class{Priority: priority, DelayBudget: budget * time.Millisecond, Lane: qos.LanePreferred, DSCP: qos.AF21}
	}
	return qos.Classes{
		71: guaranteed(5.6, 150, qos.AF31), 72: guaranteed(5.6, 300, qos.AF31), 73: guaranteed(5.6, 300, qos.AF31),
		74: guaranteed(5.6, 500, qos.AF31), 75: guaranteed(2.5, 50, qos.AF41), 76: guaranteed(5.6, 500, qos.AF31),
		79: preferred(6.5, 50), 80: preferred(6.8, 10),
		82: guaranteed(1.9, 10, qos.AF41), 83: guaranteed(2.2, 10, qos.AF41),
		84: guaranteed(2.4, 30, qos.AF41), 85: guaranteed(2.1, 5, qos.AF41),
	}
}

func (c Class) over(base qos.Class) qos.Class {
	if c.GBR != nil && *c.GBR != base.GBR {
		base.GBR, base.Lane = *c.GBR, 0
	}
	if c.DSCP != nil {
		base.DSCP = *c.DSCP
	}
	usualLane := qos.LaneBestEffort
	if base.GBR {
		usualLane = qos.LaneGuaranteed
	}
	base.Lane = cmp.Or(c.Lane, base.Lane, usualLane)
	base.Priority, base.DelayBudget = cmp.Or(c.Priority, base.Priority), cmp.Or(c.DelayBudget, base.DelayBudget)
	return base
}

// Classes returns a new table of every defined QCI, with the configured marks.
func (c *Config) Classes() qos.Classes {
	classes, later := qos.StandardClasses(), laterClasses()
	for qci, class := range c.QCIs {
		classes[qci] = class.over(later[qci])
	}
	// An undefined QCI can have a mark of its own. It is otherwise treated as 9.
	for qci, dscp := range c.DSCP {
		class := classes.Of(qci)
		class.DSCP = dscp
		classes[qci] = class
	}
	return classes
}

// ARPMark marks the bearers in a range of ARP levels: all of them, or those of the listed QCIs.
type ARPMark struct {
	Levels ARPRange  `yaml:"arp,required"`
	QCIs   []qos.QCI `yaml:"qci"`
	DSCP   qos.DSCP  `yaml:"dscp,required"`
}

// Matches reports whether the mark is for such a bearer.
func (m *ARPMark) Matches(qci qos.QCI, level uint8) bool {
	return level >= m.Levels.First && level <= m.Levels.Last && (len(m.QCIs) == 0 || slices.Contains(m.QCIs, qci))
}

// ARPRange is an inclusive range of ARP levels, written as 1-3, or as 2 for one level.
type ARPRange struct{ First, Last uint8 }

// UnmarshalText reads a range.
func (r *ARPRange) UnmarshalText(text []byte) error {
	from, to, isRange := strings.Cut(string(text), "-")
	if !isRange {
		to = from
	}
	first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 8)
	last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 8)
	if firstErr != nil || lastErr != nil || first < qos.BestARPLevel || last > qos.WorstARPLevel || first > last {
		return fmt.Errorf("%.40q is not an ARP level from 1 to 15, or a range of them such as 1-3", text)
	}
	*r = ARPRange{uint8(first), uint8(last)}
	return nil
}

func (c *Config) checkClasses(doc *yamlfile.Document) error {
	const notAQCI = "a QCI is a number from 1 to 254"
	for _, qci := range []qos.QCI{0, 255} {
		if _, marked := c.DSCP[qci]; marked {
			return doc.Errorf(fmt.Sprintf("dscp.%d", qci), notAQCI)
		}
		for index, mark := range c.DSCPByARP {
			if slices.Contains(mark.QCIs, qci) {
				return doc.Errorf(fmt.Sprintf("dscp_by_arp[%d].qci", index), notAQCI)
			}
		}
	}
	later := laterClasses()
	for _, qci := range slices.Sorted(maps.Keys(c.QCIs)) {
		path := fmt.Sprintf("qcis.%d", qci)
		base, isLater := later[qci]
		class := c.QCIs[qci].over(base)
		switch {
		case !isLater && (qci < 128 || qci > 254):
			return doc.Errorf(path, "the QCIs that can be defined are 71-76, 79, 80, 82-85 and 128-254")
		case class.Priority <= 0 || class.Priority > 127:
			return doc.Errorf(path+".priority", "state a priority above 0 and up to 127; QCI 65 has 0.7 and QCI 9 has 9")
		case class.DelayBudget < time.Millisecond || class.DelayBudget > 10*time.Second:
			return doc.Errorf(path+".delay_budget", "state a delay budget from 1ms to 10s")
		case class.GBR && !class.Lane.Reserved():
			return doc.Errorf(path+".lane", "a GBR class takes lane 2 or 3")
		case !class.GBR && (!class.Lane.Valid() || class.Lane.Reserved() || class.Lane == qos.LaneEmergency):
			return doc.Errorf(path+".lane", "a non-GBR class takes lane 1, 5, 6, 7 or 8")
		}
	}
	return nil
}
