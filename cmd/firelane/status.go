package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/internal/wire"
)

func init() { register(newStatusCommand) }

func newStatusCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Say whether Firelane is enforcing; exit 0 if every part is working",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			api, err := a.client()
			if err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), 10*time.Second)
			defer cancel()
			var status wire.Status
			if err := api.Get(ctx, "/v1/status", &status); err != nil {
				return err
			}
			if err := printStatus(a.printer(cmd), status); err != nil {
				return err
			}
			for _, component := range status.Components {
				if !component.Ready {
					return fmt.Errorf("%s is not ready: %s", component.Name, component.Detail)
				}
			}
			return nil
		},
	}
	jsonFlag(cmd)
	return cmd
}

func printStatus(p *printer, status wire.Status) error {
	if p.json {
		return errors.Join(p.row(status), p.flush())
	}
	lines := [][2]string{{"version", status.Version}, {"config", status.ConfigFile}}
	for _, component := range status.Components {
		state := cmp.Or(component.Detail, "ready")
		if !component.Ready {
			state = "NOT READY: " + component.Detail
		}
		lines = append(lines, [2]string{component.Name, state})
	}
	if agent := status.Agent; agent != nil {
		dropped := "dropped"
		if agent.Mode == wire.ModeObserve {
			dropped = "would have dropped"
		}
		lines = append(append(lines, describeSites(agent)...),
			[2]string{"bearers", fmt.Sprintf("%d of at most %d", agent.Bearers, agent.MaxBearers)},
			[2]string{dropped, describeCounts(agent.Dropped)},
			[2]string{"passed untreated", describeCounts(agent.Passed)})
	}
	for _, warning := range status.Warnings {
		lines = append(lines, [2]string{"warning", warning})
	}
	return printPairs(p, lines)
}

// describeSites counts the sites by their health, and gives the worst a line each. Their reasons are among the warnings.
func describeSites(agent *wire.AgentStatus) [][2]string {
	lines := [][2]string{{"sites", fmt.Sprint(agent.Sites)}}
	var counts []string
	for _, state := range wire.HealthStates {
		if count := agent.SiteStates[state]; count > 0 {
			counts = append(counts, fmt.Sprintf("%d %s", count, state))
		}
	}
	if len(agent.SiteHealth) < agent.Sites && len(counts) > 0 {
		lines = append(lines, [2]string{"health", strings.Join(counts, ", ") + "; the worst follow, and firelane sites lists them all"})
	}
	for _, site := range agent.SiteHealth {
		text := fmt.Sprintf("%s; %s %s of %s, %s", site.State, site.Direction, wire.RoundRate(site.Capacity), site.Configured, site.Source)
		if site.Source == "assumed" && site.Capacity == site.Configured {
			text = fmt.Sprintf("%s; %s %s is assumed, not measured", site.State, site.Direction, site.Configured)
		}
		if site.Probe != nil {
			text += "; probe " + site.Probe.String()
		}
		lines = append(lines, [2]string{"site " + site.Name, text})
	}
	return lines
}

// printPairs prints names and their values in two columns.
func printPairs(p *printer, lines [][2]string) error {
	for _, line := range lines {
		if err := p.row(nil, line[0], line[1]); err != nil {
			return err
		}
	}
	return p.flush()
}

func describeCounts(counts map[string]uint64) string {
	var parts []string
	for _, reason := range slices.Sorted(maps.Keys(counts)) {
		if counts[reason] > 0 {
			parts = append(parts, fmt.Sprintf("%s %d", reason, counts[reason]))
		}
	}
	return cmp.Or(strings.Join(parts, ", "), "none")
}
