package agent

import (
	"errors"
	"net/netip"
	"strings"

	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/wire"
	"github.com/firelane-lte/firelane/internal/yamlfile"
)

// applyChange sets the fields that a change states. With an error it returns the key at fault.
func applyChange(target *config.Site, change wire.SiteChange) (key string, err error) {
	switch {
	case change.Hop && len(change.Addresses) > 0:
		return "hop", errors.New("a hop has no addresses; a site with addresses can be a parent as it is")
	case change.Hop:
		target.Addresses = nil
	case len(change.Addresses) > 0:
		target.Addresses = make([]netip.Prefix, len(change.Addresses))
	}
	for at, text := range change.Addresses {
		if target.Addresses[at], err = yamlfile.ParsePrefix(strings.TrimSpace(text)); err != nil {
			return "addresses", err
		}
	}
	if err := parseIfStated(&target.RTT, change.RTT, yamlfile.ParseDuration); err != nil {
		return "rtt", err
	}
	if err := parseIfStated(&target.Probe, change.Probe, yamlfile.ParseAddr); err != nil {
		return "probe", err
	}
	setIfStated(&target.Downlink, change.Downlink)
	setIfStated(&target.Uplink, change.Uplink)
	setIfStated(&target.Overhead, change.Overhead)
	setIfStated(&target.PoliceUplink, change.PoliceUplink)
	setIfStated(&target.Parent, change.Parent)
	setIfStated(&target.Sense, change.Sense)
	setIfStated(&target.SenseMinimum, change.SenseMinimum)
	setIfStated(&target.FarEndQueues, change.FarEndQueues)
	return "", nil
}

func setIfStated[T any](field, stated *T) {
	if stated != nil {
		*field = *stated
	}
}

// parseIfStated takes an empty text to mean that the key is removed.
func parseIfStated[T any](field *T, stated *string, parse func(string) (T, error)) (err error) {
	if stated == nil {
		return nil
	}
	var value T
	if text := strings.TrimSpace(*stated); text != "" {
		value, err = parse(text)
	}
	*field = value
	return err
}
