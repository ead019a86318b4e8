package agent

import (
	"errors"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/internal/capacity"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
	"github.com/firelane-lte/firelane/internal/yamlfile"
)

// SetCapacity takes what a modem or a radio says that a site's link carries. It does not wait for the disk.
func (e *siteEditor) SetCapacity(name string, stated wire.SiteCapacity) (wire.ReportedCapacity, error) {
	now := time.Now()
	report, err := parseReport(stated, now)
	if err != nil {
		return wire.ReportedCapacity{}, err
	}
	state, err := e.capacities.Report(name, report, now)
	if err != nil {
		return wire.ReportedCapacity{}, reportRefusal(err)
	}
	return describeReport(state.InForce()), state.Fault
}

// EndCapacity ends a site's reported capacity, if it has one.
func (e *siteEditor) EndCapacity(name string) error {
	state, err := e.capacities.Report(name, capacity.Report{}, time.Now())
	if err != nil {
		return reportRefusal(err)
	}
	return state.Fault
}

func reportRefusal(err error) error {
	if errors.Is(err, capacity.ErrNoSite) {
		return refuse(ErrNotFound, "%v", err)
	}
	return refuse(ErrInvalid, "%v", err)
}

func parseReport(stated wire.SiteCapacity, now time.Time) (report capacity.Report, err error) {
	for direction, rate := range [...]*qos.Rate{qos.Uplink: stated.Uplink, qos.Downlink: stated.Downlink} {
		if rate == nil {
			continue
		}
		// A script that fails to read its modem is likely to say 0, which must not throttle a good link.
		if *rate == 0 {
			return report, refuse(ErrInvalid, "%s: 0 is not a capacity; while the link is down, report nothing", qos.Direction(direction))
		}
		report.Rates[direction] = min(*rate, qos.MaxRate)
	}
	if report.Rates == (capacity.Rates{}) {
		return report, refuse(ErrInvalid, "state a downlink, an uplink or both")
	}
	if stated.For == "" {
		return report, nil
	}
	length, err := yamlfile.ParseDuration(strings.TrimSpace(stated.For))
	if err != nil {
		return report, refuse(ErrInvalid, "for: %v", err)
	} else if length < time.Second {
		return report, refuse(ErrInvalid, "for: %s is under a second", length)
	}
	report.Until = now.Add(length)
	return report, nil
}

func describeReport(report capacity.Report) wire.ReportedCapacity {
	return wire.ReportedCapacity{Downlink: report.Rates[qos.Downlink], Uplink: report.Rates[qos.Uplink], Until: report.Until.UTC()}
}
