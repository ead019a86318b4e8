package main

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

func init() { register(newSitesCommand) }

func newSitesCommand(a *app) *cobra.Command {
	var name string
	cmd := &cobra.Command{
		Use:   "sites",
		Short: "Show each site's capacity, guarantees and lanes; add, resize and remove sites",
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
			p := a.printer(cmd, "SITE", "ADDRESSES", "DOWNLINK", "GUARANTEED", "UPLINK", "GUARANTEED", "BEARERS", "WAITING", "SOURCE")
			for _, site := range sites {
				if err := p.row(site, site.Name, strings.Join(site.Addresses, ","), statedRate(site.Downlink.Capacity), guarantees(site.Downlink),
					statedRate(site.Uplink.Capacity), guarantees(site.Uplink), site.Bearers, site.Waiting, site.Source); err != nil {
					return err
				}
			}
			if err := p.flush(); err != nil || p.json || len(sites) == 0 {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout())
			return printLanes(a.printer(cmd, "SITE", "LANE", "LOAD", "PACKETS", droppedColumn(a.api), "BACKLOG"), sites)
		},
	}
	jsonFlag(cmd)
	cmd.Flags().StringVar(&name, "site", "", "show only the site of this `NAME`")
	cmd.AddCommand(newSitesSetCommand(a), newSitesRemoveCommand(a))
	return cmd
}

func guarantees(direction wire.SiteDirection) string {
	if direction.Capacity == 0 {
		return threeDigits(direction.Guaranteed).String()
	}
	return fmt.Sprintf("%s of %s", threeDigits(direction.Guaranteed), threeDigits(direction.Guaranteeable))
}

// threeDigits rounds a rate for people to read.
func threeDigits(rate qos.Rate) qos.Rate {
	unit := qos.Rate(1)
	for rate/unit >= 1000 {
		unit *= 10
	}
	return (rate + unit/2) / unit * unit
}

func printLanes(p *printer, sites []wire.Site) error {
	for _, site := range sites {
		for _, lane := range site.Lanes {
			if err := p.row(lane, site.Name, fmt.Sprintf("%d %s", lane.Lane, lane.Name), threeDigits(lane.Load),
				lane.Packets, lane.Dropped, fmt.Sprintf("%d B", lane.Backlog)); err != nil {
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
