package main

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/internal/wire"
)

func init() { register(newSitesCommand) }

func newSitesCommand(a *app) *cobra.Command {
	var name string
	cmd := &cobra.Command{
		Use:   "sites",
		Short: "Show each site's health, capacity, guarantees and lanes; add, resize and remove sites",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var sites []wire.Site
			if err := a.call(cmd, http.MethodGet, "/v1/sites", nil, &sites); err != nil {
				return err
			}
			if name != "" {
				if sites = slices.DeleteFunc(sites, func(site wire.Site) bool { return site.Name != name }); len(sites) == 0 {
					return fmt.Errorf("there is no site named %q", name)
				}
			}
			return a.printSites(cmd, sites)
		},
	}
	jsonFlag(cmd)
	cmd.Flags().StringVar(&name, "site", "", "show only the site of this `NAME`")
	cmd.AddCommand(newSitesSetCommand(a), newSitesCapacityCommand(a), newSitesRemoveCommand(a))
	return cmd
}

// printSites prints three tables: what is configured and promised, health, and the lanes.
func (a *app) printSites(cmd *cobra.Command, sites []wire.Site) error {
	p := a.printer(cmd, "SITE", "ADDRESSES", "DOWNLINK", "GUARANTEED", "UPLINK", "GUARANTEED", "BEARERS", "WAITING", "SOURCE", "PARENT")
	for _, site := range sites {
		if err := p.row(site, site.Name, strings.Join(site.Addresses, ","), statedRate(site.Downlink.Capacity), guarantees(site.Downlink),
			statedRate(site.Uplink.Capacity), guarantees(site.Uplink), site.Bearers, site.Waiting, site.Source, site.Parent); err != nil {
			return err
		}
	}
	if err := p.flush(); err != nil || p.json || len(sites) == 0 {
		return err
	}
	fmt.Fprintln(cmd.OutOrStdout())
	if err := printHealth(a.printer(cmd, "SITE", "HEALTH", "DOWNLINK NOW", "UPLINK NOW", "PROBE", "WHY"), sites); err != nil {
		return err
	}
	fmt.Fprintln(cmd.OutOrStdout())
	return printLanes(a.printer(cmd, "SITE", "LANE", "LOAD", "PACKETS", droppedColumn(a.api), "BACKLOG", "ECN MARKED"), sites)
}

// printHealth gives each reason and each note a line of its own.
func printHealth(p *printer, sites []wire.Site) error {
	for _, site := range sites {
		health := cmp.Or(site.Health, &wire.SiteHealth{State: "unknown", Notes: []string{"its agent is of a release that reports no health"}})
		cells, lines := []any{site.Name, health.State, presentRate(site.Downlink), presentRate(site.Uplink), health.Probe}, health.Explanations()
		if len(lines) == 0 {
			lines = []string{""}
		}
		for _, line := range lines {
			if err := p.row(nil, append(cells, line)...); err != nil {
				return err
			}
			cells = []any{site.Name, " ", " ", " ", " "}
		}
	}
	return p.flush()
}

func presentRate(direction wire.SiteDirection) string {
	if direction.Present == 0 {
		return ""
	}
	return fmt.Sprintf("%s %s", wire.RoundRate(direction.Present), direction.Source)
}

func guarantees(direction wire.SiteDirection) string {
	if direction.Capacity == 0 {
		return wire.RoundRate(direction.Guaranteed).String()
	}
	return fmt.Sprintf("%s of %s", wire.RoundRate(direction.Guaranteed), wire.RoundRate(direction.Guaranteeable))
}

func printLanes(p *printer, sites []wire.Site) error {
	for _, site := range sites {
		for _, lane := range site.Lanes {
			if err := p.row(lane, site.Name, fmt.Sprintf("%d %s", lane.Lane, lane.Name), wire.RoundRate(lane.Load),
				lane.Packets, lane.Dropped, fmt.Sprintf("%d B", lane.Backlog), lane.Marked); err != nil {
				return err
			}
		}
	}
	return p.flush()
}

func newSitesRemoveCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "remove NAME",
		Short: "Stop shaping a site; its bearers keep their limits and marks",
		Args:  exactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := a.call(cmd, http.MethodDelete, "/v1/sites/"+pathSegment(args[0]), nil, nil); err != nil {
				return err
			}
			return a.printer(cmd).result(map[string]string{"removed": args[0]}, "site %s is removed", args[0])
		},
	}
	jsonFlag(cmd)
	return cmd
}
